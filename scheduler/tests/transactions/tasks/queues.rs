//! A hot key does not lie idle while others wait for it.

use sgt_scheduler::{Error, Scheduler};

use super::patient_store;
use crate::support::assert_empty_graph;
use crate::support::executors::Polled;

/// Has `waiters` queue for a key, in the order of their names, and returns the order that they get it in. Each holds a
/// key of its own, and others wait for those of `awaited`: from the start, or else once all have queued.
fn order_served(waiters: &str, awaited: &str, from_the_start: bool) -> String {
    let (scheduler, served) = (&Scheduler::new(), &std::sync::Mutex::new(String::new()));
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
