//! txn-db, with serializable transactions, and snapshots for those that only read.

use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Table, Txn, Value};
use txn_db::{Db, MemoryStore, Snapshot, Transaction};

use super::peer::{Peer, decode, run_to_end, until_committed};

const SHARDS: usize = 256;

pub struct TxnDb(Db);

impl Peer for TxnDb {
    fn new(table: Table) -> Result<Self, Error> {
        let db = Db::with_store(MemoryStore::with_shards(SHARDS));
        for (key, value) in table.entries() {
            (db.put(key.to_be_bytes(), value.to_le_bytes())).map_err(Error::new)?;
        }
        Ok(Self(db))
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        if request.is_read_only() {
            run_to_end(request, &mut Reading(self.0.snapshot()));
            return Ok(());
        }
        until_committed(|| {
            let mut txn = Writing(self.0.begin_serializable());
            run_to_end(request, &mut txn);
            match txn.0.commit() {
                Ok(_) => Ok(true),
                Err(error) if error.is_retryable() => Ok(false),
                Err(error) => Err(Error::new(error)),
            }
        })
    }

    fn tidy(&self) {
        self.0.collect_garbage();
    }
}

fn value(found: txn_db::Result<Option<std::sync::Arc<[u8]>>>) -> Attempt<Value> {
    let row = found.expect("the memory store does not fail");
    Ok(decode(&row.expect("every row was loaded")))
}

struct Reading(Snapshot);

impl Txn for Reading {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        value(self.0.get(&key.to_be_bytes()))
    }

    fn update(&mut self, _: Key, _: Change) -> Attempt<Value> {
        unreachable!("the transaction declared that it only reads")
    }
}

struct Writing(Transaction);

impl Txn for Writing {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        value(self.0.get(&key.to_be_bytes()))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let old = self.read(key)?;
        self.0
            .put(key.to_be_bytes(), change.apply(old).to_le_bytes());
        Ok(old)
    }
}
