//! Dropping a task at each of its await points, among others that must all finish.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use futures::FutureExt;
use futures::future::BoxFuture;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Attempts;

use super::{lasting_priority, lasting_priority_on, patient};
use crate::support::db::{Calls, Db};
use crate::support::executors::{Executor, at_once, yield_now};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Op, Walk};
use crate::support::random::seeds;
use crate::support::tasks::{add, body};
use crate::support::{Key, Rows, Value};

const ACCOUNTS: Key = 3;
const TASKS: usize = 5;

/// One task's transfer. The amounts are powers of ten, so the balances show whose were made.
#[derive(Clone, Copy)]
struct Transfer {
    accounts: [Key; 2],
    amount: Value,
    read: fn(Key) -> Op,
    first: Op,
    has_priority: bool,
}

fn transfers(seed: u64) -> [Transfer; TASKS] {
    let mut rng = SmallRng::seed_from_u64(seed);
    let all = (std::ops::Bound::Unbounded, std::ops::Bound::Unbounded);
    std::array::from_fn(|number| {
        let from = rng.random_range(0..ACCOUNTS);
        let scans = [Op::Scan(all, Walk::WHOLE), Op::Seek(all, Walk::WHOLE)];
        Transfer {
            accounts: [from, (from + rng.random_range(1..ACCOUNTS)) % ACCOUNTS],
            amount: 10_i64.pow(number as u32),
            read: [Op::Get, Op::Claim, Op::Claim][rng.random_range(0..3)],
            first: *scans.get(rng.random_range(0..5)).unwrap_or(&Op::Begin),
            has_priority: rng.random_bool(0.4),
        }
    })
}

impl Transfer {
    fn task(self, db: &Arc<dyn Db>) -> BoxFuture<'static, ()> {
        let work = body(move |txn| {
            Box::pin(async move {
                txn.step(self.first).await?;
                add(txn, self.read, self.accounts[0], -self.amount).await?;
                add(txn, self.read, self.accounts[1], self.amount).await?;
                yield_now().await;
                Ok(())
            })
        });
        let attempts = self.has_priority.then(lasting_priority).unwrap_or_default();
        let db = Arc::clone(db);
        async move { db.run_task(attempts, work).await.unwrap() }.boxed()
    }
}

/// Checks that just the tasks that finished have left a trace.
fn assert_settled(db: &dyn Db, transfers: &[Transfer], finished: &[bool]) {
    let mut expected = Rows::from_iter((0..ACCOUNTS).map(|key| (key, 0)));
    for (transfer, _) in transfers.iter().zip(finished).filter(|pair| *pair.1) {
        for (key, sign) in transfer.accounts.into_iter().zip([-1, 1]) {
            *expected.get_mut(&key).unwrap() += sign * transfer.amount;
        }
    }
    assert_eq!(db.settled_rows(), expected);
    // This waits if any priority, or a place in any queue, is left.
    let mut txn = at_once(db.begin_attempt_task(&mut lasting_priority()));
    (0..ACCOUNTS).for_each(|key| _ = at_once(txn.step(Op::Claim(key))).unwrap());
}

/// Drops `task` once it has been suspended `suspensions` times: at once, or else `when_woken`. Says
/// whether it finished first.
async fn cancelled(mut task: BoxFuture<'_, ()>, mut suspensions: usize, when_woken: bool) -> bool {
    poll_fn(|context| {
        if suspensions > 0 && task.poll_unpin(context).is_ready() {
            return Poll::Ready(true);
        }
        match suspensions.checked_sub(1) {
            Some(left) if left > 0 || when_woken => suspensions = left,
            _ => return Poll::Ready(false),
        }
        Poll::Pending
    })
    .await
}

#[test]
fn a_task_that_is_dropped_at_any_await_leaves_nothing_and_holds_nobody_up() {
    on(FrontEnd::ALL, |front_end| {
        for executor in Executor::all() {
            let mut cancellations = 0;
            for seed in seeds(40) {
                let (transfers, victim) = (transfers(seed), seed as usize % TASKS);
                for point in 0.. {
                    let db = patient(front_end, ACCOUNTS, 0);
                    let task = |number: usize| {
                        let suspensions = if number == victim {
                            point / 2
                        } else {
                            usize::MAX
                        };
                        cancelled(transfers[number].task(&db), suspensions, point % 2 == 1).boxed()
                    };
                    let finished = executor.run((0..TASKS).map(task));
                    assert_settled(&*db, &transfers, &finished);
                    if finished[victim] {
                        break;
                    }
                    cancellations += 1;
                }
            }
            assert!(cancellations > 300, "{cancellations} on {executor:?}");
        }
    });
}

