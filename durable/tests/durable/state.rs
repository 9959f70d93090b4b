//! All that a file holds, for tests whose tables have `u32` keys and `String` values.

use std::collections::BTreeMap;

use sgt_durable::{Database, Error, FileOptions};

use crate::disk::Disk;

pub(crate) type Outcome<T = ()> = Result<T, sgt_scheduler::Error>;

/// The names that the tests give their tables.
pub(crate) const NAMES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct State {
    pub(crate) rows: BTreeMap<(&'static str, u32), String>,
    pub(crate) versions: [u64; NAMES.len()],
}

/// One commit. A write with no value is a deletion.
pub(crate) type Writes = Vec<(&'static str, u32, Option<String>)>;

pub(crate) fn commit(db: &Database, writes: &Writes) -> Outcome {
    db.run(|txn| {
        writes.iter().try_for_each(|(name, key, value)| {
            let table = db.table::<u32, String>(name)?;
            match value {
                Some(value) => table.put(txn, *key, value.clone()),
                None => table.delete(txn, key),
            }
        })
    })
}

/// Rows of about 500 bytes, which say who wrote them.
pub(crate) fn puts(name: &'static str, keys: impl Iterator<Item = u32>, by: usize) -> Writes {
    let row = |key| {
        (
            name,
            key,
            Some(format!("{key} by {by} {}", "x".repeat(500))),
        )
    };
    keys.map(row).collect()
}

pub(crate) fn open_read_only(disk: &Disk) -> Outcome<Database> {
    Database::open_backend_as(disk.clone(), FileOptions::new().read_only(true))
}

/// The cause of a refusal.
#[track_caller]
pub(crate) fn cause<T: std::fmt::Debug>(outcome: &Outcome<T>) -> &Error {
    Error::of(outcome.as_ref().unwrap_err()).unwrap()
}

impl State {
    pub(crate) fn apply(&mut self, writes: &Writes) {
        for (name, key, value) in writes {
            match value {
                Some(value) => self.rows.insert((name, *key), value.clone()),
                None => self.rows.remove(&(*name, *key)),
            };
        }
    }

    /// It opens every table.
    pub(crate) fn of(db: &Database) -> Self {
        let (mut state, mut names) = (Self::default(), Vec::new());
        for (name, version) in NAMES.into_iter().zip(&mut state.versions) {
            let table = db.table::<u32, String>(name).unwrap();
            let txn = &mut db.begin_read_only();
            let rows = table.scan(txn, ..).map(Result::unwrap);
            let before = state.rows.len();
            (state.rows).extend(rows.map(|(key, value)| ((name, key), value)));
            names.extend((state.rows.len() > before).then_some(name));
            *version = db.table_version(name).unwrap();
        }
        assert_eq!(db.table_names().unwrap(), names);
        state
    }

    /// What a disk holds. Reading it with the journal in place, and after folding that, must agree.
    pub(crate) fn on(disk: &Disk) -> Self {
        let disk = Disk::holding(disk.bytes());
        let unfolded = Self::of(&open_read_only(&disk).unwrap());
        assert!(unfolded == Self::of(&disk.open().unwrap()));
        unfolded
    }
}
