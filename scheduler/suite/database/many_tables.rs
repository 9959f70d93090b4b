//! Transactions that span tables.

use std::collections::BTreeMap;
use std::thread;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::{Database, Error, Table};

use crate::support::assert_empty_graph;
use crate::support::watchdog::watched;

fn tables(db: &Database, count: usize) -> Vec<Table<u8, u32>> {
    Vec::from_iter((0..count).map(|number| db.table(&number.to_string()).unwrap()))
}

#[test]
fn a_commit_to_thousands_of_tables_fits_a_small_stack() {
    let commit_twice = || {
        let db = Database::new();
        let tables = tables(&db, 2000);
        db.run(|txn| tables.iter().try_for_each(|table| table.put(txn, 0, 1)))?;
        let mut before = db.begin_read_only();
        db.run(|txn| {
            tables
                .iter()
                .rev()
                .try_for_each(|table| table.put(txn, 0, 2))
        })?;
        for table in &tables {
            assert_eq!(
                (table.get(&mut before, &0)?, db.get(table, &0)?),
                (Some(1), Some(2))
            );
        }
        drop(before);
        assert_eq!(db.tracked_keys(), 2000);
        Ok::<_, Error>(())
    };
    let small = thread::Builder::new()
        .stack_size(256 << 10)
        .spawn(commit_twice);
    assert_eq!(small.unwrap().join().unwrap(), Ok(()));
}

#[test]
fn savepoints_hold_for_tables_that_are_first_used_after_them() -> Result<(), Error> {
    let (db, mut rng) = (Database::new(), SmallRng::seed_from_u64(3));
    let (tables, mut model) = (tables(&db, 6), BTreeMap::new());
    for _ in 0..200 {
        let (mut txn, mut savepoints) = (db.begin(), Vec::new());
        for value in 0..12 {
            let chosen = rng.random_range(0..savepoints.len().max(1));
            match rng.random_range(0..8) {
                0 | 1 => savepoints.push((txn.savepoint(), model.clone())),
                2 | 3 if !savepoints.is_empty() => {
                    savepoints.truncate(chosen + 1);
                    txn.rollback_to(&savepoints[chosen].0)?;
                    model = savepoints[chosen].1.clone();
                }
                4 if !savepoints.is_empty() => drop(savepoints.remove(chosen)),
                _ => {
                    let (table, key) = (rng.random_range(0..tables.len()), rng.random_range(0..2));
                    tables[table].put(&mut txn, key, value)?;
                    model.insert((table, key), value);
                }
            }
        }
        txn.commit()?;
        let (mut txn, mut found) = (db.begin(), BTreeMap::new());
        for (number, table) in tables.iter().enumerate() {
            for row in table.scan(&mut txn, ..) {
                row.map(|(key, value)| found.insert((number, key), value))?;
            }
        }
        assert_eq!(found, model);
    }
    Ok(())
}

#[test]
fn merges_into_tables_in_opposite_orders_all_count() {
    watched(|| {
        let db = Database::new();
        let mut tables = tables(&db, 3);
        thread::scope(|scope| {
            for _ in 0..2 {
                tables.reverse();
                let (db, tables) = (&db, tables.clone());
                let add_one = |txn: &mut _, table: &Table<u8, u32>| {
                    table.merge(txn, 0, |old| old.unwrap_or(&0) + 1)
                };
                scope.spawn(move || {
                    for _ in 0..2000 {
                        (db.run(|txn| tables.iter().try_for_each(|table| add_one(txn, table))))
                            .unwrap();
                    }
                });
            }
        });
        assert!(
            tables
                .iter()
                .all(|table| db.get(table, &0) == Ok(Some(4000)))
        );
        assert_empty_graph(db.stats());
    });
}

#[test]
fn a_scan_reads_other_tables_for_its_transaction() -> Result<(), Error> {
    let db = Database::new();
    let [orders, lines] = <[_; 2]>::try_from(tables(&db, 2)).unwrap();
    db.run(|txn| (0..100).try_for_each(|key| orders.put(txn, key, 0).and(lines.put(txn, key, 1))))?;
    let (mut txn, mut joined) = (db.begin_read_only(), 0);
    let mut scan = orders.scan(&mut txn, ..).map_with(|&key, _| key);
    while let Some(key) = scan.next().transpose()? {
        db.put(&lines, key, 2)?;
        assert_eq!(lines.get(&mut scan, &key)?, Some(1));
        joined += lines
            .scan(&mut scan, ..=key)
            .map_with(|_, value| *value)
            .sum::<Result<u32, _>>()?;
    }
    assert_eq!(
        lines.first(&mut orders.scan(&mut scan, ..).keys())?,
        Some((0, 1))
    );
    assert_eq!(joined, (1..=100).sum());
    Ok(())
}
