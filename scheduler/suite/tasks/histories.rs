//! Random histories, and the bound on attempts, with tasks and threads on one database.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;

use futures::FutureExt;
use rand::RngExt;
use sgt_scheduler::Attempts;

use super::lasting_priority;
use crate::checkers::check;
use crate::histories::run_in_turn;
use crate::support::db::{Calls, Db};
use crate::support::driver::{Client, History, Step, logical_time};
use crate::support::executors::{Executor, yield_now};
use crate::support::front_end::{FrontEnd, on};
use crate::support::merges::with_applied;
use crate::support::op::{Op, Reply};
use crate::support::random::{Generator, seeds};
use crate::support::tasks::{add, body};
use crate::support::threads::{amid, pause};

/// Runs one program until its end or its first failure. Bit `n` of `yields` suspends it after step `n`.
async fn run_program(
    db: &dyn Db,
    program: &[Op],
    attempts: Option<Attempts>,
    yields: u64,
) -> Vec<Step> {
    let mut called = logical_time();
    let txn = match attempts {
        Some(mut attempts) => db.begin_attempt_task(&mut attempts).await,
        None => db.begin_task(),
    };
    let (id, mut txn, mut steps) = (txn.txn_id(), Some(txn), Vec::new());
    for &op in program {
        let (outcome, applied) = with_applied(async {
            match op {
                Op::Commit => (txn.take().unwrap().commit_task().await).map(|()| Reply::Done),
                _ => txn.as_mut().unwrap().step(op).await,
            }
        })
        .await;
        txn.take_if(|_| outcome.is_err() || op == Op::Abort);
        steps.push(Step {
            applied,
            txn: id,
            op,
            outcome,
            called,
            returned: logical_time(),
        });
        if txn.is_none() {
            break;
        }
        if yields >> (steps.len() % 64) & 1 == 1 {
            yield_now().await;
        }
        called = logical_time();
    }
    steps
}

fn with_tasks_and_threads(random: &mut Generator, executor: &Executor) -> History {
    let db: Arc<dyn Db> = random.setup.open().into();
    let mut task = |_| {
        let mut plan = |_| {
            let mut program = random.program(1..=4);
            program[0] = Op::Begin;
            let attempts = match random.rng.random_range(0..8) {
                0 => Some(lasting_priority()),
                1..4 => Some(Attempts::new()),
                _ => None,
            };
            (program, attempts, random.rng.random())
        };
        let (plans, db) = (Vec::from_iter((0..6).map(&mut plan)), Arc::clone(&db));
        async move {
            let mut steps = Vec::new();
            for (program, attempts, yields) in plans {
                steps.extend(run_program(&*db, &program, attempts, yields).await);
            }
            steps
        }
        .boxed()
    };
    let tasks = Vec::from_iter((0..5).map(&mut task));
    let work = [(); 2].map(|()| Vec::from_iter((0..10).map(|_| random.program(1..=4))));
    let pauses =
        random.rng.random::<u64>() & random.rng.random::<u64>() & random.rng.random::<u64>();
    let mut steps = thread::scope(|scope| {
        let threads = work.each_ref().map(|programs| {
            let clients = programs
                .iter()
                .map(|ops| Client::new(&*db, Calls::Block, ops));
            scope.spawn(move || run_in_turn(clients.collect(), pauses))
        });
        let of_tasks = executor.run(tasks).concat();
        [
            of_tasks,
            threads.map(|thread| thread.join().unwrap()).concat(),
        ]
        .concat()
    });
    steps.sort_by_key(|step| step.called);
    History {
        threaded: true,
        ..random.setup.finish(&*db, steps)
    }
}

#[test]
fn random_histories_of_tasks_and_threads_pass_the_checkers() {
    on(FrontEnd::WITH_TABLES, |front_end| {
        for executor in Executor::all() {
            let mut conflicts = 0;
            for seed in seeds(60) {
                let mut random = Generator::new(seed, front_end, 3..=8);
                let history = with_tasks_and_threads(&mut random, &executor);
                check(&history);
                conflicts += history.conflicts();
            }
            assert!(conflicts > 0, "too tame on {executor:?}");
        }
    });
}

#[test]
fn every_call_of_tasks_and_threads_finishes_within_the_bound_on_attempts() {
    const TASKS: u32 = 24;
    const ROUNDS: u32 = 4;
    on(FrontEnd::WITH_TABLES, |front_end| {
        for executor in Executor::all() {
            let db: Arc<dyn Db> = front_end.filled(3, 0).into();
            let task = |number: u32| {
                let db = Arc::clone(&db);
                async move {
                    let mut most = 0;
                    for _ in 0..ROUNDS {
                        let count = Arc::new(AtomicU32::new(0));
                        let attempts = Arc::clone(&count);
                        let work = body(move |txn| {
                            attempts.fetch_add(1, Relaxed);
                            Box::pin(async move {
                                add(txn, Op::Get, number % 2, 1).await?;
                                // The long ones would lose every race.
                                for _ in 0..number % 3 * 10 {
                                    yield_now().await;
                                }
                                add(txn, Op::Get, 2, 1).await
                            })
                        });
                        db.run_task(Attempts::new(), work).await.unwrap();
                        most = most.max(count.load(Relaxed));
                    }
                    most
                }
                .boxed()
            };
            let by_threads = AtomicU32::new(0);
            let rival = || {
                db.run(&mut |txn| txn.add(2, 1)).unwrap();
                by_threads.fetch_add(1, Relaxed);
                pause();
            };
            let most = amid(2, rival, || executor.run((0..TASKS).map(task)));
            // 14, and room for a priority that lapses on a loaded machine. On one thread they must meet.
            let least = if matches!(executor, Executor::LocalPool) {
                2
            } else {
                1
            };
            assert!(
                (least..=17).contains(most.iter().max().unwrap()),
                "{most:?}"
            );
            let all = TASKS * ROUNDS;
            let expected = [all / 2, all / 2, all + by_threads.into_inner()];
            assert!(db.settled_rows().into_values().eq(expected.map(i64::from)));
        }
    });
}
