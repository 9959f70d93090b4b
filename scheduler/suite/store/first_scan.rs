//! A store builds its ordered index at its first scan, whatever is going on by then.

use std::sync::Barrier;

use sgt_scheduler::{Error, Store};

use crate::support::random::seeds;
use crate::support::threads::in_parallel;

fn keys(scan: impl Iterator<Item = Result<(u32, ()), Error>>) -> Vec<u32> {
    scan.map(|entry| entry.unwrap().0).collect()
}

#[test]
fn it_finds_what_an_older_snapshot_sees() -> Result<(), Error> {
    let store = Store::new();
    store.run(|txn| txn.put(2, ()).and(txn.put(1, ())))?;
    let mut snapshot = store.begin_read_only();
    store.run(|txn| txn.delete(&1).and(txn.put(3, ())))?;
    assert_eq!(keys(snapshot.scan(..)), [1, 2]);
    assert_eq!(keys(store.begin().scan(..)), [2, 3]);
    Ok(())
}

#[test]
fn it_conflicts_with_an_insert_that_was_buffered_before_it() -> Result<(), Error> {
    let store = Store::new();
    let (mut inserter, mut scanner) = (store.begin(), store.begin());
    inserter.get(&9)?;
    inserter.put(1, ())?;
    assert_eq!(keys(scanner.scan(..5)), []);
    scanner.put(9, ())?;
    inserter.commit()?;
    assert!(matches!(scanner.commit(), Err(Error::Conflict(_))));
    assert_eq!(keys(store.begin().scan(..)), [1]);
    Ok(())
}

/// Each writer slides a window of keys along, so that it always has as many.
#[test]
fn it_misses_no_key_while_threads_insert_and_delete() {
    const WINDOW: u32 = 200;
    for _ in seeds(40) {
        let (store, start) = (Store::new(), Barrier::new(4));
        store
            .run(|txn| (0..2 * WINDOW).try_for_each(|key| txn.put(key, ())))
            .unwrap();
        in_parallel(4, |thread| {
            start.wait();
            if thread >= 2 {
                let found = store.run_read_only(|txn| Ok::<_, Error>(keys(txn.scan(..))));
                return assert_eq!(found.unwrap().len() as u32, 2 * WINDOW);
            }
            for key in (thread as u32..4 * WINDOW).step_by(2) {
                store
                    .run(|txn| txn.delete(&key).and(txn.put(key + 2 * WINDOW, ())))
                    .unwrap();
            }
        });
        assert_eq!(
            keys(store.begin().scan(..)),
            Vec::from_iter(4 * WINDOW..6 * WINDOW)
        );
        assert_eq!(store.tracked_keys() as u32, 2 * WINDOW);
    }
}
