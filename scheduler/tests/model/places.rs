//! A `Scheduler` waiter keeps its place, whenever its rival comes back.

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler};

use crate::explore::{explore, thread};

fn writer_of(scheduler: &Scheduler<char>, key: char) -> Transaction<char> {
    let mut txn = scheduler.begin();
    txn.write(&key).unwrap();
    txn
}

#[test]
fn a_parked_waiter_goes_before_the_victims_retry() {
    explore(|| {
        let scheduler = Scheduler::new();
        let (mut waiter, mut rival) = (writer_of(&scheduler, 'x'), writer_of(&scheduler, 'y'));
        let waiting = thread::spawn(move || waiter.write(&'y').is_ok().then_some(waiter));
        let is_victim = rival.write(&'x').is_err();
        drop(rival);
        let retry = scheduler.begin().try_write(&'y');
        assert_eq!(waiting.join().unwrap().is_some(), is_victim);
        assert!(!is_victim || matches!(retry, Err(Error::WouldBlock { .. })));
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

/// Under a checker, one victim is enough to keep the place.
#[test]
fn one_that_would_block_goes_before_the_victims_retry() {
    explore(|| {
        let scheduler = Scheduler::new();
        let (mut waiter, mut rival) = (writer_of(&scheduler, 'x'), writer_of(&scheduler, 'y'));
        waiter.try_write(&'y').unwrap_err();
        let again = thread::spawn(move || (waiter.try_write(&'y'), waiter));
        assert!(rival.try_write(&'x').unwrap_err().is_retryable());
        drop(rival);
        let retry = scheduler.begin().try_write(&'y');
        let (_, mut waiter) = again.join().unwrap();
        assert!(matches!(retry, Err(Error::WouldBlock { .. })));
        waiter.try_write(&'y').unwrap();
        drop(waiter);
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}
