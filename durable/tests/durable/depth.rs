//! Rows that are nested deeply, on threads with small stacks.

use std::hint::black_box;
use std::thread;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sgt_durable::{Database, Error};
use sgt_scheduler::Value;

use crate::disk::Disk;
use crate::types::{holding, rows};

fn on_stack<T: Send>(kilobytes: usize, work: impl FnOnce() -> T + Send) -> T {
    let builder = thread::Builder::new().stack_size(kilobytes << 10);
    thread::scope(|scope| builder.spawn_scoped(scope, work).unwrap().join().unwrap())
}

/// Stores `deep` among `others` rows, and opens them again. Returns the cause if the commit is refused.
fn round_trip<V>(deep: V, others: u32) -> Result<(), String>
where
    V: Value + PartialEq + Serialize + DeserializeOwned,
{
    let (disk, copy) = (Disk::default(), deep.clone());
    on_stack(256, || {
        let db = disk.open().unwrap();
        let table = db.table::<u32, Option<V>>("rows").unwrap();
        db.run(|txn| (0..others).try_for_each(|key| table.put(txn, key, None)))
            .unwrap();
        db.put(&table, others / 2, Some(copy)).map_err(|error| {
            assert!(matches!(Error::of(&error), Some(Error::Unencodable { .. })));
            error.to_string()
        })
    })?;
    let (table, db) = on_stack(256, || {
        let db = disk.open().unwrap();
        (db.table::<u32, Option<V>>("rows").unwrap(), db)
    });
    let is_same = |found: &Option<V>| found.as_ref() == Some(&deep);
    assert_eq!(
        table.get_with(&mut db.begin(), &(others / 2), is_same),
        Ok(Some(true))
    );
    Ok(())
}

type Kilobytes8 = [[u64; 32]; 32];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Wide {
    next: Option<Box<Wide>>,
    data: Kilobytes8,
}

/// It is decoded from serde's own buffer.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Buffered {
    Wide {
        next: Option<Box<Buffered>>,
        data: Kilobytes8,
    },
}

#[test]
fn large_structs_that_are_nested_deeply_open_on_any_thread() {
    on_stack(64 << 10, || {
        let data = [[7; 32]; 32];
        for (levels, others) in [(1, 0), (12, 0), (60, 5000), (254, 0)] {
            let wide = (0..levels).fold(None, |next, _| Some(Box::new(Wide { next, data })));
            assert_eq!(round_trip(wide, others), Ok(()));
        }
        for levels in [12, 60] {
            let buffered = (0..levels).fold(None, |next, _| {
                Some(Box::new(Buffered::Wide { next, data }))
            });
            assert_eq!(round_trip(buffered, 0), Ok(()));
        }
    });
}

/// No field is large, and a box hides the size of the whole.
#[test]
fn so_do_buffered_structs_of_many_small_fields() {
    type Kilobytes2 = [[u64; 32]; 8];

    #[derive(Clone, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Parts {
        Four {
            next: Option<Box<Parts>>,
            a: Kilobytes2,
            b: Kilobytes2,
            c: Kilobytes2,
            d: Kilobytes2,
        },
    }

    on_stack(64 << 10, || {
        let [a, b, c, d] = [[[7; 32]; 8]; 4];
        let parts = (0..12).fold(None, |next, _| {
            Some(Box::new(Parts::Four { next, a, b, c, d }))
        });
        assert_eq!(round_trip(parts, 0), Ok(()));
    });
}

/// The commit decodes it on the very large stack, and its few levels do not send the loader there.
#[test]
fn so_do_a_few_levels_of_very_large_buffered_structs() {
    #[derive(Clone, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Huge {
        Wide {
            next: Option<Box<Huge>>,
            data: [Kilobytes8; 32],
        },
    }

    on_stack(256 << 10, || {
        let data = [[[7; 32]; 32]; 32];
        let huge = (0..12).fold(None, |next, _| Some(Box::new(Huge::Wide { next, data })));
        let disk = Disk::default();
        let db = disk.open().unwrap();
        db.put(&db.table("rows").unwrap(), (), huge.clone())
            .unwrap();
        drop(db);
        assert!(rows(&disk) == Ok(vec![((), huge)]));
    });
}

/// Lists within lists, so many deep. It takes no stack to clone, compare or drop.
#[derive(Clone, PartialEq)]
struct Lists(u32);

impl Serialize for Lists {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((self.0 > 1).then(|| Self(self.0 - 1)))
    }
}

impl<'de> Deserialize<'de> for Lists {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let inner = Vec::<Self>::deserialize(deserializer)?;
        Ok(Self(inner.first().map_or(1, |inner| inner.0 + 1)))
    }
}

/// The same with options, which are no level.
#[derive(Clone, PartialEq)]
struct Options(u32);

impl Serialize for Options {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.checked_sub(1).map(Self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let inner = Option::<Self>::deserialize(deserializer)?;
        Ok(Self(inner.map_or(0, |inner| inner.0 + 1)))
    }
}

#[test]
fn a_row_is_refused_beyond_256_levels() {
    assert_eq!(round_trip(Lists(256), 0), Ok(()));
    assert_eq!(round_trip(Options(255), 0), Ok(()));
    for levels in [257, 30_000] {
        for outcome in [round_trip(Lists(levels), 0), round_trip(Options(levels), 0)] {
            assert!(outcome.unwrap_err().ends_with("more than 256 levels"));
        }
    }
}

#[test]
fn a_type_that_recurses_without_reading_is_the_wrong_type() {
    let disk = holding([(1_u8, 1_u8)]);
    let error = rows::<u8, Options>(&disk).err().unwrap();
    assert!(error.ends_with("more than 256 levels"), "{error}");
}

/// Each level takes a megabyte of stack to decode, which its size does not show.
#[derive(Clone, PartialEq, Serialize)]
struct Hungry(Vec<Hungry>);

impl<'de> Deserialize<'de> for Hungry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let buffer = [0_u8; 1 << 20];
        black_box(&buffer);
        let inner = Vec::deserialize(deserializer);
        black_box(&buffer);
        inner.map(Self)
    }
}

#[test]
fn a_row_that_another_build_might_not_open_is_refused() {
    let db = Database::in_memory().unwrap();
    let table = db.table("rows").unwrap();
    let nested = |levels| (0..levels).fold(Hungry(Vec::new()), |inner, _| Hungry(vec![inner]));
    let put = |levels| on_stack(8 << 10, || db.put(&table, 0_u8, nested(levels)));
    assert_eq!(put(12), Ok(()));
    let error = put(100).unwrap_err().to_string();
    assert!(error.ends_with("MiB of stack"), "{error}");
}
