//! The store's own calls. Random histories cover their meaning under concurrency.

use std::hash::{Hash, Hasher};
use std::ops::Bound::{Excluded, Unbounded};
use std::thread;

use sgt_scheduler::{Error, Store};

use crate::support::assert_empty_graph;
use crate::support::watchdog::watched;

fn keys<K, V>(scan: impl Iterator<Item = Result<(K, V), Error>>) -> Vec<K> {
    scan.map(|entry| entry.unwrap().0).collect()
}

#[test]
fn borrowed_keys_find_owned_ones() -> Result<(), Error> {
    let store = Store::<String, i64>::new();
    store.run(|txn| txn.put("a".to_owned(), 1).and(txn.put("c".to_owned(), 3)))?;
    let mut txn = store.clone().begin();
    assert_eq!((txn.get("a")?, txn.get("")?), (Some(1), None));
    assert_eq!(txn.get_for_update("c")?, Some(3));
    txn.put("b".to_owned(), 2)?;
    txn.delete("c")?;
    assert_eq!(keys(txn.scan(..)), ["a", "b"]);
    assert_eq!(keys(txn.scan("b".to_owned()..)), ["b"]);
    txn.commit()?;
    assert_eq!(store.run_read_only(|txn| txn.get("b"))?, Some(2));
    Ok(())
}

#[test]
fn update_inserts_changes_and_deletes() -> Result<(), Error> {
    let store = Store::new();
    for (old, new) in [
        (None, None),
        (None, Some(1)),
        (Some(1), Some(2)),
        (Some(2), None),
    ] {
        let change = |found| {
            assert_eq!(found, old);
            new
        };
        store.run(|txn| txn.update(&'k', change))?;
        assert_eq!(store.begin().get(&'k')?, new);
        assert_eq!(store.tracked_keys(), usize::from(new.is_some()));
    }
    Ok(())
}

#[test]
fn scans_reach_the_least_and_greatest_keys_and_stay_ended() -> Result<(), Error> {
    let store = Store::new();
    store.run(|txn| {
        [0, 7, 255_u8]
            .into_iter()
            .try_for_each(|key| txn.put(key, ()))
    })?;
    let mut txn = store.begin();
    assert_eq!(keys(txn.scan(0..=255).rev()), [255, 7, 0]);
    assert_eq!(keys(txn.scan(..0)), []);
    assert_eq!(keys(txn.scan((Excluded(255), Unbounded))), []);
    assert_eq!(keys(txn.scan((Excluded(7), Excluded(7)))), []);
    let mut scan = txn.scan(7..8);
    assert_eq!(scan.next_back(), Some(Ok((7, ()))));
    assert_eq!(
        [scan.next(), scan.next_back(), scan.next()],
        [None, None, None]
    );
    Ok(())
}

/// Whether inserting `key` conflicts with a scan of 10, 20, 30, 40 that takes one entry from each of
/// the given ends, and is then leaked or dropped.
fn insert_conflicts(key: u8, [front, back]: [bool; 2], leak: bool) -> Result<bool, Error> {
    let store = Store::new();
    store.run(|txn| {
        [10, 20, 30, 40]
            .into_iter()
            .try_for_each(|key| txn.put(key, ()))
    })?;
    let mut scanner = store.begin();
    let mut scan = scanner.scan(5..45);
    front.then(|| scan.next());
    back.then(|| scan.next_back());
    if leak {
        std::mem::forget(scan);
    } else {
        drop(scan);
    }
    store.run(|txn| txn.get(&99).and(txn.put(key, ())))?;
    scanner.put(99, ())?;
    Ok(scanner.commit().is_err())
}

#[test]
fn a_scan_that_stops_early_reads_exactly_what_it_passed() -> Result<(), Error> {
    for ends @ [front, back] in [[false, false], [true, false], [false, true], [true, true]] {
        for key in [4, 5, 9, 10, 11, 20, 25, 39, 40, 41, 44, 45] {
            let passed = (front && (5..=10).contains(&key)) || (back && (40..45).contains(&key));
            for leak in [false, true] {
                assert_eq!(insert_conflicts(key, ends, leak)?, passed, "{key} {ends:?}");
            }
        }
    }
    Ok(())
}

