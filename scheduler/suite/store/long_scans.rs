//! Scans that span many leaves of the ordered index.

use std::collections::BTreeMap;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::store::Reader;
use sgt_scheduler::{Error, Isolation, Options, Store};

#[test]
fn a_long_scan_of_a_snapshot_matches_the_map_from_both_ends_while_keys_change() {
    const KEYS: u32 = 1500;
    let mut rng = SmallRng::seed_from_u64(7);
    let store = Store::new();
    let mut model = BTreeMap::new();
    let change = |rng: &mut SmallRng, model: &mut BTreeMap<u32, u32>| {
        let key = rng.random_range(0..KEYS);
        let value = rng.random_bool(0.6).then(|| rng.random());
        store.run(|txn| txn.update(&key, |_| value)).unwrap();
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    };
    (0..2 * KEYS).for_each(|_| change(&mut rng, &mut model));
    for round in 0..60 {
        let (seen, mut reader) = (model.clone(), store.begin_read_only());
        let range = rng.random_range(0..KEYS / 3)..rng.random_range(KEYS / 3..KEYS);
        let mut expected = seen.range(range.clone()).map(|(&key, &value)| (key, value));
        let mut scan = reader.scan(range);
        let share_from_back = [0.0, 0.003, 0.05][round % 3];
        loop {
            change(&mut rng, &mut model);
            let (found, wanted) = match rng.random_bool(share_from_back) {
                true => (scan.next_back(), expected.next_back()),
                false => (scan.next(), expected.next()),
            };
            assert_eq!(found, wanted.map(Ok), "round {round}");
            if wanted.is_none() {
                break;
            }
        }
        assert_eq!((scan.next(), scan.next_back()), (None, None));
    }
    assert_eq!(store.tracked_keys(), model.len());
}

#[test]
fn a_long_cursor_matches_the_map_while_its_transaction_and_others_write() -> Result<(), Error> {
    const KEYS: u32 = 900;
    let mut rng = SmallRng::seed_from_u64(8);
    for round in 0..40 {
        let mut model = BTreeMap::from_iter((0..KEYS).step_by(2).map(|key| (key, 0)));
        let store = Store::from_iter(model.clone());
        let mut txn = store.begin();
        // Every later commit follows the transaction, which therefore sees none of them.
        txn.get(&KEYS)?;
        store.put(KEYS, 0)?;
        let mut left = rng.random_range(0..KEYS / 3)..rng.random_range(KEYS / 2..KEYS);
        let mut cursor = txn.cursor(left.clone());
        let (share_from_back, share_of_writes) =
            ([0.0, 0.02, 1.0][round % 3], [0.02, 0.6][round % 2]);
        loop {
            let (key, value) = (rng.random_range(0..KEYS), rng.random_bool(0.5).then_some(1));
            if rng.random_bool(share_of_writes) {
                match value {
                    Some(value) => txn.put(key, value).map(|()| model.insert(key, value))?,
                    None => txn.delete(&key).map(|()| model.remove(&key))?,
                };
            } else if rng.random_bool(share_of_writes) {
                store.run(|other| other.update(&key, |_| value.map(|_| 2)))?;
            }
            let mut expected = model.range(left.clone()).map(|(&key, &value)| (key, value));
            let is_from_back = rng.random_bool(share_from_back);
            let (found, wanted) = match is_from_back {
                true => (cursor.next_back(&mut txn)?, expected.next_back()),
                false => (cursor.next(&mut txn)?, expected.next()),
            };
            assert_eq!(found, wanted, "round {round}");
            match (found, is_from_back) {
                (Some((key, _)), true) => left.end = key,
                (Some((key, _)), false) => left.start = key + 1,
                (None, _) => break,
            }
        }
    }
    Ok(())
}

/// A store whose even keys below 600 have rows, each of which an earlier scan has read.
fn scanned_before(options: Options) -> Result<Store<u32, ()>, Error> {
    let store = Store::with_options(options);
    store.run(|txn| (0..300).try_for_each(|key| txn.put(2 * key, ())))?;
    assert_eq!(store.run(|txn| txn.scan(..).try_count())?, 300);
    Ok(store)
}

