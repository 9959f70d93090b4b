//! The STM's `retry` and the lapse of priority. A lost wake-up shows as a deadlock.

use std::time::Duration;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Attempts, Error};

use crate::explore::{explore, thread};

fn assert_graph_is_empty() {
    let stats = stm::stats();
    assert_eq!((stats.vertices, stats.edges), (0, 0), "{stats:?}");
}

/// Runs `other` on a second thread and `main` on this one.
fn beside(other: impl FnOnce() + Send + 'static, main: impl FnOnce()) {
    let other = thread::spawn(other);
    main();
    other.join().unwrap();
    assert_graph_is_empty();
}

#[test]
fn retry_wakes_when_what_it_read_changes() {
    explore(|| {
        let flag = TVar::new(false);
        let mut setter = stm::begin();
        flag.write(&mut setter, true).unwrap();
        let await_flag = |txn: &mut stm::Transaction| flag.read(txn).and_then(|set| txn.guard(set));
        beside(
            || setter.commit().unwrap(),
            || atomically(await_flag).unwrap(),
        );
    });
}

#[test]
fn or_else_wakes_for_the_branch_that_was_taken_back() {
    explore(|| {
        let (first, second) = (TVar::new(None), TVar::new(None));
        let mut setter = stm::begin();
        first.write(&mut setter, Some(7)).unwrap();
        let take = |slot: &TVar<Option<u8>>, txn: &mut stm::Transaction| {
            slot.replace(txn, None)?.map_or_else(|| txn.retry(), Ok)
        };
        let take_either = |txn: &mut stm::Transaction| {
            txn.or_else(|txn| take(&first, txn), |txn| take(&second, txn))
        };
        beside(
            || setter.commit().unwrap(),
            || assert_eq!(atomically(take_either), Ok(7)),
        );
        assert_eq!(first.read_atomic(), None);
    });
}

#[test]
fn priority_lapses_when_its_closure_waits_for_one_that_it_holds_back() {
    explore(|| {
        let var = TVar::new(0);
        let outcome =
            stm::atomically_with(Attempts::with_priority(Duration::from_secs(1)), |txn| {
                let (old, var) = (var.read(txn)?, var.clone());
                let rival = thread::spawn(move || atomically(|txn| var.write(txn, 1)).unwrap());
                // This gives shuttle a choice of threads, without which it refuses the test.
                thread::yield_now();
                rival.join().unwrap();
                Ok::<_, Error>(old)
            });
        assert_eq!((outcome, var.read_atomic()), (Ok(0), 1));
        assert_graph_is_empty();
    });
}

#[cfg(not(sgt_loom))]
mod many_threads {
    use super::*;
    use crate::explore::sample;

    fn on_threads<T: Send + 'static>(
        count: u8,
        work: impl Fn(u8) -> T + Clone + Send + 'static,
    ) -> Vec<T> {
        let spawn = |number| {
            let work = work.clone();
            thread::spawn(move || work(number))
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        let results = threads.into_iter().map(|thread| thread.join().unwrap());
        let results = results.collect();
        assert_graph_is_empty();
        results
    }

    #[test]
    fn a_slot_hands_over_each_item_once() {
        sample(300, || {
            let slot = TVar::new(None);
            // Two threads put their number in, and two take one out.
            let mut taken = on_threads(4, move |number| {
                let item = (number < 2).then_some(number);
                let swap = |txn: &mut stm::Transaction| {
                    let old = slot.replace(txn, item)?;
                    txn.guard(old.is_some() != item.is_some()).map(|()| old)
                };
                atomically(swap).unwrap()
            });
            taken.sort();
            assert_eq!(taken, [None, None, Some(0), Some(1)]);
        });
    }

    #[test]
    fn every_caller_commits() {
        sample(300, || {
            let counter = TVar::new(0);
            let shared = counter.clone();
            on_threads(4, move |_| {
                for _ in 0..2 {
                    atomically(|txn| shared.read(txn).and_then(|old| shared.write(txn, old + 1)))
                        .unwrap();
                }
            });
            assert_eq!(counter.read_atomic(), 8);
        });
    }
}
