//! Kinds of fault that users of other engines have met.

use std::ops::Bound::Included;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Waker};
use std::thread;

use sgt_graph::Acyclic;
use sgt_scheduler::Isolation::StrictSerializable;
use sgt_scheduler::{Error, Options, Store};

use crate::overlap::overlapping;
use crate::support::db::{Access, Calls};
use crate::support::driver::{Setup, Spec};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Walk, parse_rows};
use crate::support::threads::{amid, in_parallel, pause, until};
use crate::support::watchdog::watched;
use crate::support::{Key, Rows, Value};

#[test]
fn of_eight_threads_that_insert_if_absent_exactly_one_does() {
    const KEYS: Key = 200;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.open(Options::new(), KEYS, &Rows::new());
        let round = Barrier::new(8);
        let inserts = in_parallel(8, |thread| {
            let inserts = |&key: &Key| {
                let mut absent = false;
                round.wait();
                db.run(&mut |txn| {
                    absent = txn.get(key)?.is_none();
                    pause();
                    if absent {
                        txn.set(key, Some(thread as Value))
                    } else {
                        Ok(())
                    }
                })
                .unwrap();
                absent
            };
            Vec::from_iter((0..KEYS).filter(inserts).map(|key| (key, thread as Value)))
        });
        let mut inserts = inserts.concat();
        inserts.sort_unstable();
        assert_eq!(inserts.len(), KEYS as usize);
        assert_eq!(inserts, Vec::from_iter(db.settled_rows()));
    });
}

#[test]
fn write_skew_cannot_slip_into_a_commit() {
    const PAIRS: Key = 1500;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2 * PAIRS, 1);
        let arrivals = AtomicUsize::new(0);
        in_parallel(2, |thread| {
            for pair in 0..PAIRS {
                let mine = 2 * pair + thread as Key;
                arrivals.fetch_add(1, SeqCst);
                until(|| arrivals.load(SeqCst) >= 2 * (pair as usize + 1));
                // Sweeps one thread's start across the other's commit.
                (0..(pair % 64) * thread as Key).for_each(|_| std::hint::spin_loop());
                let mut txn = db.begin(Calls::Block);
                if txn.get(mine ^ 1) == Ok(Some(1)) && txn.set(mine, Some(0)).is_ok() {
                    let _may_lose = txn.commit();
                }
            }
        });
        let rows = db.settled_rows();
        for pair in 0..PAIRS {
            assert_eq!(rows[&(2 * pair)] + rows[&(2 * pair + 1)], 1, "pair {pair}");
        }
    });
}

#[test]
fn adjacent_keys_never_conflict() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.open(Options::new(), 8, &Rows::new());
        let all_open = Barrier::new(8);
        let outcomes = in_parallel(8, |thread| {
            let key = thread as Key;
            let attempt = |_| {
                let mut txn = db.begin(Calls::ReturnAtOnce);
                let scanned = txn.scan((Included(key), Included(key)), Walk::WHOLE);
                let updated = scanned.and_then(|_| txn.add(key, 1));
                all_open.wait();
                updated.and_then(|()| txn.commit()).err()
            };
            (0..50).filter_map(attempt).collect::<Vec<_>>()
        });
        assert_eq!(outcomes.concat(), []);
        assert_eq!(db.settled_rows(), (0..8).map(|key| (key, 50)).collect());
    });
}

#[test]
fn a_long_transaction_among_short_ones_does_not_starve() {
    const KEYS: Key = 10_000;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(KEYS, 0);
        let (short_commits, mut tries) = (AtomicUsize::new(0), 0);
        let hammer = || {
            db.run(&mut |txn| txn.add(0, 1)).unwrap();
            short_commits.fetch_add(1, SeqCst);
        };
        amid(3, hammer, || {
            until(|| short_commits.load(SeqCst) > 0);
            db.run(&mut |txn| {
                tries += 1;
                assert!(tries <= 50, "starved");
                txn.get(0)?;
                (0..KEYS).rev().try_for_each(|key| txn.add(key, 1))
            })
        })
        .unwrap();
        let mut rows = db.settled_rows();
        assert_eq!(
            rows.remove(&0),
            Some(short_commits.into_inner() as Value + 1)
        );
        assert!(rows.values().all(|&value| value == 1));
    });
}

#[test]
fn every_conflict_has_a_winner() {
    on(FrontEnd::ALL, |front_end| {
        let spec = Spec::parse(&["get 0 | put 1=1", "get 1 | put 0=2"]);
        let setup = Setup::new(front_end, StrictSerializable, 2, Rows::new());
        for turns in spec.interleavings() {
            let history = setup.interleave(&spec.programs, &turns);
            assert!(history.conflicts() <= 1, "{history}");
        }

        let db = front_end.filled(2, 0);
        let failures = in_parallel(2, |thread| {
            let attempt = || {
                let mut txn = db.begin(Calls::Block);
                let other = txn.get(1 - thread as Key)?;
                pause();
                txn.set(thread as Key, other.map(|value| value + 1))?;
                txn.commit()
            };
            let attempts = std::iter::repeat_with(|| attempt().is_ok());
            let mut commits = 0;
            let until_done = attempts.take_while(|&won| {
                commits += usize::from(won);
                commits < 300
            });
            until_done.filter(|won| !won).count()
        });
        // A buffered write fails only against a commit, and each commit can fail the other once.
        let bounded = failures.iter().all(|&failures| failures <= 300);
        assert!(bounded || front_end == FrontEnd::Scheduler, "{failures:?}");
        assert!(db.settled_rows().values().all(|&value| value > 0));
    });
}

