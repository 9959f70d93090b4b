//! What a database has that a store does not.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use futures::FutureExt;
use sgt_scheduler::database::Reader;
use sgt_scheduler::{Bounds, Database, Error, Options};

use crate::support::assert_empty_graph;
use crate::support::executors::Executor;

#[test]
fn tables_of_one_type_keep_their_keys_apart() -> Result<(), Error> {
    for is_strong in [false, true] {
        let db = Database::with_options(Options::new().strong_hashing(is_strong));
        let tables = ["a", "b", "c"].map(|name| db.table::<String, char>(name).unwrap());
        for (table, value) in tables.iter().zip('a'..) {
            db.run(|txn| {
                ["", "k1", "k2"]
                    .iter()
                    .try_for_each(|key| table.put(txn, key.to_string(), value))
            })?;
        }
        let (middle, txn) = (db.table::<String, char>("b")?, &mut db.begin());
        assert_eq!(middle.first(txn)?, Some((String::new(), 'b')));
        assert_eq!(middle.last(txn)?, Some(("k2".to_owned(), 'b')));
        let keys = middle.scan(txn, Bounds::prefix("k")).keys().rev();
        assert_eq!(Result::<Vec<_>, _>::from_iter(keys)?, ["k2", "k1"]);
        assert_eq!(middle.remove(txn, "k1")?, Some('b'));
        assert_eq!(middle.delete_range(txn, ..)?, 2);
        assert_eq!(
            tables.each_ref().map(|table| table.scan(txn, ..).count()),
            [3, 0, 3]
        );
        assert_eq!(db.remove(&tables[2], "k1")?, Some('c'));
        assert_eq!(db.tracked_keys(), 9, "the deletion is retained");
    }
    Ok(())
}

#[test]
fn a_cycle_names_each_key_with_its_table() -> Result<(), Error> {
    let db = Database::new();
    let (users, orders) = (
        db.table::<u64, ()>("users")?,
        db.table::<(u64, u64), ()>("or\"ders\n")?,
    );
    let (mut first, mut second) = (db.begin(), db.begin());
    users.contains_key(&mut first, &7)?;
    orders.put(&mut first, (7, 1), ())?;
    orders.scan(&mut second, ..).try_count()?;
    users.put(&mut second, 7, ())?;
    first.commit()?;
    let expected = r#"T2 aborted: it would close a cycle
  T2 before T1: read-write on or\"ders\n[(7, 1)]
  T1 before T2: read-write on users[7] (refused)"#;
    assert_eq!(second.commit().unwrap_err().to_string(), expected);
    Ok(())
}

#[test]
fn a_name_has_one_pair_of_types() {
    let db = Database::new();
    db.table::<u64, u8>("users").unwrap();
    let errors = [
        db.table::<u32, u8>("users").unwrap_err(),
        db.table::<u64, i8>("users").unwrap_err(),
    ];
    for error in errors {
        assert_eq!(
            error.to_string(),
            r#"the table "users" is already open with the types (u64, u8)"#
        );
    }
}

#[test]
fn every_call_refuses_a_table_of_another_database() -> Result<(), Error> {
    let (db, other) = (Database::new(), Database::new());
    let (own, table) = (
        db.table::<u64, u8>("users")?,
        other.table::<u64, u8>("users")?,
    );
    let mut txn = db.begin();
    let t = &mut txn;
    let errors = [
        table.get(t, &1).err(),
        table.contains_key(t, &1).err(),
        table.get_for_update(t, &1).err(),
        table
            .get_for_update_async(t, &1)
            .now_or_never()
            .unwrap()
            .err(),
        table.put(t, 1, 1).err(),
        table.delete(t, &1).err(),
        table.delete_range(t, ..).err(),
        table.scan(t, ..).try_count().err(),
        table.last(t).err(),
        table.cursor(t, ..).next(t).err(),
        db.get(&table, &1).err(),
        db.put(&table, 1, 1).err(),
    ];
    for error in errors {
        assert_eq!(
            error.unwrap().to_string(),
            r#"the table "users" belongs to another database"#
        );
    }
    own.put(t, 1, 2)?;
    txn.commit()?;
    assert_eq!((db.get(&own, &1)?, other.get(&table, &1)?), (Some(2), None));
    Ok(())
}

