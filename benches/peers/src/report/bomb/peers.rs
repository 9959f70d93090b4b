//! BoMB on the peers that can scan, each at its serializable level.

use std::ops::Range;

use sgt_workloads::Error;
use sgt_workloads::bomb::{Body, Database, Length, Row, Rows};
use sgt_workloads::engine::{Attempt, Key};
use skipdb::serializable::{SerializableDb, SerializableTransaction};
use txn::error::{TransactionError, WtmError};

use crate::engines::surrealmx::open_database;

pub type Open = fn(Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error>;

pub const PEERS: [(&str, Open); 2] = [("surrealmx", open_surrealmx), ("skipdb", open_skipdb)];

const OPEN: &str = "the transaction is open";

fn encode(row: Row) -> [u8; 16] {
    (u128::from(row.quantity) << 64 | u128::from(row.amount)).to_le_bytes()
}

fn decode(bytes: &[u8]) -> Row {
    let both = u128::from_le_bytes(bytes.try_into().expect("a row has sixteen bytes"));
    let (quantity, amount) = ((both >> 64) as u64, both as u64);
    Row { quantity, amount }
}

struct Surrealmx<T>(T);

fn open_surrealmx(rows: Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error> {
    let database = Surrealmx(open_database());
    for batch in rows.chunks(1000) {
        database.execute(Length::Short, &mut |txn| {
            batch
                .iter()
                .try_for_each(|&(key, row)| txn.set(key, Some(row)))
        })?;
    }
    crate::engines::surrealmx::tidy_database(&database.0);
    Ok(Box::new(database))
}

impl Database for Surrealmx<surrealmx::Database> {
    fn execute(&self, _: Length, body: Body<'_>) -> Result<bool, Error> {
        use surrealmx::Error::{KeyReadConflict, KeyWriteConflict};
        loop {
            let mut txn = Surrealmx(
                self.0
                    .transaction(true)
                    .with_serializable_snapshot_isolation(),
            );
            if body(&mut txn).is_err() {
                return Ok(false);
            }
            match txn.0.commit() {
                Err(KeyReadConflict | KeyWriteConflict) => {}
                outcome => return outcome.map(|()| true).map_err(Error::new),
            }
        }
    }
}

impl Rows for Surrealmx<surrealmx::Transaction> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        Ok(self.0.with_value(key.to_be_bytes(), decode).expect(OPEN))
    }

    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>> {
        let (range, mut rows) = (keys.start.to_be_bytes()..keys.end.to_be_bytes(), Vec::new());
        let scanned = self.0.scan_for_each(range, None, None, |key, row| {
            let key = key[..].try_into().expect("a key has eight bytes");
            rows.push((Key::from_be_bytes(key), decode(row)));
            true
        });
        scanned.expect(OPEN);
        Ok(rows)
    }

    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()> {
        let written = match row {
            Some(row) => self.0.set(key.to_be_bytes(), encode(row)),
            None => self.0.del(key.to_be_bytes()),
        };
        written.expect(OPEN);
        Ok(())
    }
}

struct Skipdb<T>(T);

fn open_skipdb(rows: Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error> {
    let database = Skipdb(SerializableDb::new());
    database.execute(Length::Short, &mut |txn| {
        rows.iter()
            .try_for_each(|&(key, row)| txn.set(key, Some(row)))
    })?;
    Ok(Box::new(database))
}

impl Database for Skipdb<SerializableDb<Key, Row>> {
    fn execute(&self, _: Length, body: Body<'_>) -> Result<bool, Error> {
        loop {
            let mut txn = Skipdb(self.0.serializable_write());
            if body(&mut txn).is_err() {
                return Ok(false);
            }
            match txn.0.commit() {
                Err(WtmError::Transaction(TransactionError::Conflict)) => {}
                outcome => return outcome.map(|()| true).map_err(Error::new),
            }
        }
    }
}

impl Rows for Skipdb<SerializableTransaction<Key, Row>> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        Ok(self.0.get(&key).expect(OPEN).map(|row| *row.value()))
    }

    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>> {
        let rows = self.0.range(keys).expect(OPEN);
        Ok(rows.map(|row| (*row.key(), *row.value())).collect())
    }

    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()> {
        let written = match row {
            Some(row) => self.0.insert(key, row),
            None => self.0.remove(key),
        };
        written.expect(OPEN);
        Ok(())
    }
}
