//! Types that change between runs, and rows that cannot be stored.

use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sgt_durable::{Database, Error};
use sgt_scheduler::{Key, Table, Value};

use crate::disk::Disk;

pub(crate) trait Stored: Key + Serialize + DeserializeOwned {}

impl<T: Key + Serialize + DeserializeOwned> Stored for T {}

pub(crate) fn holding<K: Stored, V: Value + Serialize + DeserializeOwned>(
    rows: impl IntoIterator<Item = (K, V)>,
) -> Disk {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    let table = db.table("rows").unwrap();
    let mut txn = db.begin();
    (rows.into_iter()).for_each(|(key, value)| table.put(&mut txn, key, value).unwrap());
    txn.commit().unwrap();
    disk
}

pub(crate) fn rows<K: Stored, V: Value + Serialize + DeserializeOwned>(
    disk: &Disk,
) -> Result<Vec<(K, V)>, String> {
    let db = disk.open().unwrap();
    let table = db
        .table("rows")
        .inspect_err(|error| assert!(matches!(Error::of(error), Some(Error::WrongType { .. }))));
    Ok(table
        .map_err(|error| error.to_string())?
        .scan(&mut db.begin(), ..)
        .map(Result::unwrap)
        .collect())
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Old {
    id: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct New {
    #[serde(default)]
    visits: u8,
    id: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Renamed {
    #[serde(alias = "id")]
    number: u64,
    #[serde(default, skip_serializing)]
    visits: u8,
}

#[test]
fn a_field_with_a_default_can_be_added_to_values_and_keys() {
    let (old, new) = (|id| Old { id }, |id, visits| New { id, visits });
    let disk = holding([1, 2, 3].map(|id| (old(id), old(id))));
    let db = disk.open().unwrap();
    let table = db.table::<New, New>("rows").unwrap();
    db.put(&table, new(1, 0), new(1, 5)).unwrap();
    assert_eq!(db.remove(&table, &new(2, 0)), Ok(Some(new(2, 0))));
    drop(db);
    assert_eq!(
        rows(&disk),
        Ok(vec![(new(1, 0), new(1, 5)), (new(3, 0), new(3, 0))])
    );
    assert_eq!(
        rows::<Old, Renamed>(&disk).unwrap()[0].1,
        Renamed {
            number: 1,
            visits: 5
        }
    );
    let expected = r#"wrong types for the table "rows": the value of Old { id: 1 }: the type has no field `visits`"#;
    assert_eq!(rows::<Old, Old>(&disk).unwrap_err(), expected);
}

#[test]
fn other_types_are_refused_and_change_nothing() {
    let disk = holding([((1_u32, 2_u32), 300_u32)]);
    let refusals = [
        rows::<String, u32>(&disk).err(),
        rows::<(u32,), u32>(&disk).err(),
        rows::<(u32, u32, u32), u32>(&disk).err(),
        rows::<New, u32>(&disk).err(),
        rows::<(u32, u32), u8>(&disk).err(),
        rows::<(u32, u32), f64>(&disk).err(),
        rows::<(u32, u32), ()>(&disk).err(),
        rows::<(u32, u32), Result<u8, u8>>(&disk).err(),
    ];
    assert!(refusals.iter().all(Option::is_some), "{refusals:?}");
    let db = disk.open().unwrap();
    assert!(db.table::<String, u32>("rows").is_err());
    assert_eq!(
        db.get(&db.table::<(u32, u32), u32>("rows").unwrap(), &(1, 2)),
        Ok(Some(300))
    );
    let error = db.table::<(u32, u32), u8>("rows").unwrap_err().to_string();
    assert!(
        error.ends_with("already open with the types ((u32, u32), u32)"),
        "{error}"
    );
}

#[test]
fn keys_that_would_become_one_are_refused() {
    let disk = holding(["a/b", "a/b/"].map(|path| (path.to_owned(), 0_u32)));
    let error = rows::<std::path::PathBuf, u32>(&disk).unwrap_err();
    assert!(error.contains("two keys both decode as"), "{error}");
}

#[test]
fn a_row_that_would_not_come_back_aborts_its_transaction_alone() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Forgetful {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        items: Vec<u8>,
    }

    #[derive(Clone, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Shape {
        Line { x: u8 },
        Plane { x: u8, y: u8 },
    }

    let disk = Disk::default();
    let db = disk.open().unwrap();
    let table = db.table::<Option<()>, Forgetful>("rows").unwrap();
    let put = |key, items| {
        db.put(&table, key, Forgetful { items })
            .map_err(|error| error.to_string())
    };
    assert!(
        put(None, vec![])
            .unwrap_err()
            .ends_with("None: it would not be read back: missing field `items`")
    );
    let error = db
        .put(
            &db.table("keys").unwrap(),
            Renamed {
                number: 1,
                visits: 2,
            },
            (),
        )
        .unwrap_err();
    assert!(
        error
            .to_string()
            .ends_with("it would be read back as Renamed { number: 1, visits: 0 }")
    );
    let shapes = db.table("shapes").unwrap();
    let error = db
        .put(&shapes, 0_u32, Shape::Plane { x: 1, y: 2 })
        .unwrap_err();
    assert!(
        error.to_string().ends_with("would be read back as another"),
        "{error}"
    );
    put(None, vec![1]).unwrap();
    drop(db);
    assert_eq!(rows::<Option<()>, Forgetful>(&disk).unwrap().len(), 1);
}

#[test]
fn a_table_that_is_not_opened_is_kept_and_never_taken_for_empty() {
    let long = "é".repeat(50_000);
    let disk = holding([(1_u32, long.clone())]);
    let db = disk.open().unwrap();
    let in_memory: &sgt_scheduler::Database = &db;
    assert!(
        in_memory
            .table::<u32, String>("rows")
            .unwrap_err()
            .to_string()
            .contains("has not opened it")
    );
    db.put(&db.table("other").unwrap(), 1_u32, 1_u32).unwrap();
    drop(db);
    assert_eq!(rows(&disk), Ok(vec![(1_u32, long)]));
}

#[test]
fn one_function_sets_up_a_test_and_a_file() {
    let set_up = |db: &Database| db.put(&db.table("rows")?, 1_u8, 2_u8);
    set_up(&Disk::default().open().unwrap()).unwrap();
    let db = Database::in_memory().unwrap();
    let plain: &sgt_scheduler::Database = &db;
    let error = plain.table::<u8, u8>("rows").unwrap_err();
    assert!(matches!(Error::of(&error), Some(Error::NotOpened { .. })));
    set_up(&db).unwrap();
    assert_eq!(
        plain.get(&plain.table::<u8, u8>("rows").unwrap(), &1),
        Ok(Some(2))
    );
}

#[test]
fn a_field_is_refused_only_if_the_type_would_not_write_it_again() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
    #[serde(tag = "schema")]
    struct Outer<T> {
        #[serde(default)]
        visits: u8,
        inner: Vec<T>,
    }

    let (visits, inner) = (1, vec![New { visits: 2, id: 3 }]);
    let disk = holding([(0_u8, Outer { visits, inner })]);
    assert_eq!(
        rows::<u8, Outer<Renamed>>(&disk).unwrap()[0].1.inner[0].visits,
        2
    );
    let error = rows::<u8, Outer<Old>>(&disk).unwrap_err();
    assert!(
        error.ends_with("the type has no field `inner.visits`"),
        "{error}"
    );
}

