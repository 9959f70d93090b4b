//! What survives serde_json or ciborium can be stored, and what is stored comes back equal.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Debug;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sgt_durable::Error;
use sgt_scheduler::{Options, Value};

use crate::data_model::{Any, Generator};
use crate::disk::Disk;
use crate::types::{holding, rows};

const ROWS: TableDefinition<'_, &[u8], &[u8]> = TableDefinition::new("sgt/rows");

fn random_values(seed: u64) -> impl Iterator<Item = Any> {
    let effort = std::env::var("SGT_EFFORT").map_or(1, |effort| effort.parse().unwrap());
    let mut generator = Generator(SmallRng::seed_from_u64(seed));
    (0..3000 * effort).map(move |index: usize| generator.any((index % 5) as u8))
}

fn survives_json(value: &Any) -> bool {
    let text = serde_json::to_string(value);
    text.and_then(|text| serde_json::from_str::<Any>(&text))
        .is_ok_and(|copy| copy == *value)
}

fn ciborium_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

fn through_ciborium(value: &Any) -> Option<Any> {
    ciborium::from_reader(&ciborium_bytes(value)[..]).ok()
}

#[test]
fn random_keys_and_values_come_back_equal_or_are_refused_by_both_other_formats_too() {
    let disk = Disk::default();
    let db =
        sgt_durable::Database::open_backend(disk.clone(), Options::new().acknowledge_early(true))
            .unwrap();
    let (as_values, as_keys) = (db.table("values").unwrap(), db.table("rows").unwrap());
    let (mut values, mut keys, mut outcomes) = (Vec::new(), BTreeMap::new(), HashMap::new());
    for (index, any) in random_values(1).enumerate() {
        let survives = (
            survives_json(&any),
            through_ciborium(&any).as_ref() == Some(&any),
        );
        let is_stored = |outcome: Result<(), sgt_scheduler::Error>| {
            outcome
                .inspect_err(|error| {
                    assert!(matches!(Error::of(error), Some(Error::Unencodable { .. })));
                    assert_eq!(survives, (false, false), "{any:?}: {error}");
                })
                .is_ok()
        };
        let is_value = is_stored(db.put(&as_values, index, any.clone()));
        assert_eq!(
            is_stored(db.put(&as_keys, any.clone(), index)),
            is_value,
            "{any:?}"
        );
        *outcomes.entry((survives, is_value)).or_insert(0) += 1;
        if is_value {
            keys.insert(any.clone(), index);
            values.push(Ok((index, any)));
        }
    }
    drop(db);
    // Stored with each of the four pairs of verdicts, and refused.
    assert!(
        outcomes.len() == 5 && outcomes.values().all(|&count| count > 40),
        "{outcomes:?}"
    );
    assert!(rows(&disk) == Ok(Vec::from_iter(keys)));
    let db = disk.open().unwrap();
    assert!(
        db.table::<usize, Any>("values")
            .unwrap()
            .scan(&mut db.begin(), ..)
            .eq(values)
    );
}

/// Format 1 held whatever ciborium wrote and could read.
#[test]
fn random_rows_of_format_1_are_read_as_ciborium_reads_them() {
    let disk = Disk::holding(include_bytes!("../format-1.sgt").to_vec());
    let redb = redb::Builder::new()
        .create_with_backend(disk.clone())
        .unwrap();
    let (txn, mut expected) = (redb.begin_write().unwrap(), BTreeMap::new());
    let mut table = txn.open_table(ROWS).unwrap();
    for any in random_values(2) {
        let bytes = ciborium_bytes(&any);
        // It took only a row whose copy had the same length.
        let copy = through_ciborium(&any).filter(|copy| ciborium_bytes(copy).len() == bytes.len());
        if let Some(copy) = copy {
            table
                .insert(&*ciborium_bytes(&expected.len()), &*bytes)
                .unwrap();
            expected.insert(expected.len(), copy);
        }
    }
    drop(table);
    txn.commit().unwrap();
    drop(redb);
    assert!(expected.len() > 2000 && rows(&disk) == Ok(Vec::from_iter(expected)));
}

#[test]
fn an_ordinary_row_has_ciboriums_bytes() {
    let row = (
        BTreeMap::from([("a".to_owned(), Some(-300_i64))]),
        u128::MAX,
        Ok::<char, u8>('é'),
    );
    let disk = holding([(row.clone(), row.clone())]);
    let redb = redb::Builder::new().create_with_backend(disk).unwrap();
    let table = redb.begin_read().unwrap().open_table(ROWS).unwrap();
    let (key, value) = table.first().unwrap().unwrap();
    assert_eq!([key.value(), value.value()], [&ciborium_bytes(&row); 2]);
}

