//! Keys whose bytes and whose `Eq` do not go together.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::hash::{Hash, Hasher};
use std::path::PathBuf;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize, Serializer};

use crate::disk::Disk;
use crate::types::{holding, rows};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Sharded {
    id: u8,
    shard: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Unsharded {
    id: u8,
    #[serde(default, skip_serializing)]
    shard: u8,
}

#[test]
fn keys_that_now_encode_alike_keep_their_own_rows() {
    let disk = holding([0, 2, 3].map(|shard| (Sharded { id: 1, shard }, 0_u8)));
    let key = |shard| Unsharded { id: 1, shard };
    let db = disk.open().unwrap();
    let table = db.table::<Unsharded, u8>("rows").unwrap();
    for value in [5, 10] {
        db.put(&table, key(0), value).unwrap();
        db.put(&table, key(2), value + 2).unwrap();
    }
    assert_eq!(db.remove(&table, &key(3)), Ok(Some(0)));
    assert!(db.put(&table, key(4), 0).is_err());
    drop(db);
    assert_eq!(rows(&disk), Ok(vec![(key(0), 10_u8), (key(2), 12)]));
}

/// Paths are equal whatever slashes they end with. Open transactions and snapshots keep cells alive under other
/// spellings, and each commit takes effect in a `BTreeMap` too.
#[test]
fn the_file_has_each_row_once_under_the_key_that_was_inserted() {
    let spelled = |rows: Vec<(PathBuf, u32)>| format!("{rows:?}");
    let (disk, mut model) = (Disk::default(), BTreeMap::new());
    for seed in 0..30 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let key = |rng: &mut SmallRng| {
            PathBuf::from(format!(
                "{}{}",
                rng.random_range(0..3),
                "/".repeat(rng.random_range(0..4))
            ))
        };
        let db = disk.open().unwrap();
        let table = db.table::<PathBuf, u32>("rows").unwrap();
        let mut open = [(); 3].map(|()| (db.begin(), Vec::new()));
        for step in 0..40 {
            let ((txn, writes), key) = (&mut open[rng.random_range(0..3)], key(rng));
            match rng.random_range(0..6) {
                0 => drop(table.get(txn, &key)),
                1 => writes.extend(table.delete(txn, &key).map(|()| (key, None))),
                2 => writes.extend(
                    table
                        .put(txn, key.clone(), step)
                        .map(|()| (key, Some(step))),
                ),
                3 => writes.extend(
                    table
                        .merge(txn, key.clone(), move |_| step)
                        .map(|()| (key, Some(step))),
                ),
                _ => {
                    let is_committed = std::mem::replace(txn, db.begin()).commit().is_ok();
                    for (key, value) in writes.drain(..).filter(|_| is_committed) {
                        match value {
                            Some(value) => model.insert(key, value),
                            None => model.remove(&key),
                        };
                    }
                }
            }
        }
        drop((open, db));
        assert_eq!(
            spelled(rows(&disk).unwrap()),
            spelled(Vec::from_iter(model.clone())),
            "{seed}"
        );
    }
}

/// Its copy is equal, but does not write the field that it has ignored.
#[test]
fn a_key_that_would_keep_its_table_from_opening_is_refused() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Noted {
        id: u8,
        #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
        note: Option<String>,
    }

    impl PartialEq for Noted {
        fn eq(&self, other: &Self) -> bool {
            self.id == other.id
        }
    }

    impl Eq for Noted {}

    impl PartialOrd for Noted {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    impl Ord for Noted {
        fn cmp(&self, other: &Self) -> Ordering {
            self.id.cmp(&other.id)
        }
    }

    impl Hash for Noted {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            self.id.hash(hasher);
        }
    }

    let plain = Noted { id: 1, note: None };
    let disk = holding([(plain.clone(), 0_u8)]);
    let db = disk.open().unwrap();
    let (id, note) = (2, Some("new".to_owned()));
    let outcome = db.put(&db.table("rows").unwrap(), Noted { id, note }, 0_u8);
    drop(db);
    assert_eq!(rows(&disk), Ok(vec![(plain, 0_u8)]));
    let error = outcome.unwrap_err().to_string();
    assert!(error.ends_with("the type has no field `note`"), "{error}");
}

#[test]
fn so_is_one_that_has_other_bytes_each_time() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
    struct Tags(BTreeSet<u8>);

    impl Serialize for Tags {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            HashSet::<_>::from_iter(&self.0).serialize(serializer)
        }
    }

    let db = Disk::default().open().unwrap();
    let outcome = db.put(&db.table("rows").unwrap(), Tags((0..50).collect()), 0_u8);
    let error = outcome.unwrap_err().to_string();
    assert!(error.ends_with("the same way each time"), "{error}");
}

#[test]
fn a_spelling_that_was_only_read_is_never_encoded() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
    struct Picky(PathBuf);

    impl Serialize for Picky {
        fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            assert_eq!(self.0.as_os_str(), "kim");
            self.0.serialize(serializer)
        }
    }

    let db = Disk::default().open().unwrap();
    let (table, mut reader) = (db.table::<Picky, u8>("rows").unwrap(), db.begin());
    table.get(&mut reader, &Picky("kim/".into())).unwrap();
    for value in [1, 2] {
        assert_eq!(db.put(&table, Picky("kim".into()), value), Ok(()));
    }
}