static OPEN: OnceLock<(Database, Table<u8, Reading>)> = OnceLock::new();

/// Its `Drop` reads its own row. One above 2 is not read back as itself.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "u8")]
struct Reading(u8);

impl From<u8> for Reading {
    fn from(count: u8) -> Self {
        Self(count.min(2))
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        if let Some((db, table)) = OPEN.get() {
            db.run_read_only(|txn| table.contains_key(txn, &0)).unwrap();
        }
    }
}

#[test]
fn no_copy_of_a_merged_value_is_dropped_under_a_latch() {
    let db = Database::in_memory().unwrap();
    let (db, table) = OPEN.get_or_init(|| (db.clone(), db.table("rows").unwrap()));
    let add = |old: Option<&Reading>| Reading(old.map_or(1, |old| old.0 + 1));
    let (sender, outcome) = mpsc::channel();
    thread::spawn(move || {
        sender.send([(); 3].map(|()| db.run(|txn| table.merge(txn, 0, add)).is_ok()))
    });
    assert_eq!(
        outcome.recv_timeout(Duration::from_secs(60)),
        Ok([true, true, false])
    );
}

#[test]
fn a_large_table_opens_whole_and_one_bad_row_in_it_is_found() {
    let (disk, all) = (
        Disk::default(),
        Vec::from_iter((0..20_001_u32).map(|key| (key, u32::from(key == 15_000) * 300))),
    );
    let db = disk.open().unwrap();
    let table = db.table("rows").unwrap();
    db.run(|txn| {
        all.iter()
            .try_for_each(|&(key, value)| table.put(txn, key, value))
    })
    .unwrap();
    drop(db);
    assert!(
        rows::<u32, u8>(&disk)
            .unwrap_err()
            .contains("the value of 15000")
    );
    assert!(rows(&disk) == Ok(all));
}

#[test]
fn merges_of_many_threads_are_all_in_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let db = sgt_durable::Database::open(folder.path().join("counts.sgt")).unwrap();
        (db.table::<String, u32>("counts").unwrap(), db)
    };
    let (counts, db) = open();
    let count =
        || db.run(|txn| counts.merge(txn, "visits".to_owned(), |old| old.unwrap_or(&0) + 1));
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..10).for_each(|_| count().unwrap()));
        }
    });
    drop((counts, db));
    let (counts, db) = open();
    assert_eq!(db.get(&counts, "visits"), Ok(Some(80)));
}