#[test]
fn a_write_follows_a_scan_exactly_if_its_key_was_passed() -> Result<(), Error> {
    let mut rng = SmallRng::seed_from_u64(9);
    for round in 0..40 {
        let store = scanned_before(Options::new().isolation(Isolation::Serializable))?;
        let (mut txn, [front, back]) = (store.begin(), [(); 2].map(|()| rng.random_range(1..140)));
        let mut cursor = txn.cursor(10..590);
        // The end that goes last is still on its leg if the cursor stays open.
        let is_front_last = round % 4 < 2;
        for is_front in [!is_front_last, is_front_last] {
            match is_front {
                true => (0..front).try_for_each(|_| cursor.next(&mut txn).map(drop))?,
                false => (0..back).try_for_each(|_| cursor.next_back(&mut txn).map(drop))?,
            }
        }
        let _still_open = (round % 2 == 0).then_some(cursor);
        let passed = [10..=8 + 2 * front, 590 - 2 * back..=589];
        let ends = passed
            .iter()
            .flat_map(|stretch| [*stretch.start(), *stretch.end()]);
        let mut keys = Vec::from_iter(ends.flat_map(|end| end - 2..=end + 2));
        keys.sort_unstable();
        keys.dedup();
        for key in keys {
            let before = store.stats().retained;
            match key % 4 == 0 {
                true => store.run(|other| other.delete(&key))?,
                false => store.put(key, ())?,
            }
            let is_passed = passed.iter().any(|stretch| stretch.contains(&key));
            let has_edge = store.stats().retained > before;
            assert_eq!(has_edge, is_passed, "key {key} beside {passed:?}");
        }
    }
    Ok(())
}

#[test]
fn an_overwrite_follows_each_scan_since_the_last() -> Result<(), Error> {
    let store = scanned_before(Options::new().isolation(Isolation::Serializable))?;
    let mut forgotten = store.begin();
    forgotten.get(&1)?;
    for _ in 0..3 {
        // The scanner is retained, and follows `skewed`, whose write would have to follow the scan.
        let mut skewed = store.begin();
        skewed.get(&1)?;
        store.run(|txn| txn.scan(100..200).try_count().and(txn.put(1, ())))?;
        skewed.put(150, ())?;
        assert!(matches!(skewed.commit(), Err(Error::Conflict(_))));
        store.put(150, ())?;
    }
    Ok(())
}

#[test]
fn a_slow_overwrite_meets_the_stamp_of_a_scan_and_only_where_it_passed() -> Result<(), Error> {
    for (key, is_passed) in [(98, false), (100, true), (198, true), (200, false)] {
        let store = scanned_before(Options::new())?;
        let mut slow = store.begin();
        slow.get(&0)?;
        store.put(0, ())?;
        store.run(|txn| txn.scan(100..).take(50).try_for_each(|row| row.map(drop)))?;
        assert_eq!(store.stats().retained, 1, "the scan is contracted");
        slow.put(key, ())?;
        assert_eq!(slow.commit().is_err(), is_passed, "key {key}");
    }
    Ok(())
}

#[test]
fn map_with_clones_nothing_and_shows_each_row_once() -> Result<(), Error> {
    struct Unique(u32);
    impl Clone for Unique {
        fn clone(&self) -> Self {
            panic!("row {} was cloned", self.0)
        }
    }
    let store = Store::from_iter((0..200).map(|key| (key, Unique(key))));
    let (mut txn, mut snapshot, mut shown) = (store.begin(), store.begin_read_only(), Vec::new());
    txn.put(100, Unique(1000))?;
    txn.delete(&101)?;
    let last_first = txn
        .scan(99..103)
        .map_with(|key, value| shown.push((*key, value.0)))
        .rev();
    assert_eq!(last_first.count(), 3);
    assert_eq!(shown, [(102, 102), (100, 1000), (99, 99)]);
    txn.commit()?;
    let values = snapshot.scan(..).map_with(|_, value| value.0);
    assert!(values.eq((0..200).map(Ok)));
    Ok(())
}

#[test]
fn a_get_during_a_scan_is_a_read_of_the_same_transaction() -> Result<(), Error> {
    let store = Store::from_iter((0..200).map(|key| (key, key)));
    let mut snapshot = store.begin_read_only();
    let mut scan = snapshot.scan(..100);
    while let Some((key, _)) = scan.next().transpose()? {
        store.put(key + 100, 0)?;
        assert_eq!(scan.lookup(&(key + 100))?, Some(key + 100));
    }
    let mut txn = store.begin();
    txn.scan(..1).lookup(&150)?;
    store.put(150, 1)?;
    txn.put(150, 2)?;
    assert!(matches!(txn.commit(), Err(Error::Conflict(_))));
    Ok(())
}
