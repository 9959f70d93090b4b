//! A hot key does not lie idle while others wait for it.

use std::sync::Mutex;
use std::thread;

use futures::FutureExt;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler};

use super::{lasting_priority, patient, patient_store};
use crate::support::assert_empty_graph;
use crate::support::db::Calls;
use crate::support::executors::{Executor, Polled, at_once, yield_now};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;
use crate::support::random::seeds;
use crate::support::waits::until_waiting;
use crate::support::watchdog::watched;

/// Has `waiters` queue for a key, in the order of their names, and returns the order that they get it in. Each holds a
/// key of its own, and others wait for those of `awaited`: from the start, or else once all have queued.
fn order_served(waiters: &str, awaited: &str, from_the_start: bool) -> String {
    let (scheduler, served) = (&Scheduler::new(), &Mutex::new(String::new()));
    let mut holder = scheduler.begin();
    holder.write(&'*').unwrap();
    let txns = Vec::from_iter(waiters.chars().map(|name| {
        let mut txn = scheduler.begin();
        txn.write(&name).unwrap();
        (name, txn)
    }));
    let await_keys = || {
        Vec::from_iter(awaited.chars().map(|name| {
            Polled::waiting(async move { scheduler.begin().write_async(&name).await.unwrap() })
        }))
    };
    let early = from_the_start.then(await_keys);
    let mut calls = Vec::from_iter(txns.into_iter().map(|(name, mut txn)| {
        Polled::waiting(async move {
            txn.write_async(&'*').await.unwrap();
            served.lock().unwrap().push(name);
        })
    }));
    calls.extend(early.unwrap_or_else(await_keys));
    Polled::run_woken(&mut calls);
    drop(holder);
    Polled::run_woken(&mut calls);
    assert!(calls.is_empty(), "a wake-up was lost");
    assert_empty_graph(scheduler.stats());
    served.lock().unwrap().clone()
}

#[test]
fn a_waiter_that_holds_others_up_goes_early_but_only_one_before_each() {
    for from_the_start in [true, false] {
        assert_eq!(order_served("abcde", "", from_the_start), "abcde");
        assert_eq!(order_served("abcde", "e", from_the_start), "eabcd");
        assert_eq!(order_served("abcde", "c", from_the_start), "cabde");
        assert_eq!(order_served("abcdef", "def", from_the_start), "daebfc");
        assert_eq!(
            order_served("abcde", "bcde", from_the_start).find('a'),
            Some(1)
        );
    }
}

#[test]
fn nobody_waits_for_a_claim_that_a_commit_has_voided() {
    let store = patient_store();
    let [mut loser, mut winner, mut next] = [(); 3].map(|()| store.begin());
    loser.get_for_update(&'x').unwrap();
    let claim = Polled::waiting(next.get_for_update_async(&'x'));
    winner.put('x', 1).unwrap();
    winner.commit().unwrap();
    assert_eq!(claim.finish(), Ok(Some(1)));
    loser.put('x', 2).unwrap();
    assert!(matches!(loser.commit(), Err(Error::Conflict(_))));
}

#[test]
fn one_that_comes_as_the_key_is_free_leaves_the_rest_in_order() {
    let (scheduler, served) = (&Scheduler::new(), &Mutex::new(String::new()));
    let (mut holder, mut mover, mut behind) =
        (scheduler.begin(), scheduler.begin(), scheduler.begin());
    holder.write(&'*').unwrap();
    mover.write(&'m').unwrap();
    let _awaiting = Polled::waiting(behind.write_async(&'m'));
    let call = |name, mut txn: Transaction<char>| async move {
        txn.write_async(&'*').await.unwrap();
        served.lock().unwrap().push(name);
    };
    let mut calls = Vec::from_iter(
        "abcd"
            .chars()
            .map(|name| Polled::waiting(call(name, scheduler.begin()))),
    );
    drop(holder);
    at_once(call('m', mover));
    // Last first, so that any that has lost its place would win the race.
    calls.reverse();
    Polled::run_woken(&mut calls);
    assert_eq!(*served.lock().unwrap(), "mabcd");
}

