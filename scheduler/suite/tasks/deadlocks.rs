//! Rings of waits that run through a key's queue, where the graph has no edge.

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler};

use super::{lasting_priority, patient_store};
use crate::support::assert_empty_graph;
use crate::support::executors::{Polled, at_once};

/// Writes `keys` in turn and ends, and notes a failure.
fn writing<'f>(mut txn: Transaction<char>, keys: &'f str, errors: &'f Errors) -> Polled<'f, ()> {
    Polled::waiting(async move {
        for key in keys.chars() {
            if let Err(error) = txn.write_async(&key).await {
                return errors.lock().unwrap().push(error);
            }
        }
    })
}

type Errors = std::sync::Mutex<Vec<Error>>;

fn assert_one_cycle_on(errors: Errors, expected: [&str; 2]) {
    let [error] = <[_; 1]>::try_from(errors.into_inner().unwrap()).unwrap();
    let mut keys = Vec::from_iter(error.cycle().unwrap().edges().iter().map(|edge| edge.key()));
    keys.sort_unstable();
    assert_eq!(keys, expected.map(Some));
}

#[test]
fn one_deep_in_a_queue_is_refused_by_the_graph_and_the_rest_keep_their_places() {
    let (scheduler, errors) = (Scheduler::new(), Errors::default());
    let [mut holder, mut last] = [(); 2].map(|()| scheduler.begin());
    holder.write(&'x').and(last.write(&'y')).unwrap();
    let mut calls = vec![writing(scheduler.begin(), "xy", &errors)];
    calls.extend((0..20).map(|_| writing(scheduler.begin(), "x", &errors)));
    calls.push(writing(last, "x", &errors));
    assert_eq!(scheduler.stats().edges, 2, "a place in a queue is no edge");
    drop(holder);
    Polled::run_woken(&mut calls);
    assert!(calls.is_empty());
    drop(calls);
    assert_one_cycle_on(errors, ["'x'", "'y'"]);
    assert_empty_graph(scheduler.stats());
}

#[test]
fn one_that_must_precede_a_waiter_is_served_before_it() {
    let (scheduler, errors) = (Scheduler::new(), Errors::default());
    let [mut holder, mut earlier, mut later] = [(); 3].map(|()| scheduler.begin());
    holder
        .write(&'x')
        .and(earlier.read(&'y', || ()))
        .and(later.write(&'y'))
        .unwrap();
    let later = Polled::waiting(async move {
        later.write_async(&'x').await.unwrap();
        later.commit(|| ()).unwrap();
    });
    let mut calls = vec![later, writing(earlier, "x", &errors)];
    drop(holder);
    Polled::run_woken(&mut calls);
    assert!(calls.is_empty() && errors.lock().unwrap().is_empty());
}

#[test]
fn a_ring_is_found_when_a_call_that_hid_it_leaves_the_front() {
    let (scheduler, errors) = (Scheduler::new(), Errors::default());
    let [mut hider, mut protected] =
        [(); 2].map(|()| scheduler.begin_attempt(&mut lasting_priority()));
    let mut last = scheduler.begin();
    protected.read(&'x', || ()).and(last.write(&'y')).unwrap();
    // It follows another, so it cannot move up.
    let mut reader = scheduler.begin();
    reader.read(&'z', || ()).and(last.write(&'z')).unwrap();
    let mut loader = scheduler.begin();
    let loading = Polled::waiting(loader.read_async(&'x', std::future::pending::<()>));
    let held_back = writing(
        scheduler.begin_attempt(&mut Default::default()),
        "x",
        &errors,
    );
    let mut calls = vec![held_back, writing(last, "x", &errors)];
    // It goes to the front, and waits only for the load.
    let hiding = Polled::waiting(hider.write_async(&'x'));
    calls.push(writing(protected, "y", &errors));
    Polled::run_woken(&mut calls);
    assert_eq!(calls.len(), 3);
    drop(hiding);
    assert!(calls[1].is_woken());
    drop(loading);
    drop((hider, loader, reader));
    Polled::run_woken(&mut calls);
    assert!(calls.is_empty());
    drop(calls);
    assert_one_cycle_on(errors, ["'x'", "'y'"]);
}

#[test]
fn a_ring_of_claims_is_found_through_a_queue() {
    let store = patient_store();
    let [mut holder, mut first, mut last] = [(); 3].map(|()| store.begin());
    holder
        .get_for_update(&'x')
        .and(last.get_for_update(&'y'))
        .unwrap();
    let _first = Polled::waiting(first.get_for_update_async(&'x'));
    let _last = Polled::waiting(last.get_for_update_async(&'x'));
    assert_eq!(at_once(holder.get_for_update_async(&'y')), Ok(None));
}
