//! What a row costs: to keep, to scan and to add.

use std::collections::BTreeMap;

use sgt_scheduler::{Database, Options, Store};

use crate::meter::{Counted, alone, bytes_in_use, cost_of};

/// The bytes that `fill`'s result holds.
fn bytes_of<T>(fill: impl FnOnce() -> T) -> usize {
    let (idle, _filled) = (bytes_in_use(), fill());
    bytes_in_use() - idle
}

#[test]
fn a_table_takes_as_much_as_a_store_and_not_much_more_than_a_btree() {
    let _alone = alone();
    let rows = || (0..50_000_u64).map(|row| ((row / 100, row), [row; 4]));
    let options = || Options::new().ordered_index(true);
    let map = bytes_of(|| {
        let mut map = BTreeMap::new();
        rows().for_each(|(key, value)| _ = map.insert(key, value));
        map
    });
    let store = bytes_of(|| {
        let store = Store::with_options(options());
        rows().for_each(|(key, value)| store.put(key, value).unwrap());
        store
    });
    let table = bytes_of(|| {
        let db = Database::with_options(options());
        let table = db.table("rows").unwrap();
        rows().for_each(|(key, value)| db.put(&table, key, value).unwrap());
        db
    });
    assert!(
        table * 20 < store * 21 && store * 10 < map * 14,
        "{map} {store} {table}"
    );
}

#[test]
fn only_a_table_that_is_scanned_is_sorted() {
    let _alone = alone();
    let db = Database::new();
    let [large, empty] = ["large", "empty"].map(|name| db.table::<Counted, ()>(name).unwrap());
    let fill =
        |keys: std::ops::Range<u32>| keys.for_each(|key| db.put(&large, Counted(key), ()).unwrap());
    fill(0..5000);
    let [comparisons, _] = cost_of(|| {
        assert_eq!(empty.first(&mut db.begin()), Ok(None));
        fill(5000..10_000);
    });
    // A lookup compares keys only if their hashes are alike. Sorting takes one for each key, at
    // least.
    assert!(comparisons < 2500, "{comparisons} comparisons");
}

#[test]
fn a_scan_allocates_nothing_for_each_row_and_compares_few() {
    let _alone = alone();
    let store = Store::from_iter((0..30_000).map(|key| (Counted(key), ())));
    store.begin().scan(..).count();
    let [comparisons, bytes] =
        cost_of(|| assert_eq!(store.begin().scan(..).try_count(), Ok(30_000)));
    assert!(
        comparisons < 15_000 && bytes < 30_000,
        "{comparisons} comparisons, {bytes} bytes"
    );
}

/// What an insert allocates beyond its row is a shard of the hash index that doubles.
#[test]
fn a_growing_store_does_not_move_all_its_rows_at_once() {
    const BATCH: u32 = 2000;
    let _alone = alone();
    let store = Store::new();
    let mut bytes = Vec::from_iter((0..150).map(|batch| {
        let keys = batch * BATCH..(batch + 1) * BATCH;
        cost_of(|| keys.for_each(|key| store.put(key, ()).unwrap()))[1]
    }));
    bytes.sort_unstable();
    let (median, worst) = (bytes[bytes.len() / 2], bytes[bytes.len() - 1]);
    assert!(worst < 5 * median, "{median} bytes, and at worst {worst}");
}