#[test]
fn a_newcomer_takes_a_free_key_only_until_the_first_waiter_has_found_it_taken() {
    on(&[FrontEnd::Scheduler, FrontEnd::Store], |front_end| {
        let db = patient(front_end, 1, 0);
        let (mut holder, mut waiter) = (db.begin(Calls::Block), db.begin_task());
        holder.claim(0).unwrap();
        let mut waiting = Polled::waiting(async move { waiter.step(Op::Claim(0)).await.map(drop) });
        drop(holder);
        let newcomer = db.run(&mut |txn| {
            txn.claim(0)?;
            waiting.waits_again();
            txn.add(0, 1)
        });
        newcomer.unwrap();
        thread::scope(|scope| {
            let next = until_waiting(scope, || db.run(&mut |txn| txn.claim(0).and(txn.add(0, 1))));
            waiting.finish().unwrap();
            next.join().unwrap();
        });
    });
}

#[test]
fn nobody_moves_up_past_a_waiter_that_must_precede_it() {
    for is_read in [false, true] {
        let scheduler = Scheduler::new();
        let [mut holder, mut first, mut earlier, mut mover, mut behind] =
            [(); 5].map(|()| scheduler.begin());
        holder.write(&'*').unwrap();
        earlier.read(&'m', || ()).unwrap();
        mover.write(&'m').unwrap();
        let _awaiting = Polled::waiting(behind.write_async(&'m'));
        let call = async |txn: &mut Transaction<char>, is_read| match is_read {
            true => txn.read_async(&'*', async || ()).await.unwrap(),
            false => txn.write_async(&'*').await.unwrap(),
        };
        let mut calls = vec![
            Polled::waiting(async move { call(&mut first, is_read).await }),
            Polled::waiting(async move { call(&mut earlier, is_read).await }),
        ];
        let moving = Polled::waiting(async move {
            call(&mut mover, false).await;
            mover.commit(|| ()).unwrap();
        });
        calls.insert(0, moving);
        drop(holder);
        Polled::run_woken(&mut calls);
        assert!(calls.is_empty());
    }
}

#[test]
fn nobody_waits_for_a_claimant_that_has_been_displaced() {
    let store = patient_store();
    let [mut loser, mut next] = [(); 2].map(|()| store.begin());
    loser.get_for_update(&'x').unwrap();
    let claim = Polled::waiting(next.get_for_update_async(&'x'));
    (store.run_with(lasting_priority(), |txn| txn.update(&'x', |_| Some(1)))).unwrap();
    assert_eq!(claim.finish(), Ok(Some(1)));
}

/// On one thread, a call that went on trying to move up would stop them all.
#[test]
fn long_queues_of_readers_and_writers_all_finish() {
    const KEYS: u32 = 8;
    watched(|| {
        for seed in seeds(6) {
            let scheduler = Scheduler::<u32>::new();
            let task = |number| {
                let (scheduler, mut rng) = (
                    scheduler.clone(),
                    SmallRng::seed_from_u64(seed << 8 | number),
                );
                async move {
                    for _ in 0..20 {
                        let first = rng.random_range(0..KEYS);
                        let keys = [first, (first + rng.random_range(1..KEYS)) % KEYS];
                        let writes = rng.random_bool(0.15);
                        let run = scheduler.run_async(async |txn| {
                            for key in &keys {
                                match writes {
                                    true => txn.write_async(key).await?,
                                    false => txn.read_async(key, async || ()).await?,
                                }
                            }
                            for _ in 0..4 {
                                yield_now().await;
                            }
                            Ok::<_, Error>(())
                        });
                        run.await.unwrap();
                    }
                }
                .boxed()
            };
            Executor::LocalPool.run((0..100).map(task));
            assert_eq!(scheduler.stats().commits, 2000);
            assert_empty_graph(scheduler.stats());
        }
    });
}