#[test]
fn a_paused_scan_neither_shows_nor_loses_keys_that_others_change() -> Result<(), Error> {
    let store = Store::new();
    store.run(|txn| {
        [10, 20, 30]
            .into_iter()
            .try_for_each(|key| txn.put(key, ()))
    })?;
    let (mut plain, mut declared) = (store.begin(), store.begin_read_only());
    let mut scans = [plain.scan(..), declared.scan(..)];
    for scan in &mut scans {
        assert_eq!(scan.next(), Some(Ok((10, ()))));
    }
    store.run(|txn| txn.delete(&10).and(txn.delete(&20)).and(txn.put(25, ())))?;
    assert_eq!(scans.map(keys), [[20, 30], [20, 30]]);
    Ok(())
}

#[test]
fn a_savepoint_is_reusable_but_only_by_its_owner_and_until_discarded() -> Result<(), Error> {
    let (store, elsewhere) = (Store::new(), Store::<u8, u8>::new());
    let mut txn = store.begin();
    let outer = txn.savepoint();
    txn.put(1, 1)?;
    let inner = txn.savepoint();
    for stranger in [store.begin().savepoint(), elsewhere.begin().savepoint()] {
        assert_eq!(txn.rollback_to(&stranger), Err(Error::UnknownSavepoint));
    }
    assert_eq!(txn.get(&1)?, Some(1));
    txn.rollback_to(&outer)?;
    txn.put(2, 2)?;
    txn.savepoint();
    assert_eq!(txn.rollback_to(&inner), Err(Error::UnknownSavepoint));
    txn.rollback_to(&outer)?;
    txn.put(3, 3)?;
    txn.commit()?;
    assert_eq!(keys(store.begin().scan(..)), [3]);
    assert_eq!(store.tracked_keys(), 1);
    Ok(())
}

#[test]
fn run_passes_an_own_error_through_and_commits_nothing() {
    let (store, mut attempts) = (Store::new(), 0);
    let outcome: Result<(), Box<dyn std::error::Error>> = store.run(|txn| {
        attempts += 1;
        txn.put(1, 1)?;
        Err("no funds".into())
    });
    assert_eq!(outcome.unwrap_err().to_string(), "no funds");
    assert_eq!((attempts, store.tracked_keys()), (1, 0));
}

#[test]
fn run_retries_a_conflict_and_returns_the_last_attempts_value() {
    watched(|| {
        let (store, mut attempts) = (Store::new(), 0);
        let seen = store.run(|txn| {
            attempts += 1;
            let seen = txn.get(&'k')?;
            if attempts <= 20 {
                let mut rival =
                    thread::scope(|scope| scope.spawn(|| store.begin()).join().unwrap());
                rival.put('k', attempts)?;
                rival.commit()?;
            }
            txn.put('k', 0).map(|()| seen)
        });
        assert_eq!(seen, Ok(Some(20)));
        assert_eq!(store.stats().aborts, 20);
    });
}

#[test]
fn keys_with_one_hash_stay_apart() -> Result<(), Error> {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Clashing(u8);

    impl Hash for Clashing {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    let store = Store::new();
    let mut txns = Vec::from_iter((0..40).map(|_| store.begin()));
    for (key, txn) in (0..).zip(&mut txns) {
        assert_eq!(txn.try_get_for_update(&Clashing(key))?, None);
        txn.put(Clashing(key), key)?;
    }
    txns.into_iter().try_for_each(|txn| txn.commit())?;
    store.run(|txn| (1..40).try_for_each(|key| txn.delete(&Clashing(key))))?;
    assert_eq!(
        Vec::from_iter(store.begin().scan(..)),
        [Ok((Clashing(0), 0))]
    );
    assert_eq!(store.begin().get(&Clashing(0))?, Some(0));
    assert_empty_graph(store.stats());
    Ok(())
}

#[test]
fn a_transaction_outlives_its_store() -> Result<(), Error> {
    let mut txn = Store::new().begin();
    txn.put(1, 1)?;
    assert_eq!(txn.get(&1)?, Some(1));
    txn.commit()
}
