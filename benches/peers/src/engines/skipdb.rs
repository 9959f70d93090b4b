//! skipdb's `OptimisticDb`, which is serializable for transactions that write no ranges.

use std::ops::Range;

use rustc_hash::FxBuildHasher;
use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Table, Txn, Value};
use skipdb::optimistic::{OptimisticDb, OptimisticTransaction};
use txn::error::{TransactionError, WtmError};

use super::peer::{Peer, run_to_end, until_committed};

type Db = OptimisticDb<Key, Value, FxBuildHasher>;

pub struct Skipdb(Db);

impl Peer for Skipdb {
    fn new(table: Table) -> Result<Self, Error> {
        let db = Db::with_hasher(FxBuildHasher);
        let mut txn = db.write();
        for (key, value) in table.entries() {
            txn.insert(key, value).map_err(Error::new)?;
        }
        txn.commit().map_err(Error::new)?;
        Ok(Self(db))
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        if request.is_read_only() {
            run_to_end(request, &mut Reading(self.0.read()));
            return Ok(());
        }
        until_committed(|| {
            let mut txn = Writing(self.0.write());
            run_to_end(request, &mut txn);
            match txn.0.commit() {
                Ok(()) => Ok(true),
                Err(WtmError::Transaction(TransactionError::Conflict)) => Ok(false),
                Err(error) => Err(Error::new(error)),
            }
        })
    }

    fn tidy(&self) {
        self.0.compact();
    }
}

const LOADED: &str = "every row was loaded";
const OPEN: &str = "the transaction is open";

struct Reading(skipdb::ReadTransaction<Key, Value, Db, txn::HashCm<Key, FxBuildHasher>>);

impl Txn for Reading {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(*self.0.get(&key).expect(LOADED).value())
    }

    fn update(&mut self, _: Key, _: Change) -> Attempt<Value> {
        unreachable!("the transaction declared that it only reads")
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        Ok(self.0.range(keys).map(|row| *row.value()).sum())
    }
}

struct Writing(OptimisticTransaction<Key, Value, FxBuildHasher>);

impl Txn for Writing {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(*self.0.get(&key).expect(OPEN).expect(LOADED).value())
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let old = self.read(key)?;
        self.0.insert(key, change.apply(old)).expect(OPEN);
        Ok(old)
    }
}
