//! A panic at any call of the user's code leaves no commit or rollback done in only some tables.

use std::cell::Cell;

use sgt_scheduler::database::Reader;
use sgt_scheduler::{Database, Table};

use super::fuse::{Method, Touchy, at_every_call, lit};
use crate::support::assert_empty_graph;
use crate::support::watchdog::watched;

type Tables = [Table<(Touchy, u8), Touchy>; 2];

/// Two tables, each with the value 0 at the keys 0 and 1.
fn open() -> (Database, Tables) {
    let db = Database::new();
    let tables = ["a", "b"].map(|name| db.table(name).unwrap());
    for (table, key) in tables.iter().flat_map(|table| [(table, 0), (table, 1)]) {
        db.put(table, (Touchy(key), 0), Touchy(0)).unwrap();
    }
    (db, tables)
}

fn values(tables: &Tables, txn: &mut impl Reader) -> [Vec<u32>; 2] {
    tables.each_ref().map(|table| {
        let scan = table.scan_by_first(txn, Touchy(0)..Touchy(9));
        scan.map_with(|_, value| value.0)
            .map(Result::unwrap)
            .collect()
    })
}

fn commit_scenario(with_readers: bool) {
    let (db, tables) = open();
    let (before, after) = ([[0, 0], [0, 0]], [[1, 2], [1, 2]]);
    let mut readers = with_readers.then(|| (db.begin(), db.begin_read_only()));
    if let Some((plain, _)) = &mut readers {
        assert_eq!(values(&tables, plain), before);
    }
    let has_returned = Cell::new(false);
    lit(|| {
        let mut txn = db.begin();
        for table in &tables {
            table.put(&mut txn, (Touchy(0), 0), Touchy(1)).unwrap();
            table.delete(&mut txn, &(Touchy(1), 0)).unwrap();
            table.put(&mut txn, (Touchy(2), 0), Touchy(2)).unwrap();
        }
        assert_eq!(values(&tables, &mut txn), after);
        txn.commit().unwrap();
        has_returned.set(true);
    });
    if let Some((mut plain, mut declared)) = readers {
        lit(|| values(&tables, &mut declared));
        assert_eq!(
            [values(&tables, &mut plain), values(&tables, &mut declared)],
            [before; 2]
        );
        lit(|| plain.commit().unwrap());
        lit(|| drop(declared));
    }
    assert_empty_graph(db.stats());
    let found = values(&tables, &mut db.begin());
    assert!(
        found == after || (found == before && !has_returned.get()),
        "half a commit: {found:?}"
    );
}

#[test]
fn in_a_commit_to_two_tables() {
    use Method::{Clone, Compare, Debug, Drop, Hash};
    for with_readers in [false, true] {
        watched(move || {
            at_every_call(&[Clone, Hash, Compare, Debug, Drop], || {
                commit_scenario(with_readers)
            })
        });
    }
}

#[test]
fn in_a_rollback_of_two_tables() {
    at_every_call(&[Method::Drop], || {
        let (db, tables) = open();
        let mut txn = db.begin();
        let savepoint = txn.savepoint();
        for table in &tables {
            table.put(&mut txn, (Touchy(0), 0), Touchy(1)).unwrap();
        }
        lit(|| txn.rollback_to(&savepoint).unwrap());
        assert_eq!(values(&tables, &mut txn), [[0, 0], [0, 0]]);
    });
}