#[test]
fn tokio_aborts_tasks_at_any_moment() {
    on(FrontEnd::ALL, |front_end| {
        for executor in Executor::all() {
            let Executor::Tokio(runtime) = executor else {
                continue;
            };
            let mut aborted = 0;
            for seed in seeds(300) {
                let (db, transfers) = (patient(front_end, ACCOUNTS, 0), transfers(seed));
                let tasks = transfers.map(|transfer| transfer.task(&db));
                let driver = runtime.spawn(async move {
                    let tasks = tasks.map(tokio::spawn);
                    for victim in tasks.iter().step_by(2) {
                        for _ in 0..seed % 7 {
                            yield_now().await;
                        }
                        victim.abort();
                    }
                    futures::future::join_all(tasks).await
                });
                let ends = runtime.block_on(driver).unwrap();
                assert!(
                    !ends
                        .iter()
                        .any(|end| end.as_ref().is_err_and(|end| end.is_panic()))
                );
                let finished = Vec::from_iter(ends.iter().map(Result::is_ok));
                aborted += finished.iter().filter(|&&finished| !finished).count();
                assert_settled(&*db, &transfers, &finished);
            }
            assert!(aborted > 0);
        }
    });
}

/// A task of an executor that is shutting down: after so many wake-ups, waking drops it.
struct Task {
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    is_woken: AtomicBool,
    wakes_left: Arc<AtomicUsize>,
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        if let Ok(mut future) = self.future.try_lock()
            && self.wakes_left.fetch_sub(1, SeqCst) == 0
        {
            *future = None;
        }
    }
}

#[test]
fn a_waker_may_drop_its_task() {
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        let mut dropped = 0;
        for (seed, wakes) in seeds(100).flat_map(|seed| (0..12).map(move |wakes| (seed, wakes))) {
            let (db, transfers) = (patient(front_end, ACCOUNTS, 0), transfers(seed));
            let wakes_left = Arc::new(AtomicUsize::new(wakes));
            let tasks = transfers.map(|transfer| {
                Arc::new(Task {
                    future: Mutex::new(Some(transfer.task(&db))),
                    is_woken: AtomicBool::new(true),
                    wakes_left: Arc::clone(&wakes_left),
                })
            });
            let mut finished = [false; TASKS];
            while tasks
                .iter()
                .any(|task| task.future.lock().unwrap().is_some())
            {
                for (task, finished) in tasks.iter().zip(&mut finished) {
                    let (mut future, waker) =
                        (task.future.lock().unwrap(), Waker::from(Arc::clone(task)));
                    let is_done = |future: &mut BoxFuture<'_, ()>| {
                        task.is_woken.swap(false, SeqCst)
                            && future
                                .poll_unpin(&mut Context::from_waker(&waker))
                                .is_ready()
                    };
                    *finished |= future.take_if(is_done).is_some();
                }
            }
            dropped += usize::from(finished.contains(&false));
            assert_settled(&*db, &transfers, &finished);
        }
        assert!(dropped > 100, "{dropped}");
    });
}

#[test]
fn an_attempt_whose_begin_is_dropped_can_begin_again() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 1, 0);
        let [mut earlier, mut attempts] = [(); 2].map(|()| lasting_priority_on(&*db, 0));
        let holder = db.begin_attempt(&mut earlier, Calls::Block);
        assert!(
            db.begin_attempt_task(&mut attempts)
                .now_or_never()
                .is_none()
        );
        drop(holder);
        let mut txn = at_once(db.begin_attempt_task(&mut attempts));
        at_once(add(&mut *txn, Op::Get, 0, 1)).unwrap();
        at_once(txn.commit_task()).unwrap();
        at_once(db.run_task(Attempts::new(), body(|txn| add(txn, Op::Get, 0, 1).boxed()))).unwrap();
        assert_eq!(db.settled_rows()[&0], 2);
    });
}

#[test]
fn a_begin_that_is_dropped_forgets_no_failure() {
    let (store, mut attempts) = (super::patient_store(), Attempts::new());
    let has_committed = (0..14).any(|_| {
        // It yields once after a failure, and is dropped there.
        let begun = store.begin_attempt_async(&mut attempts).now_or_never();
        let mut txn = begun.unwrap_or_else(|| at_once(store.begin_attempt_async(&mut attempts)));
        txn.get(&'x').unwrap();
        // Only priority holds this rival back.
        let _ = store.put_async('x', 0).now_or_never();
        txn.put('x', 1).unwrap();
        at_once(txn.commit_async()).is_ok()
    });
    assert!(has_committed);
}
