//! Invariants under full-speed load, where races are closer than in recorded histories.

use std::ops::Bound::{Excluded, Included};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Options;

use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Walk;
use crate::support::random::seeds;
use crate::support::threads::in_parallel;
use crate::support::{Key, Rows, Value};

/// Whole balances move between keys, so keys are inserted and deleted under the scans.
#[test]
fn readers_never_fail_and_always_see_the_total_while_keys_come_and_go() {
    const KEYS: Key = 16;
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(KEYS, 4);
        let transfer = |from, to, claims: bool| {
            db.run(&mut |txn| {
                let balance = if claims {
                    txn.claim(from)
                } else {
                    txn.get(from)
                }?;
                txn.set(from, None)?;
                balance.map_or(Ok(()), |balance| txn.add(to, balance))
            })
        };
        in_parallel(5, |thread| {
            let mut rng = SmallRng::seed_from_u64(thread as u64);
            for _ in seeds(6000) {
                let mut reader = match thread {
                    0 => db.begin(Calls::Block),
                    1 => db.begin_read_only(Calls::Block),
                    _ => {
                        let [from, to] = [(); 2].map(|()| rng.random_range(0..KEYS));
                        transfer(from, to, rng.random()).unwrap();
                        continue;
                    }
                };
                let walk = Walk {
                    from_back: rng.random(),
                    ..Walk::WHOLE
                };
                let entries = reader.scan((Included(0), Excluded(KEYS)), walk).unwrap();
                assert_eq!(entries.iter().map(|entry| entry.1).sum::<Value>(), 64);
                reader.commit().unwrap();
            }
        });
        assert_eq!(db.settled_rows().values().sum::<Value>(), 64);
    });
}

/// Each transaction inserts into the range only if it is empty, so a missed phantom makes two keys.
#[test]
fn racing_inserts_into_an_empty_range_admit_one() {
    const KEYS: Key = 8;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.open(Options::new(), KEYS, &Rows::new());
        in_parallel(4, |thread| {
            for round in seeds(5000) {
                db.run(&mut |txn| match Vec::from_iter(txn.rows()?)[..] {
                    [] => txn.set((round as Key + thread as Key) % KEYS, Some(1)),
                    [(key, _)] => txn.set(key, None),
                    ref several => panic!("a phantom got in: {several:?}"),
                })
                .unwrap();
            }
        });
        assert_eq!(db.settled_rows(), Rows::new(), "an even number of toggles");
    });
}

/// A writer's own commit has returned, so every transaction that it begins next must see it.
#[test]
fn a_commit_is_visible_to_whatever_begins_after_it() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(4, 0);
        in_parallel(4, |thread| {
            let key = thread as Key;
            for round in seeds(4000) {
                db.run(&mut |txn| txn.get((key + 1) % 4).and(txn.add(key, 1)))
                    .unwrap();
                let mut reader = match round % 2 {
                    0 => db.begin(Calls::Block),
                    _ => db.begin_read_only(Calls::Block),
                };
                reader.get((key + 2) % 4).unwrap();
                assert_eq!(reader.get(key), Ok(Some(round as Value + 1)));
                reader.commit().unwrap();
            }
        });
    });
}
