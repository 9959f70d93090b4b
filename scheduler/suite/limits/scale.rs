//! Many open transactions, and many threads.

use std::ops::Bound::Included;

use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Walk;
use crate::support::threads::{in_parallel, pause};
use crate::support::{Key, Value};

const OPEN: Key = 10_000;

#[test]
fn ten_thousand_open_transactions_with_a_range_each() {
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(0, 0);
        let txns = Vec::from_iter((0..OPEN).map(|key| {
            let mut txn = db.begin(Calls::ReturnAtOnce);
            txn.scan((Included(key), Included(key)), Walk::WHOLE)
                .unwrap();
            txn.add(key, 1).unwrap();
            txn
        }));
        assert_eq!((db.stats().vertices, db.stats().edges), (OPEN as usize, 0));
        txns.into_iter().for_each(|txn| txn.commit().unwrap());
        assert_eq!(db.settled_rows().len(), OPEN as usize);
    });
}

#[test]
fn ten_thousand_open_readers_of_one_key() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1 + OPEN, 0);
        let mut readers = Vec::from_iter((0..OPEN).map(|_| db.begin(Calls::ReturnAtOnce)));
        for (key, reader) in (1..).zip(&mut readers) {
            assert_eq!(reader.get(0), Ok(Some(0)));
            reader.add(key, 1).unwrap();
        }
        db.run(&mut |txn| txn.add(0, 1)).unwrap();
        for reader in readers {
            assert_eq!(db.stats().retained, 1);
            reader.commit().unwrap();
        }
        assert!(db.settled_rows().values().all(|&value| value == 1));
    });
}

#[test]
fn sixty_four_threads_on_a_few_keys() {
    const KEYS: Key = 8;
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(KEYS, 0);
        in_parallel(64, |thread| {
            for round in 0..200 {
                let key = (thread as Key + round) % KEYS;
                db.run(&mut |txn| {
                    if thread % 2 == 0 {
                        txn.claim(key)?;
                    }
                    txn.add(key, 1)?;
                    if round % 50 == 0 {
                        pause();
                    }
                    txn.add((key + 1 + round % 3) % KEYS, 1)
                })
                .unwrap();
            }
        });
        assert_eq!(db.settled_rows().values().sum::<Value>(), 64 * 200 * 2);
    });
}
