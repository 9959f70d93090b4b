//! Files that cannot be opened, and one that always must be.

use std::collections::BTreeMap;
use std::fs;
use std::net::IpAddr;

use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize};
use sgt_durable::{Database, Error};
use sgt_scheduler::Options;

use crate::disk::Disk;
use crate::ledger::Ledger;

/// The error of opening these bytes, which must stay as they are.
#[track_caller]
fn refusal(bytes: &[u8]) -> sgt_scheduler::Error {
    let disk = Disk::holding(bytes.to_vec());
    let error = disk.open().unwrap_err();
    assert!(disk.bytes() == bytes, "{error}, and the file has changed");
    error
}

fn redb_file(table: &str, key: &str, value: u64) -> Vec<u8> {
    redb_files(&[table], key, value).1
}

/// The file as a crash would leave it, and once it is closed.
fn redb_files(tables: &[&str], key: &str, value: u64) -> (Vec<u8>, Vec<u8>) {
    let disk = Disk::default();
    let db = redb::Builder::new()
        .create_with_backend(disk.clone())
        .unwrap();
    let txn = db.begin_write().unwrap();
    for table in tables {
        let mut table = txn
            .open_table(TableDefinition::<&str, u64>::new(table))
            .unwrap();
        table.insert(key, value).unwrap();
    }
    txn.commit().unwrap();
    let crashed = disk.bytes();
    drop(db);
    (crashed, disk.bytes())
}

fn ledger_file() -> Vec<u8> {
    let disk = Disk::default();
    let ledger = Ledger::new(disk.open().unwrap()).unwrap();
    (0..10).for_each(|step| _ = ledger.append(step % 2).unwrap());
    drop(ledger);
    disk.bytes()
}

#[test]
fn a_foreign_file_is_left_alone() {
    let texts = [
        &b"x"[..],
        b"sgt: notes\n",
        &[0; 4096],
        &b"SQLite format 3\0".repeat(300),
    ];
    let of_redb = [
        redb_file("users", "format", 1),
        redb_file("sgt", "other", 1),
        redb_file("sgt", "format", 0),
        redb_files(&["users"], "format", 1).0,
    ];
    for bytes in texts.into_iter().chain(of_redb.iter().map(Vec::as_slice)) {
        assert!(matches!(Error::of(&refusal(bytes)), Some(Error::Foreign)));
    }
}

#[test]
fn so_is_one_of_a_newer_format() {
    for bytes in <[_; 2]>::from(redb_files(&["sgt"], "format", 3)) {
        assert_eq!(
            refusal(&bytes).to_string(),
            "the database file has format 3, and this release reads up to 2"
        );
    }
    let error = refusal(&redb_files(&["sgt", "sgt.later"], "format", 2).1);
    assert!(matches!(
        Error::of(&error),
        Some(Error::NewerFormat { found: 2, .. })
    ));
}

