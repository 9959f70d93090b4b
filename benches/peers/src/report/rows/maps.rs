//! The three ordered maps, with 16-byte keys and 32-byte values. Each call is one transaction.

use std::collections::BTreeMap;
use std::hint::black_box;

use clap::ValueEnum;
use sgt_scheduler::{Database, Error, Store, Table};

type Key = (u64, u64);
type Value = [u64; 4];

/// Rows are named by numbers, and their keys are in the same order.
fn key(row: u64) -> Key {
    (row >> 10, row & 1023)
}

/// The number that a row holds after a write with `stamp`.
pub fn content(row: u64, stamp: u64) -> u64 {
    row + stamp
}

fn value(row: u64, stamp: u64) -> Value {
    [content(row, stamp); 4]
}

fn look(value: &Value) -> u64 {
    black_box(value)[0]
}

fn sum(entries: impl Iterator<Item = Result<(Key, Value), Error>>) -> Result<u64, Error> {
    entries.map(|entry| Ok(look(&entry?.1))).sum()
}

/// Whether a transaction that only reads says so.
#[derive(Clone, Copy)]
pub enum Access {
    ReadWrite,
    ReadOnly,
}

/// Each read returns the sum of what its rows hold.
pub trait Map {
    fn put(&mut self, rows: &[u64], stamp: u64) -> Result<(), Error>;

    fn get(&self, rows: &[u64]) -> Result<u64, Error>;

    fn scan(&self, from: u64, count: usize, access: Access) -> Result<u64, Error>;
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    Btree,
    Store,
    Table,
}

impl Kind {
    /// In the order of their discriminants, so a kind can index what was measured for all.
    pub const ALL: [Self; 3] = [Self::Btree, Self::Store, Self::Table];

    pub fn title(&self) -> String {
        ["`BTreeMap`", "`Store`", "`Table`"][*self as usize].to_owned()
    }

    /// An empty map at default options. Once it has been scanned, it keeps its keys in order.
    pub fn open(self, is_scanned: bool) -> Result<Box<dyn Map>, Error> {
        let map: Box<dyn Map> = match self {
            Self::Btree => Box::new(BTreeMap::new()),
            Self::Store => Box::new(Store::new()),
            Self::Table => {
                let db = Database::new();
                let table = db.table("rows")?;
                Box::new(OneTable { db, table })
            }
        };
        if is_scanned {
            map.scan(0, 1, Access::ReadOnly)?;
        }
        Ok(map)
    }
}

impl Map for BTreeMap<Key, Value> {
    fn put(&mut self, rows: &[u64], stamp: u64) -> Result<(), Error> {
        for &row in rows {
            self.insert(key(row), value(row, stamp));
        }
        Ok(())
    }

    fn get(&self, rows: &[u64]) -> Result<u64, Error> {
        let values = rows.iter().filter_map(|&row| Self::get(self, &key(row)));
        Ok(values.map(look).sum())
    }

    fn scan(&self, from: u64, count: usize, _: Access) -> Result<u64, Error> {
        let entries = self.range(key(from)..).take(count);
        Ok(entries.map(|(_, value)| look(value)).sum())
    }
}

impl Map for Store<Key, Value> {
    fn put(&mut self, rows: &[u64], stamp: u64) -> Result<(), Error> {
        self.run(|txn| (rows.iter()).try_for_each(|&row| txn.put(key(row), value(row, stamp))))
    }

    fn get(&self, rows: &[u64]) -> Result<u64, Error> {
        self.run(|txn| {
            let get = |&row| Ok(txn.get(&key(row))?.as_ref().map_or(0, look));
            rows.iter().map(get).sum()
        })
    }

    fn scan(&self, from: u64, count: usize, access: Access) -> Result<u64, Error> {
        match access {
            Access::ReadWrite => self.run(|txn| sum(txn.scan(key(from)..).take(count))),
            Access::ReadOnly => self.run_read_only(|txn| sum(txn.scan(key(from)..).take(count))),
        }
    }
}

struct OneTable {
    db: Database,
    table: Table<Key, Value>,
}

impl Map for OneTable {
    fn put(&mut self, rows: &[u64], stamp: u64) -> Result<(), Error> {
        let Self { db, table } = self;
        db.run(|txn| (rows.iter()).try_for_each(|&row| table.put(txn, key(row), value(row, stamp))))
    }

    fn get(&self, rows: &[u64]) -> Result<u64, Error> {
        self.db.run(|txn| {
            let get = |&row| Ok(self.table.get(txn, &key(row))?.as_ref().map_or(0, look));
            rows.iter().map(get).sum()
        })
    }

    fn scan(&self, from: u64, count: usize, access: Access) -> Result<u64, Error> {
        let (Self { db, table }, keys) = (self, || key(from)..);
        match access {
            Access::ReadWrite => db.run(|txn| sum(table.scan(txn, keys()).take(count))),
            Access::ReadOnly => db.run_read_only(|txn| sum(table.scan(txn, keys()).take(count))),
        }
    }
}
