//! Ten times the tasks cost about ten times as much. A search of the graph allocates for what it visits, and a cycle for
//! each of its edges, so the bytes allocated count those too.

use std::future::poll_fn;
use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures::FutureExt;
use futures::executor::block_on;
use sgt_harness::support::db::{Calls, Db};
use sgt_harness::support::executors::{Executor, Polled, at_once, yield_now};
use sgt_harness::support::front_end::FrontEnd;
use sgt_harness::support::op::{Op, Reply, Walk};
use sgt_harness::support::tasks::{TaskBody, add, body};
use sgt_scheduler::{Attempts, Options};

use crate::meter::{alone, cost_of};

const SIZES: [u32; 2] = [100, 1000];
const KEYS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Style {
    Plain,
    Claimed,
    Appending,
    Merging,
}

impl Style {
    /// It yields in the middle, so that all the tasks overlap.
    fn body(self, task: u32) -> TaskBody {
        let keys = [task % KEYS, (task + 1 + task / KEYS % (KEYS - 1)) % KEYS];
        body(move |txn| {
            Box::pin(async move {
                if self == Self::Appending {
                    let (from_back, most) = (u64::MAX, 1);
                    let last = txn.step(Op::Scan((Unbounded, Unbounded), Walk { from_back, most }));
                    let Reply::Entries(last) = last.await? else {
                        panic!("not a scan")
                    };
                    yield_now().await;
                    return txn.step(Op::Put(last[0].0 + 1, 0)).await.map(drop);
                }
                for key in keys {
                    match self {
                        Self::Claimed => add(txn, Op::Claim, key, 1).await?,
                        Self::Merging => drop(txn.step(Op::Merge(key, 1)).await?),
                        _ => add(txn, Op::Get, key, 1).await?,
                    }
                    yield_now().await;
                }
                Ok(())
            })
        })
    }
}

fn open(front_end: FrontEnd) -> Arc<dyn Db> {
    let options = Options::new().claim_wait(Duration::MAX);
    (front_end.open(options, KEYS, &(0..KEYS).map(|key| (key, 0)).collect())).into()
}

#[track_caller]
fn assert_linear<const N: usize>(name: &str, cost: impl Fn(u32) -> [usize; N]) {
    let [few, many] = SIZES.map(cost);
    println!("{name}: {few:?} and {many:?}");
    let is_linear = few.iter().zip(many).all(|(few, many)| many <= 25 * few);
    assert!(is_linear, "{name}: {few:?} and {many:?}");
}

#[test]
fn a_burst_of_tasks_costs_polls_and_bytes_in_proportion() {
    let _alone = alone();
    for &front_end in FrontEnd::WITH_TABLES {
        for style in [
            Style::Plain,
            Style::Claimed,
            Style::Appending,
            Style::Merging,
        ] {
            // The STM has no new keys, and its claims lapse with time. A `Scheduler` has no merges.
            if matches!(
                (front_end, style),
                (FrontEnd::Stm, Style::Appending | Style::Claimed)
                    | (FrontEnd::Scheduler, Style::Merging)
            ) {
                continue;
            }
            assert_linear(&format!("{front_end:?}, {style:?}"), |tasks| {
                let (db, polls) = (open(front_end), Arc::new(AtomicUsize::new(0)));
                let task = |task| {
                    let (db, polls) = (Arc::clone(&db), Arc::clone(&polls));
                    async move {
                        let mut run = db.run_task(Attempts::new(), style.body(task));
                        let counted = poll_fn(|context| {
                            polls.fetch_add(1, Relaxed);
                            run.poll_unpin(context)
                        });
                        counted.await.unwrap();
                    }
                    .boxed()
                };
                let [_, bytes] = cost_of(|| drop(Executor::LocalPool.run((0..tasks).map(task))));
                [polls.load(Relaxed), bytes]
            });
        }
    }
}

#[test]
fn a_crowd_that_has_fallen_behind_a_long_chain_of_commits_does_not_walk_it() {
    let _alone = alone();
    for &front_end in FrontEnd::WITH_TABLES {
        for op in [Op::Get(1), Op::Claim(1), Op::Put(0, 1), Op::Merge(1, 1)] {
            if front_end == FrontEnd::Scheduler && matches!(op, Op::Merge(..)) {
                continue;
            }
            assert_linear(&format!("{front_end:?}, {op:?}"), |count| {
                let db = open(front_end);
                let begin = || Vec::from_iter((0..count).map(|_| db.begin_task()));
                let (mut stale, writers) = (begin(), begin());
                stale
                    .iter_mut()
                    .for_each(|txn| drop(at_once(txn.step(Op::Get(0)))));
                for mut writer in writers {
                    at_once(writer.step(Op::Put(0, 1)))
                        .and(at_once(writer.step(Op::Put(1, 1))))
                        .unwrap();
                    block_on(writer.commit_task()).unwrap();
                }
                let [_, bytes] = cost_of(|| {
                    for mut txn in stale {
                        let _may_fail = at_once(txn.step(op)).and(block_on(txn.commit_task()));
                    }
                });
                [bytes]
            });
        }
    }
}

#[test]
fn a_holder_pays_nothing_for_those_who_wait_for_it() {
    let _alone = alone();
    for front_end in [FrontEnd::Scheduler, FrontEnd::Store] {
        let [few, many] = SIZES.map(|waiters| {
            let db = open(front_end);
            let (mut holder, mut other) = (db.begin_task(), db.begin(Calls::Block));
            at_once(holder.step(Op::Claim(0)))
                .and(other.claim(1))
                .unwrap();
            let wait = |waiter| {
                let (mut txn, op) = (db.begin_task(), [Op::Claim(0), Op::Get(0)]);
                let op = op[usize::from(front_end == FrontEnd::Scheduler && waiter % 2 == 1)];
                Polled::waiting(async move { txn.step(op).await })
            };
            let _crowd = Vec::from_iter((0..waiters).map(wait));
            cost_of(|| drop(Polled::waiting(holder.step(Op::Claim(1)))))[1]
        });
        assert!(many <= 2 * few, "{front_end:?}: {few} and {many} bytes");
    }
}