/// The row is in the last commit or in an earlier one, and a write or the opening of its table
/// meets it.
#[test]
fn a_byte_that_changes_while_the_file_is_open_never_gets_a_fresh_checksum() {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    let filler = db.table::<u16, String>("filler").unwrap();
    db.run(|txn| (0..9000).try_for_each(|key| filler.put(txn, key, "x".repeat(3000))))
        .unwrap();
    drop(db);
    for (is_in_last_commit, is_met_by_write) in [(false, true), (true, true), (false, false)] {
        let disk = Disk::holding(disk.bytes());
        let mut db = disk.open().unwrap();
        let put = |db: &Database, table, key: u8, text: &str| {
            db.put(&db.table(table)?, key, text.to_owned())
        };
        // After these, redb leaves the commit before the last one whole, and could go back to it.
        (0..3).for_each(|key| put(&db, "other", key, "").unwrap());
        put(&db, "accounts", 1, "balance=1000").unwrap();
        if !is_in_last_commit {
            put(&db, "other", 1, "").unwrap();
        }
        if !is_met_by_write {
            drop(db);
            db = disk.open().unwrap();
        }
        // Reading it pushes everything else out of redb's cache.
        db.table::<u16, String>("filler").unwrap();
        assert!(disk.replace(b"balance=1000", b"balance=9000") > 0);
        let neighbour = put(&db, "accounts", 2, "").unwrap_err();
        drop(db);
        for error in [neighbour, disk.open().unwrap_err()] {
            assert!(
                matches!(Error::of(&error), Some(Error::Damaged { .. })),
                "{error}"
            );
        }
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused_or_whole() {
    let bytes = ledger_file();
    let used = bytes.iter().rposition(|&byte| byte == b'x').unwrap();
    for length in [9, 100, 320, 512, 4096]
        .into_iter()
        .chain((5000..used).step_by(2048))
    {
        let disk = Disk::holding(bytes[..length].to_vec());
        match disk.open() {
            Ok(db) => assert_eq!(Ledger::new(db).unwrap().check([5, 5]), Ok([5, 5])),
            Err(error) => assert!(
                matches!(Error::of(&error), Some(Error::Damaged { .. }))
                    && disk.bytes() == bytes[..length],
                "{length}: {error}"
            ),
        }
    }
}

#[test]
fn a_changed_bit_is_refused_or_harmless() {
    let (bytes, mut refused) = (ledger_file(), 0);
    let in_use =
        (320..bytes.len()).filter(|&at| bytes[at] != 0 && (bytes[at] != b'x' || at % 100 == 0));
    let in_header = (0..320)
        .map(|at| (at, at % 8))
        .chain((0..8).map(|bit| (9, bit)));
    for (at, bit) in in_header.chain(in_use.step_by(11).map(|at| (at, at % 8))) {
        let mut damaged = bytes.clone();
        damaged[at] ^= 1 << bit;
        let disk = Disk::holding(damaged.clone());
        match disk.open() {
            Ok(db) => {
                let entries = db.table::<(usize, u64), (u64, String)>("entries").unwrap();
                assert!(
                    entries
                        .scan(&mut db.begin(), ..)
                        .all(|row| row.unwrap().1.1 == "x".repeat(1500))
                );
                assert_eq!(
                    Ledger::new(db).unwrap().check([5, 5]),
                    Ok([5, 5]),
                    "at {at}"
                );
            }
            Err(error) => {
                assert!(
                    matches!(
                        Error::of(&error),
                        Some(Error::Damaged { .. } | Error::Foreign)
                    ),
                    "at {at}: {error}"
                );
                assert!(
                    disk.bytes() == damaged,
                    "at {at}: {error}, and the file has changed"
                );
                refused += 1;
            }
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn a_file_has_one_opener_until_its_last_transaction_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    fs::write(&path, "").unwrap();
    let db = Database::open_with(&path, Options::new().acknowledge_early(true)).unwrap();
    let (table, mut txn) = (db.table::<u8, u8>("").unwrap(), db.begin());
    assert!(redb::Database::open(&path).is_err());
    drop(db);
    assert!(matches!(
        Error::of(&Database::open(&path).unwrap_err()),
        Some(Error::InUse)
    ));
    table.put(&mut txn, 1, 2).unwrap();
    txn.commit().unwrap();
    let db = Database::open(&path).unwrap();
    assert_eq!(db.get(&db.table::<u8, u8>("").unwrap(), &1), Ok(Some(2)));
}

#[test]
fn a_path_that_cannot_be_opened_is_named() {
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path().to_owned(), folder.path().join("no/such/db")] {
        let error = Database::open(&path).unwrap_err();
        assert!(
            matches!(Error::of(&error), Some(Error::Io(_)))
                && error.to_string().contains(path.to_str().unwrap())
        );
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Payment {
    Cash,
    Card { last_digits: u16 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    note: Option<String>,
    price: f64,
    serial: i128,
    payments: Vec<Payment>,
    counts: BTreeMap<u8, bool>,
}

#[test]
fn the_sample_of_format_1_opens_whole() {
    let order = Order {
        note: Some("thé".to_owned()),
        price: 2.5,
        serial: i128::MIN,
        payments: vec![Payment::Cash, Payment::Card { last_digits: 1234 }],
        counts: BTreeMap::from([(3, true)]),
    };
    let db = Disk::holding(include_bytes!("../format-1.sgt").to_vec())
        .open()
        .unwrap();
    assert_eq!(db.table_names().unwrap(), ["names", "orders"]);
    let (orders, names) = (
        db.table::<(u64, i32), Order>("orders").unwrap(),
        db.table::<String, u64>("names").unwrap(),
    );
    let txn = &mut db.begin();
    assert_eq!(Vec::from_iter(orders.scan(txn, ..)), [Ok(((7, -1), order))]);
    let expected = BTreeMap::from_iter((0..300).map(|number| (format!("name {number}"), number)));
    assert!(names.scan(txn, ..).map(Result::unwrap).eq(expected));
}

pub(crate) fn format_of(bytes: Vec<u8>) -> u64 {
    let redb = redb::Builder::new()
        .create_with_backend(Disk::holding(bytes))
        .unwrap();
    let meta = redb
        .begin_read()
        .unwrap()
        .open_table(TableDefinition::<&str, u64>::new("sgt"));
    meta.unwrap().get("format").unwrap().unwrap().value()
}

#[test]
fn a_file_of_format_1_keeps_it_until_its_first_commit() {
    let disk = Disk::holding(include_bytes!("../format-1.sgt").to_vec());
    let names = |db: &Database| db.table::<String, u64>("names").unwrap();
    names(&disk.open().unwrap());
    assert_eq!(format_of(disk.bytes()), 1);
    let db = disk.open().unwrap();
    db.put(&names(&db), "name 7".to_owned(), 70).unwrap();
    assert_eq!(format_of(disk.bytes()), 2);
    drop(db);
    let db = disk.open().unwrap();
    assert_eq!(db.get(&names(&db), "name 7"), Ok(Some(70)));
    assert_eq!(names(&db).scan(&mut db.begin(), ..).try_count(), Ok(300));
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Peer {
    Known {
        address: IpAddr,
        nickname: Option<Option<String>>,
    },
}

#[test]
fn the_sample_of_format_2_opens_whole() {
    let (address, nickname) = (IpAddr::from([192, 0, 2, 1]), Some(None));
    let peer = (Some(Some(())), Peer::Known { address, nickname });
    let counts = [(None, u128::MAX), (Some(None), 0), (Some(Some(3)), 1)];
    let bytes = include_bytes!("../format-2.sgt");
    assert_eq!(format_of(bytes.to_vec()), 2);
    let db = Disk::holding(bytes.to_vec()).open().unwrap();
    assert_eq!(db.table_names().unwrap(), ["counts", "peers"]);
    let txn = &mut db.begin();
    assert_eq!(
        Vec::from_iter(db.table("peers").unwrap().scan(txn, ..)),
        [Ok(peer)]
    );
    let table = db.table::<Option<Option<u8>>, u128>("counts").unwrap();
    assert_eq!(Vec::from_iter(table.scan(txn, ..)), counts.map(Ok));
}

#[test]
fn a_table_that_is_emptied_leaves_the_file() {
    let db = Disk::default().open().unwrap();
    let table = db.table::<u8, u8>("rows").unwrap();
    for _ in 0..2 {
        db.put(&table, 1, 1).unwrap();
        assert_eq!(db.table_names().unwrap(), ["rows"]);
        db.remove(&table, &1).unwrap();
        assert!(db.table_names().unwrap().is_empty());
    }
}
