//! Every call of a retry helper finishes in a bounded number of attempts.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::{Error, Options};

use super::attempts_of;
use crate::support::db::{Access, Calls};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Walk;
use crate::support::random::seeds;
use crate::support::threads::{amid, in_parallel, pause, until};
use crate::support::{Key, Rows, Value};

#[test]
fn a_slow_reader_among_blind_writers_of_every_length_needs_few_attempts() {
    on(FrontEnd::ALL, |front_end| {
        let (db, started) = (front_end.filled(1, 0), AtomicU64::new(0));
        let write_blindly = || {
            let length = Duration::from_millis(5 * (1 + started.fetch_add(1, SeqCst) % 64));
            attempts_of(&*db, &mut |txn| {
                sleep(length);
                txn.set(0, Some(1))
            });
        };
        let attempts = amid(64, write_blindly, || {
            until(|| started.load(SeqCst) > 64);
            attempts_of(&*db, &mut |txn| {
                txn.get(0)?;
                sleep(Duration::from_millis(30));
                txn.set(0, Some(2))
            })
        });
        assert!(attempts <= 5, "{attempts} attempts");
    });
}

#[test]
fn appending_costs_few_attempts_however_many_threads_do_it() {
    const APPENDS: usize = 2000;
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        for threads in [10, 100] {
            let db = front_end.open(Options::new(), 0, &Rows::new());
            let last = Walk {
                from_back: u64::MAX,
                most: 1,
            };
            let append = |_| {
                attempts_of(&*db, &mut |txn| {
                    let found = txn.scan((Unbounded, Unbounded), last)?;
                    txn.set(found.first().map_or(0, |entry| entry.0 + 1), Some(0))
                })
            };
            let attempts = in_parallel(threads, |_| {
                (0..APPENDS / threads).map(append).sum::<usize>()
            });
            let attempts: usize = attempts.into_iter().sum();
            assert!(
                attempts < 6 * APPENDS,
                "{attempts} attempts with {threads} threads"
            );
            assert_eq!(db.settled_rows().len(), APPENDS);
        }
    });
}

/// Adds 1 to `count` random keys from `first` on, with and without claims.
fn add_to(txn: &mut dyn Access, rng: &mut SmallRng, first: Key, count: Value) -> Result<(), Error> {
    for _ in 0..count {
        let key = first + rng.random_range(0..KEYS);
        if rng.random_bool(0.3) {
            txn.claim(key)?;
        }
        txn.get(key)?;
        pause();
        txn.add(key, 1)?;
    }
    Ok(())
}

/// Outer transactions use the first so many keys, and nested ones the next, so that no cycle recurs.
const KEYS: Key = 6;

#[test]
fn random_mixes_of_short_long_nested_and_scanning_transactions_finish() {
    on(FrontEnd::ALL, |front_end| {
        let mut most_attempts = 0;
        for seed in seeds(4) {
            let (db, added) = (front_end.filled(2 * KEYS, 0), AtomicI64::new(0));
            let run = |rng: SmallRng, kind| {
                let count = if kind == "long" { 12 } else { 2 };
                let attempts = attempts_of(&*db, &mut |txn| {
                    let rng = &mut rng.clone();
                    match kind {
                        "scanning" => drop(txn.scan((Included(0), Excluded(KEYS)), Walk::WHOLE)?),
                        "wide" => drop(txn.get(KEYS + rng.random_range(0..KEYS))?),
                        _ => {}
                    }
                    add_to(txn, rng, 0, count)?;
                    if kind == "nested" && front_end == FrontEnd::Stm {
                        let mut inner = db.begin(Calls::Block);
                        inner.get(KEYS).and_then(|_| inner.commit())?;
                    } else if kind == "nested" {
                        let mut attempts = 0;
                        db.run(&mut |inner| {
                            attempts += 1;
                            assert!(attempts <= super::MOST_ATTEMPTS, "a nested call starved");
                            add_to(inner, &mut rng.clone(), KEYS, 2)
                        })?;
                        added.fetch_add(2, SeqCst);
                    }
                    Ok(())
                });
                added.fetch_add(count, SeqCst);
                attempts
            };
            let attempts = in_parallel(12, |thread| {
                let mut rng = SmallRng::seed_from_u64(100 * seed + thread as u64);
                let kinds = ["short", "short", "long", "nested", "scanning", "wide"];
                let next = |_| run(SmallRng::from_rng(&mut rng), kinds[rng.random_range(0..6)]);
                (0..25).map(next).max()
            });
            most_attempts = attempts
                .into_iter()
                .flatten()
                .fold(most_attempts, usize::max);
            assert_eq!(
                db.settled_rows().values().sum::<Value>(),
                added.into_inner()
            );
        }
        assert!(most_attempts > 2, "these mixes are too tame to show much");
    });
}
