//! Two tables in each engine: a source that transactions read, and the sums that they write.

use std::hint::black_box;
use std::thread;

use sgt_scheduler::{Database, Table};
use ultima_db::{
    BulkLoadInput, BulkLoadOptions, BulkSource, IsolationLevel, StoreConfig, WriterMode,
};

use crate::cli::failure::Failure;

/// The keys of both tables run from 1 to this.
pub const ROWS: u64 = 100_000;

/// A row of the source holds its key, and a sum starts at 0.
type Value = [u64; 4];

fn look(value: &Value) -> u64 {
    black_box(value)[0]
}

pub trait TwoTables: Sync {
    /// Commits a transaction that adds up `count` rows of the source, starting at `key`, and writes
    /// the sum at `key`. Returns the sum.
    fn add_up(&self, key: u64, count: usize) -> Result<u64, Failure>;

    /// Every sum, in key order.
    fn sums(&self) -> Result<Vec<u64>, Failure>;

    /// Collects garbage that the library leaves to its caller. This is not timed.
    fn tidy(&self) {}
}

type Open = fn() -> Result<Box<dyn TwoTables>, Failure>;

/// Ours comes first.
pub const ENGINES: [(&str, Open); 3] = [
    ("`Database`", Ours::open),
    ("`ultima-db`, collecting at each commit", || {
        open_ultima(true)
    }),
    ("`ultima-db`, collecting off the clock", || {
        open_ultima(false)
    }),
];

struct Ours {
    db: Database,
    source: Table<u64, Value>,
    sums: Table<u64, Value>,
}

impl Ours {
    fn open() -> Result<Box<dyn TwoTables>, Failure> {
        let db = Database::new();
        let (source, sums) = (db.table("source")?, db.table("sums")?);
        (1..=ROWS).try_for_each(|key| db.put(&source, key, [key; 4]))?;
        (1..=ROWS).try_for_each(|key| db.put(&sums, key, [0; 4]))?;
        Ok(Box::new(Self { db, source, sums }))
    }
}

impl TwoTables for Ours {
    fn add_up(&self, key: u64, count: usize) -> Result<u64, Failure> {
        Ok(self.db.run(|txn| {
            let sum = if count == 1 {
                self.source.get(txn, &key)?.as_ref().map_or(0, look)
            } else {
                let values = self
                    .source
                    .scan(txn, key..)
                    .map_with(|_, value| look(value));
                values.take(count).sum::<Result<u64, _>>()?
            };
            self.sums.put(txn, key, [sum; 4]).map(|()| sum)
        })?)
    }

    fn sums(&self) -> Result<Vec<u64>, Failure> {
        let mut txn = self.db.begin_read_only();
        (self.sums.scan(&mut txn, ..))
            .map(|entry| Ok(look(&entry?.1)))
            .collect()
    }
}

/// It keeps one snapshot in place of ten, and is loaded in bulk, which fills its nodes.
fn open_ultima(collects_at_commit: bool) -> Result<Box<dyn TwoTables>, Failure> {
    let config = StoreConfig::builder()
        .writer_mode(WriterMode::MultiWriter)
        .isolation_level(IsolationLevel::Serializable)
        .num_snapshots_retained(1)
        .auto_snapshot_gc(collects_at_commit);
    let store = ultima_db::Store::new(config.build())?;
    let load = |name, value: fn(u64) -> Value| {
        let rows = (1..=ROWS).map(|key| (key, value(key))).collect();
        let input = BulkLoadInput::Replace(BulkSource::sorted_vec(rows));
        store.bulk_load(name, input, BulkLoadOptions::default())
    };
    load("source", |key| [key; 4])?;
    load("sums", |_| [0; 4])?;
    Ok(Box::new(store))
}

fn attempt(store: &ultima_db::Store, key: u64, count: usize) -> ultima_db::Result<u64> {
    let mut txn = store.begin_write(None)?;
    let sum = {
        let source = txn.open_table::<Value>("source")?;
        if count == 1 {
            source.get(key).map_or(0, look)
        } else {
            source
                .range(key..)
                .take(count)
                .map(|(_, value)| look(value))
                .sum()
        }
    };
    txn.open_table::<Value>("sums")?.update(key, [sum; 4])?;
    txn.commit().map(|_| sum)
}

impl TwoTables for ultima_db::Store {
    fn add_up(&self, key: u64, count: usize) -> Result<u64, Failure> {
        use ultima_db::Error::{SerializationFailure, WriteConflict};
        loop {
            match attempt(self, key, count) {
                Err(WriteConflict { .. } | SerializationFailure { .. }) => thread::yield_now(),
                outcome => return Ok(outcome?),
            }
        }
    }

    fn sums(&self) -> Result<Vec<u64>, Failure> {
        let txn = self.begin_read(None)?;
        let sums = txn.open_table::<Value>("sums")?;
        Ok(sums.iter().map(|(_, value)| look(value)).collect())
    }

    fn tidy(&self) {
        self.gc();
    }
}
