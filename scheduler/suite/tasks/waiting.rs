//! Each wait suspends its task, and ends with no runtime at all.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::executor::block_on;
use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Attempts, Error, Options, Scheduler, Store};

use super::{lasting_priority, patient};
use crate::support::assert_empty_graph;
use crate::support::db::Calls;
use crate::support::executors::{Executor, Polled, at_once};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;
use crate::support::tasks::{add, body};
use crate::support::watchdog::{alone, watched};

#[test]
fn each_claim_of_a_store_waits_for_the_claimant() {
    let store = Store::<String, u32>::with_options(Options::new().claim_wait(Duration::MAX));
    let hold = |value| {
        let mut holder = store.begin();
        holder.update("x", |_| Some(value)).unwrap();
        holder
    };
    let (holder, mut txn) = (hold(1), store.begin());
    let update = Polled::waiting(txn.update_async("x", |old| Some(old? + 10)));
    holder.commit().unwrap();
    update.finish().unwrap();
    assert_eq!(at_once(txn.remove_async("x")), Ok(Some(11)));
    at_once(txn.commit_async()).unwrap();
    assert_eq!(store.get("x"), Ok(None));

    let holder = hold(2);
    let removal = Polled::waiting(store.remove_async("x"));
    holder.commit().unwrap();
    assert_eq!((removal.finish(), store.get("x")), (Ok(Some(2)), Ok(None)));
}

#[test]
fn a_claim_lapses_with_no_runtime() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(1, 0);
        let (mut holder, mut txn) = (db.begin(Calls::Block), db.begin_task());
        holder.claim(0).unwrap();
        let start = Instant::now();
        block_on(add(&mut *txn, Op::Claim, 0, 1)).unwrap();
        assert!(start.elapsed() >= Duration::from_millis(20));
        at_once(txn.commit_task()).unwrap();
    });
}

#[test]
fn a_write_waits_for_priority_to_end() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 1, 0);
        let mut reader = db.begin_protected();
        reader.get(0).unwrap();
        let write = body(|txn| txn.step(Op::Put(0, 5)).map(|done| done.map(drop)).boxed());
        let writing = Polled::waiting(db.run_task(Attempts::new(), write));
        reader.add(0, 1).unwrap();
        reader.commit().unwrap();
        writing.finish().unwrap();
        assert_eq!(db.settled_rows()[&0], 5);
    });
}

#[test]
fn a_one_call_put_waits_for_priority_and_commits_nothing_if_dropped() {
    let store = Store::<u32, u32>::new();
    let mut reader = at_once(store.begin_attempt_async(&mut lasting_priority()));
    reader.get(&0).unwrap();
    let [dropped, kept] = [1, 2].map(|value| Polled::waiting(store.put_async(0, value)));
    drop((reader, dropped));
    assert_eq!(store.get(&0), Ok(None));
    assert_eq!((kept.finish(), store.get(&0)), (Ok(()), Ok(Some(2))));
}

#[test]
fn priority_lapses_with_no_runtime_while_its_task_is_suspended() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 1, 0);
        let brief = || Attempts::with_priority(Duration::from_millis(10));
        let stall = || {
            let read_and_stall = body(|txn| txn.step(Op::Get(0)).then(|_| pending()).boxed());
            Polled::waiting(db.run_task(brief(), read_and_stall))
        };
        let increment = body(|txn| add(txn, Op::Get, 0, 1).boxed());
        // The first is held back at its write, and the second in the queue for priority.
        for attempts in [Attempts::new(), brief()] {
            let stalled = stall();
            block_on(db.run_task(attempts, Arc::clone(&increment))).unwrap();
            drop(stalled);
        }
        assert_eq!(db.settled_rows()[&0], 2);
    });
}

