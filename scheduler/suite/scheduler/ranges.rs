//! Range reads that stop early, and that race writes on real threads.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::SeqCst};

use sgt_scheduler::{Direction, Error, Scheduler};

use super::no_undo;
use crate::support::assert_empty_graph;
use crate::support::threads::{in_parallel, until};
use crate::support::waits::until_waiting;
use crate::support::watchdog::watched;

/// The rows have no latch of their own, so only the scheduler keeps a load from half a transfer.
#[test]
fn a_range_read_never_loads_half_a_transfer() {
    const ROWS: usize = 12;
    watched(|| {
        let (scheduler, rows) = (Scheduler::new(), [const { AtomicI64::new(0) }; ROWS]);
        let sum =
            |range: std::ops::Range<usize>| rows[range].iter().map(|row| row.load(SeqCst)).sum();
        let transfer = |from: usize, to: usize| {
            scheduler.run(
                &mut Vec::new(),
                |txn, done| {
                    for (row, change) in [(from, -1), (to, 1)] {
                        txn.write(&row)?;
                        rows[row].fetch_add(change, SeqCst);
                        done.push((row, change));
                    }
                    Ok::<_, Error>(())
                },
                |done| {
                    for (row, change) in done.drain(..) {
                        rows[row].fetch_sub(change, SeqCst);
                    }
                },
            )
        };
        let audit = |split: usize| {
            let halves = |txn: &mut sgt_scheduler::scheduler::Transaction<usize>, _: &mut ()| {
                let low: i64 = txn.read_range(..split, || sum(0..split))?;
                let high: i64 = txn.read_range(split.., || sum(split..ROWS))?;
                assert_eq!(low + high, 0);
                Ok::<_, Error>(())
            };
            scheduler.run(&mut (), halves, |()| ())
        };
        in_parallel(4, |thread| {
            for round in 0..8000 {
                match thread {
                    0 | 1 => transfer(round % ROWS, (round / 7 + thread) % ROWS).unwrap(),
                    _ => audit(round % ROWS).unwrap(),
                }
            }
        });
        assert_eq!(sum(0..ROWS), 0);
        assert_empty_graph(scheduler.stats());
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

/// A scheduler starts to order its written keys at its first range read, so each round has a new one.
#[test]
fn the_first_range_read_and_a_racing_write_see_each_other() {
    watched(|| {
        for round in 0..300 {
            let (scheduler, ready) = (Scheduler::new(), AtomicUsize::new(0));
            let txns = in_parallel(2, |thread| {
                let mut txn = scheduler.begin();
                ready.fetch_add(1, SeqCst);
                until(|| ready.load(SeqCst) == 2);
                let outcome = if thread == 0 {
                    txn.try_read_range(.., || ())
                } else {
                    (0..round * 4).for_each(|_| std::hint::spin_loop());
                    txn.write(&round)
                };
                assert!(matches!(outcome, Ok(()) | Err(Error::WouldBlock { .. })));
                txn
            });
            assert_eq!(
                scheduler.stats().edges,
                1,
                "neither was ordered after the other"
            );
            txns.into_iter()
                .for_each(|txn| txn.commit(no_undo).unwrap());
        }
    });
}

#[test]
fn a_read_that_stops_early_waits_for_and_covers_only_what_it_passed() {
    let rows = BTreeSet::from([10, 20]);
    for (direction, passed) in [(Direction::Forward, 5..=10), (Direction::Backward, 20..=24)] {
        for (key, writes_first) in (0..30).flat_map(|key| [(key, false), (key, true)]) {
            let scheduler = Scheduler::new();
            let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
            writes_first.then(|| writer.write(&key).unwrap());
            let found = reader.try_read_range_until(5..25, direction, |stretch| {
                let mut rows = rows.range(stretch).map(|&row| (row, ()));
                if direction == Direction::Forward {
                    rows.next()
                } else {
                    rows.next_back()
                }
            });
            assert_eq!(found.is_err(), writes_first && passed.contains(&key));
            writer.try_write(&key).unwrap();
            assert_eq!(
                scheduler.stats().edges,
                usize::from(passed.contains(&key)),
                "{key}"
            );
        }
    }
}

#[test]
fn a_write_during_such_a_read_waits_for_the_load_and_follows_it_only_if_it_was_passed() {
    watched(|| {
        for (key, edges) in [(3, 1), (4, 0)] {
            let scheduler = Scheduler::new();
            let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
            let mut write = Some(|| writer.write(&key).unwrap());
            std::thread::scope(|scope| {
                let found = reader.read_range_until(0.., Direction::Forward, |_| {
                    write.take().map(|write| (3, until_waiting(scope, write)))
                });
                found.unwrap();
            });
            assert_eq!(scheduler.stats().edges, edges);
        }
    });
}