fn reopened<V: Value + Serialize + DeserializeOwned>(value: V) -> V {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    db.put(&db.table("rows").unwrap(), (), value).unwrap();
    drop(db);
    rows::<(), V>(&disk).unwrap().remove(0).1
}

#[track_caller]
fn comes_back<V: Value + Debug + PartialEq + Serialize + DeserializeOwned>(value: V) {
    assert_eq!(reopened(value.clone()), value);
}

#[test]
fn so_do_hash_tables_nested_options_and_the_other_formats_own_types() {
    use ciborium::tag::{Captured, Required};
    comes_back(HashMap::<_, _>::from_iter(
        (0..50).map(|n| ((n, n), HashSet::<u8>::from_iter(0..n))),
    ));
    comes_back([None, Some(None), Some(Some(None)), Some(Some(Some(())))]);
    comes_back((
        Some(serde_json::Value::Null),
        serde_json::json!({"a": [1, -2, 0.5, null, {}]}),
    ));
    comes_back((
        Required::<_, 32>("text".to_owned()),
        Captured(None, Some(())),
        Captured(Some(9), 1),
    ));
    comes_back(ciborium::Value::Tag(
        1,
        Box::new(ciborium::Value::Bytes(vec![1])),
    ));
    let raw = serde_json::value::RawValue::from_string("[1, 2]".to_owned()).unwrap();
    assert_eq!(reopened(raw).get(), "[1, 2]");
}

/// The manual warns of this.
#[test]
fn serde_itself_does_not_tell_untagged_variants_with_the_same_fields_apart() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Entry {
        Debit { cents: u32 },
        Credit { cents: u32 },
    }

    assert_eq!(
        reopened(Entry::Credit { cents: 5 }),
        Entry::Debit { cents: 5 }
    );
}

/// A `RawValue` hands serde a bare `str`, whose size is its length.
#[test]
fn a_long_text_is_not_taken_for_a_large_struct() {
    let text = format!("\"{}\"", "x".repeat(9 << 20));
    let raw = serde_json::value::RawValue::from_string(text.clone()).unwrap();
    assert!(reopened(raw).get() == text);
}

/// The manual says so.
#[test]
fn serde_json_cannot_read_a_u128_in_a_tagged_enum_either() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Wide { number: u128 },
    }

    let db = sgt_durable::Database::in_memory().unwrap();
    for number in [1, u128::MAX] {
        let text = serde_json::to_string(&Tagged::Wide { number }).unwrap();
        assert!(serde_json::from_str::<Tagged>(&text).is_err());
        let outcome = db.put(&db.table("rows").unwrap(), (), Tagged::Wide { number });
        assert!(matches!(
            Error::of(&outcome.unwrap_err()),
            Some(Error::Unencodable { .. })
        ));
    }
}

#[test]
fn a_hash_set_may_be_written_as_one_string_but_no_letter_may_change() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(from = "String", into = "String")]
    struct Letters(HashSet<char>);

    impl From<String> for Letters {
        fn from(text: String) -> Self {
            Self(text.to_lowercase().chars().collect())
        }
    }

    impl From<Letters> for String {
        fn from(letters: Letters) -> Self {
            letters.0.into_iter().collect()
        }
    }

    comes_back(Letters(('a'..='z').collect()));
    let db = Disk::default().open().unwrap();
    let outcome = db.put(&db.table("rows").unwrap(), (), Letters(['A'].into()));
    assert!(outcome.unwrap_err().to_string().ends_with("as another"));
}

#[test]
fn a_list_of_bytes_takes_one_byte_for_each_and_opens_as_any_list_of_numbers() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Level(u8);
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Buffered {
        Text(String),
        List(Vec<u8>),
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Blob(#[serde(with = "crate::data_model::bytes")] Vec<u8>);
    fn opens_as<V: Value + Debug + PartialEq + Serialize + DeserializeOwned>(
        disk: &Disk,
        value: V,
    ) {
        assert_eq!(rows::<u8, V>(disk).unwrap(), [(0, value)]);
    }
    let bytes = vec![200_u8; 1000];
    let disk = holding([(0_u8, bytes.clone())]);
    assert!(disk.bytes().windows(1000).any(|stored| stored == bytes));
    opens_as(&disk, vec![200_i64; 1000]);
    opens_as(&disk, vec![Some(Level(200)); 1000]);
    opens_as(&disk, Buffered::List(bytes.clone()));
    opens_as(&disk, Blob(bytes.clone()));
    assert!(rows::<u8, String>(&disk).is_err() && rows::<u8, Vec<i8>>(&disk).is_err());
    comes_back(Buffered::List(bytes));
    comes_back(HashSet::<u8>::from_iter(0..100));
}
