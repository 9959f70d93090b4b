//! surrealmx, with serializable snapshot isolation.

use std::ops::Range;

use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Table, Txn, Value};
use surrealmx::{Database, DatabaseOptions, Transaction};

use super::peer::{Peer, decode, run_to_end, until_committed};

/// Its background threads would run during the other engines' rounds; [`tidy_database`] stands in.
pub fn open_database() -> Database {
    let options = DatabaseOptions::new()
        .with_high_performance()
        .with_all_workers_disabled();
    Database::new_with_options(options)
}

pub fn tidy_database(db: &Database) {
    db.run_cleanup();
    db.run_gc_tracked();
}

pub struct Surrealmx(Database);

impl Peer for Surrealmx {
    fn new(table: Table) -> Result<Self, Error> {
        let db = open_database();
        for (key, value) in table.entries() {
            (db.set(key.to_be_bytes(), value.to_le_bytes())).map_err(Error::new)?;
        }
        Ok(Self(db))
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        use surrealmx::Error::{KeyReadConflict, KeyWriteConflict};
        let writes = !request.is_read_only();
        until_committed(|| {
            let mut txn = Open(
                self.0
                    .transaction(writes)
                    .with_serializable_snapshot_isolation(),
            );
            run_to_end(request, &mut txn);
            match if writes {
                txn.0.commit()
            } else {
                txn.0.cancel()
            } {
                Ok(()) => Ok(true),
                Err(KeyReadConflict | KeyWriteConflict) => Ok(false),
                Err(error) => Err(Error::new(error)),
            }
        })
    }

    fn tidy(&self) {
        tidy_database(&self.0);
    }
}

const OPEN: &str = "the transaction is open";

struct Open(Transaction);

impl Txn for Open {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        let row = self.0.with_value(key.to_be_bytes(), decode).expect(OPEN);
        Ok(row.expect("every row was loaded"))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let old = self.read(key)?;
        (self
            .0
            .set(key.to_be_bytes(), change.apply(old).to_le_bytes()))
        .expect(OPEN);
        Ok(old)
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        let mut sum = 0;
        let range = keys.start.to_be_bytes()..keys.end.to_be_bytes();
        let scanned = self.0.scan_for_each(range, None, None, |_, row| {
            sum += decode(row);
            true
        });
        scanned.expect(OPEN);
        Ok(sum)
    }
}