#[test]
fn a_blocking_call_in_an_async_body_does_not_block() {
    watched(|| {
        let store = Store::<u32, u32>::with_options(Options::new().claim_wait(Duration::MAX));
        let mut holder = store.begin();
        holder.get_for_update(&0).unwrap();
        at_once(store.run_async(async |txn| txn.update(&0, |_| Some(1)))).unwrap();
        assert_eq!(store.get(&0), Ok(Some(1)));

        let scheduler = Scheduler::<u32>::new();
        let mut holder = scheduler.begin();
        holder.write(&0).unwrap();
        let errors = at_once(scheduler.run_async(async |txn| {
            let timed = txn.write_timeout(&0, Duration::from_secs(1000));
            Ok::<_, Error>([
                txn.read(&0, || ()),
                txn.read_range(.., || ()),
                txn.write(&0),
                timed,
            ])
        }));
        for error in errors.unwrap() {
            assert!(matches!(error, Err(Error::WouldBlock { .. })), "{error:?}");
        }
    });
}

#[test]
fn an_attempt_that_gave_up_a_wait_for_priority_waits_again_as_it_prepares() {
    let scheduler = Scheduler::<u32>::new();
    let mut reader = scheduler.begin_attempt(&mut lasting_priority());
    reader.read(&0, || ()).unwrap();
    let [mut prepares, mut commits] =
        [(); 2].map(|()| at_once(scheduler.begin_attempt_async(&mut Attempts::new())));
    drop(Polled::waiting(prepares.write_async(&0)));
    drop(Polled::waiting(commits.write_async(&0)));
    let preparing = Polled::waiting(prepares.prepare_async());
    let committing = Polled::waiting(commits.commit_async());
    drop(reader);
    preparing.finish().unwrap().commit();
    committing.finish().unwrap();
    drop(prepares);
    assert_eq!(scheduler.stats().commits, 2);
}

#[test]
fn retry_suspends_the_task_until_what_it_read_changes() {
    alone(|| {
        let (slot, other, runs) = (TVar::new(0), TVar::new(0), AtomicU32::new(0));
        let take = async |txn: &mut stm::Transaction| {
            runs.fetch_add(1, Relaxed);
            match slot.replace_async(txn, 0).await? {
                0 => Err(Error::Retry),
                value => other.modify_async(txn, |old| old + value).await,
            }
        };
        let [dropped, taking] = [(); 2].map(|()| Polled::waiting(stm::atomically_async(take)));
        drop(dropped);
        stm::atomically(|txn| other.write(txn, 1)).unwrap();
        assert!(!taking.is_woken());
        stm::atomically(|txn| slot.write(txn, 7)).unwrap();
        taking.finish().unwrap();
        assert_eq!(
            (slot.read_atomic(), other.read_atomic(), runs.into_inner()),
            (0, 8, 3)
        );
        let for_ever = stm::atomically_async(async |txn| txn.retry::<()>());
        assert_eq!(at_once(for_ever), Err(Error::NothingToWaitFor));
        assert_empty_graph(stm::stats());
    });
}

#[test]
fn tasks_and_threads_take_turns_through_retry() {
    const TASKS: u32 = 30;
    alone(|| {
        for executor in Executor::all() {
            let turn = TVar::new(0);
            let pass = |turn: &TVar<u32>, txn: &mut stm::Transaction, own| {
                let now = turn.read(txn)?;
                txn.guard(now == own)
                    .and_then(|()| turn.write(txn, own + 1))
            };
            let task = |number: u32| {
                let turn = turn.clone();
                stm::atomically_async(async move |txn| pass(&turn, txn, 2 * number)).boxed()
            };
            std::thread::scope(|scope| {
                let odd = |number| stm::atomically(|txn| pass(&turn, txn, 2 * number + 1));
                scope.spawn(move || (0..TASKS).try_for_each(odd).unwrap());
                assert!(
                    executor
                        .run((0..TASKS).rev().map(task))
                        .iter()
                        .all(Result::is_ok)
                );
            });
            assert_eq!(turn.read_atomic(), 2 * TASKS);
        }
    });
}