#[test]
fn what_a_long_reader_retained_goes_when_it_ends() {
    const COMMITS: usize = 10_000;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(100, 0);
        let mut reader = db.begin(Calls::ReturnAtOnce);
        assert_eq!(reader.get(0), Ok(Some(0)));
        let keys = (0..100).cycle().take(COMMITS);
        for (key, mut txn) in keys.zip(overlapping(|| db.begin(Calls::ReturnAtOnce))) {
            let written_last = (key + 99) % 100;
            txn.get(written_last).and(txn.add(key, 1)).unwrap();
            txn.commit().unwrap();
        }
        assert_eq!(db.stats().retained, COMMITS);
        if front_end != FrontEnd::Scheduler {
            assert!(reader.rows().unwrap().values().all(|&value| value == 0));
        }
        reader.commit().unwrap();
        assert!(db.settled_rows().values().all(|&value| value == 100));
    });
}

#[test]
fn a_body_that_panics_after_a_put_leaves_nothing() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let panicked = catch_unwind(AssertUnwindSafe(|| {
            db.run(&mut |txn| {
                txn.claim(0)?;
                txn.set(0, Some(7))?;
                txn.set(1, None)?;
                panic!("in the body")
            })
        }));
        assert_eq!(panicked.unwrap_err().downcast_ref(), Some(&"in the body"));
        assert_eq!(db.settled_rows(), parse_rows("0=0 1=0"));
        db.run(&mut |txn| txn.add(0, 1)).unwrap();
        assert_eq!(db.settled_rows(), parse_rows("0=1 1=0"));
    });
}

#[test]
fn nesting_works_or_is_refused_and_never_hangs() {
    type Part = fn(&mut dyn Access) -> Result<(), Error>;
    const PARTS: [(Part, Value); 5] = [
        (|txn| txn.get(0).map(drop), 0),
        (|txn| txn.rows().map(drop), 0),
        (|txn| txn.add(0, 1), 1),
        (|txn| txn.claim(0).and_then(|_| txn.add(0, 1)), 1),
        (|txn| txn.add(1, 1), 1),
    ];
    on(FrontEnd::ALL, |front_end| {
        for case in 0..2 * PARTS.len().pow(3) {
            let [before, inner, after] = [2, 10, 50].map(|digit| PARTS[case / digit % 5]);
            let (db, mut inner_commits, mut tries) = (front_end.filled(2, 0), 0, 0);
            let outcome = db.run(&mut |outer| {
                tries += 1;
                assert!(tries < 100, "case {case} retries for ever");
                before.0(outer)?;
                if case % 2 == 0 {
                    db.run(&mut |txn| inner.0(txn))?;
                } else {
                    let mut txn = db.begin(Calls::Block);
                    inner.0(&mut *txn)?;
                    txn.commit()?;
                }
                inner_commits += 1;
                after.0(outer)
            });
            let outer_adds = match outcome {
                Ok(()) => before.1 + after.1,
                Err(Error::Nested) => 0,
                Err(other) => panic!("case {case}: {other}"),
            };
            let total: Value = db.settled_rows().values().sum();
            assert_eq!(total, outer_adds + inner_commits * inner.1, "case {case}");
        }
    });
}

#[test]
fn a_held_scan_blocks_no_put_even_crosswise() {
    watched(|| {
        let stores = [Store::new(), Store::new()];
        for store in &stores {
            store.run(|txn| txn.put(1, 10).and(txn.put(3, 30))).unwrap();
        }
        let both = Barrier::new(2);
        in_parallel(2, |thread| {
            let mut reader = stores[thread].begin();
            let mut scan = reader.scan(..);
            let held = scan.next();
            both.wait();
            for store in &stores {
                (store.run(|txn| (0..4).try_for_each(|key| txn.put(key, 0)))).unwrap();
            }
            both.wait();
            assert_eq!(held, Some(Ok((1, 10))));
            assert_eq!(Vec::from_iter(scan), [Ok((3, 30))]);
        });
    });
}

#[test]
fn a_transaction_crosses_an_await_and_a_thread() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        let mut task = pin!(async {
            let mut txn = db.begin(Calls::Block);
            txn.add(0, 1)?;
            let mut polls = [Poll::Pending, Poll::Ready(())].into_iter();
            std::future::poll_fn(|_| polls.next().unwrap()).await;
            txn.add(0, 1)?;
            txn.commit()
        });
        let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        assert_eq!(poll(), Poll::Pending);
        let elsewhere = thread::scope(|scope| scope.spawn(poll).join().unwrap());
        assert_eq!(elsewhere, Poll::Ready(Ok(())));
        assert_eq!(db.settled_rows(), parse_rows("0=2"));
    });
}

#[test]
fn an_acyclic_graph_accepts_the_same_edge_twice() {
    let graph = Acyclic::<u8>::new();
    assert!(graph.add_vertex(1) && graph.add_vertex(2));
    assert_eq!(
        [graph.add_edge(&1, &2), graph.add_edge(&1, &2)],
        [Ok(true), Ok(false)]
    );
}