#[test]
fn a_weigher_counts_old_values_and_all_go_with_the_database() -> Result<(), Error> {
    let (db, token) = (Database::new(), Arc::new(()));
    let table = db
        .table::<u64, (Arc<()>, usize)>("heavy")?
        .weighed_by(|_, value| value.1);
    db.put(&table, 1, (Arc::clone(&token), 1 << 20))?;
    let mut reader = db.begin();
    table.get(&mut reader, &1)?;
    db.put(&table, 1, (Arc::clone(&token), 0))?;
    assert!((1 << 20..2 << 20).contains(&db.stats().retained_bytes));
    drop((reader, db));
    assert_eq!(Arc::strong_count(&token), 1);
    Ok(())
}

#[test]
fn every_async_call_can_be_spawned() {
    for executor in Executor::all() {
        let db = Database::new();
        let table = db
            .table::<&'static str, Arc<dyn Fn() -> u8 + Send + Sync>>("calls")
            .unwrap();
        let task = async move {
            db.put_async(&table, "one", Arc::new(|| 1)).await?;
            db.run_async(async |txn| {
                let one = table.remove_async(txn, &"one").await?;
                table.update_async(txn, &"two", |_| one).await?;
                let mut scan = table.scan(txn, ..);
                std::future::ready(()).await;
                scan.next().transpose()
            })
            .await?;
            let count = db
                .run_read_only_async(async |txn| table.scan(txn, ..).try_count())
                .await?;
            let found = db.get_async(&table, &"two").await?.map(|call| call());
            let removed = db.remove_async(&table, &"two").await?.map(|call| call());
            db.flush_async().await?;
            assert_empty_graph(db.stats());
            Ok::<_, Error>((count, found, removed))
        };
        assert_eq!(executor.run([task.boxed()]), [Ok((1, Some(1), Some(1)))]);
    }
}

#[test]
fn a_range_of_first_parts_holds_exactly_their_pairs_and_sees_their_phantoms() -> Result<(), Error> {
    let bounds = || {
        (0..5)
            .flat_map(|first| [Included(first), Excluded(first)])
            .chain([Unbounded])
    };
    let ranges = Vec::from_iter(bounds().flat_map(|start| bounds().map(move |end| (start, end))));
    for (index, (&range, inserted)) in ranges
        .iter()
        .flat_map(|range| (0..5).map(move |first| (range, first)))
        .enumerate()
    {
        let db = Database::new();
        let [_, table, _] = ["a", "b", "c"].map(|name| {
            let table = db.table::<(u8, u8), ()>(name).unwrap();
            [(1, 0), (1, 255), (3, 7)]
                .into_iter()
                .for_each(|key| db.put(&table, key, ()).unwrap());
            table
        });
        // Enough scans for the transaction's ranges to be joined.
        let (mut reader, scanned) = (db.begin(), [range, ranges[index * 7 % ranges.len()]]);
        for range in scanned.repeat(4) {
            let expected = [(1, 0), (1, 255), (3, 7)]
                .into_iter()
                .filter(|key| range.contains(&key.0));
            let txn: &mut dyn Reader = &mut reader;
            assert!(
                table
                    .scan_by_first(txn, range)
                    .keys()
                    .map(Result::unwrap)
                    .eq(expected.clone())
            );
            let last = table.cursor_by_first(txn, range).next_back(txn)?;
            assert_eq!(last.map(|entry| entry.0), expected.clone().next_back());
        }
        db.put(&table, (inserted, 9), ())?;
        let is_phantom = scanned.iter().any(|range| range.contains(&inserted));
        assert_eq!(
            db.stats().retained,
            usize::from(is_phantom),
            "{scanned:?} {inserted}"
        );
    }
    Ok(())
}
