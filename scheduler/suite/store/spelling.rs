//! Keys that are equal and still differ. Paths are, when they end with different numbers of slashes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::store::{Readable, Transaction};
use sgt_scheduler::{Error, Store};

type Model = BTreeMap<PathBuf, u32>;

/// The rows with their keys' spellings.
fn scanned(txn: &mut impl Readable<PathBuf, u32>) -> String {
    format!("{:?}", Model::from_iter(txn.scan(..).map(Result::unwrap)))
}

#[test]
fn a_read_of_an_absent_key_does_not_name_the_row() -> Result<(), Error> {
    let store = Store::<PathBuf, u32>::new();
    let mut reader = store.begin();
    reader.get(&PathBuf::from("admin//"))?;
    store.put("admin".into(), 1)?;
    drop(reader);
    store.put("admin/".into(), 2)?;
    assert_eq!(scanned(&mut store.begin()), r#"{"admin": 2}"#);
    Ok(())
}

#[test]
fn of_equal_keys_that_are_loaded_the_last_counts() {
    let store = Store::from_iter([(PathBuf::from("a/"), 1), (PathBuf::from("a"), 2)]);
    assert_eq!(scanned(&mut store.begin()), r#"{"a": 2}"#);
}

/// Makes one write in `txn`, and adds what it means to `writes`.
fn write(
    txn: &mut Transaction<PathBuf, u32>,
    (kind, key, value): (u8, PathBuf, u32),
    writes: &mut Vec<(PathBuf, Option<u32>)>,
) -> Result<(), Error> {
    writes.push((key.clone(), (kind > 1).then_some(value)));
    match kind {
        0 | 1 => txn.delete(&key),
        2 => txn.merge(key, move |_| value),
        3 => txn
            .try_get_for_update(&key)
            .and_then(|_| txn.update(&key, |_| Some(value))),
        _ => txn.put(key, value),
    }
}

fn apply(model: &mut Model, writes: &[(PathBuf, Option<u32>)]) {
    for (key, value) in writes.iter().cloned() {
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    }
}

/// With one writer at a time, its own scans must agree too. With several, each commit takes effect as it is made.
#[test]
fn every_version_has_the_key_that_a_btree_map_would_have() {
    for seed in 0..600 {
        let (rng, writers) = (&mut SmallRng::seed_from_u64(seed), 1 + seed as usize % 3);
        let (store, mut model) = (Store::<PathBuf, u32>::new(), Model::new());
        let mut open = Vec::from_iter((0..writers).map(|_| (store.begin(), Vec::new(), None)));
        let mut snapshot = None;
        for step in 0..60 {
            let (txn, writes, savepoint) = &mut open[rng.random_range(0..writers)];
            let key = PathBuf::from(format!(
                "{}{}",
                rng.random_range(0..2),
                "/".repeat(rng.random_range(0..4))
            ));
            match rng.random_range(0..14) {
                kind @ 0..=5 => {
                    if write(txn, (kind, key, step), writes).is_err() {
                        writes.pop();
                    }
                }
                6 | 7 => drop(txn.get(&key)),
                8 => *savepoint = Some((txn.savepoint(), writes.len())),
                9 if let Some((savepoint, count)) = savepoint => {
                    drop(txn.rollback_to(savepoint));
                    writes.truncate(*count);
                }
                10 if writers == 1 => {
                    let mut own = model.clone();
                    apply(&mut own, writes);
                    assert_eq!(scanned(txn), format!("{own:?}"), "{seed}");
                }
                11 if seed % 2 == 0 => {
                    let mut reader = store.begin_read_only();
                    let seen = scanned(&mut reader);
                    assert_eq!(seen, format!("{model:?}"), "{seed}");
                    snapshot = Some((reader, seen));
                }
                _ => {
                    if std::mem::replace(txn, store.begin()).commit().is_ok() {
                        apply(&mut model, writes);
                    }
                    (*writes, *savepoint) = (Vec::new(), None);
                }
            }
        }
        if let Some((mut reader, seen)) = snapshot {
            assert_eq!(scanned(&mut reader), seen, "{seed}");
        }
        assert_eq!(scanned(&mut store.begin()), format!("{model:?}"), "{seed}");
    }
}
