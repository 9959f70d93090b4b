//! The STM's `retry` and the retry helper's gate. A lost wake-up shows as a deadlock.

use sgt_scheduler::stm::{self, TVar, atomically};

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

#[cfg(not(sgt_loom))]
mod many_threads {
    use std::sync::Arc;

    use shuttle::sync::Barrier;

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

    /// Fails once, which under a checker is enough to ask for a turn, and then calls `work`.
    fn with_priority(work: impl Fn()) {
        let var = TVar::new(0);
        let mut rival = Some(stm::begin());
        atomically(|txn| {
            let Some(mut rival) = rival.take() else {
                work();
                return Ok(());
            };
            let old = var.read(txn)?;
            var.write(&mut rival, 1)?;
            rival.commit()?;
            var.write(txn, old + 1)
        })
        .unwrap();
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
    fn a_turn_lapses_when_its_holder_waits_for_a_thread_at_the_gate() {
        sample(300, || {
            let passed = Arc::new(Barrier::new(2));
            on_threads(3, move |number| match number {
                0 => with_priority(|| {}),
                1 => with_priority(|| _ = passed.wait()),
                _ => {
                    atomically(|_| Ok(())).unwrap();
                    passed.wait();
                }
            });
        });
    }

    #[test]
    fn every_caller_gets_through_the_gate() {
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
