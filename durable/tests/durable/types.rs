//! Types that change between runs, and rows that cannot be stored.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sgt_durable::Error;
use sgt_scheduler::{Key, Value};

use crate::disk::Disk;

trait Stored: Key + Serialize + DeserializeOwned {}

impl<T: Key + Serialize + DeserializeOwned> Stored for T {}

fn holding<K: Stored, V: Stored>(rows: impl IntoIterator<Item = (K, V)>) -> Disk {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    let table = db.table("rows").unwrap();
    rows.into_iter()
        .for_each(|(key, value)| db.put(&table, key, value).unwrap());
    disk
}

fn rows<K: Stored, V: Value + Serialize + DeserializeOwned>(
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
    assert!(
        put(Some(()), vec![1])
            .unwrap_err()
            .ends_with("Some(()): it would be read back as None")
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
