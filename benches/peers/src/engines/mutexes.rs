//! A standard map behind one mutex.

use std::collections::BTreeMap;
use std::mem::replace;
use std::ops::Range;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Table, Txn, Value};

use super::peer::{Peer, run_to_end};

pub struct Locked<M>(Mutex<Rows<M>>);

pub struct Rows<M>(M);

impl<M: FromIterator<(Key, Value)> + Send + 'static> Peer for Locked<M>
where
    Rows<M>: Txn,
{
    fn new(table: Table) -> Result<Self, Error> {
        Ok(Self(Mutex::new(Rows(table.entries().collect()))))
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        run_to_end(request, &mut *self.0.lock());
        Ok(())
    }
}

fn change_row(row: Option<&mut Value>, change: Change) -> Attempt<Value> {
    let row = row.expect("every row was loaded");
    Ok(replace(row, change.apply(*row)))
}

impl Txn for Rows<FxHashMap<Key, Value>> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.0[&key])
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        change_row(self.0.get_mut(&key), change)
    }

    /// The workloads add up only whole tables, for which a walk beats lookups.
    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        let within = self.0.iter().filter(|(key, _)| keys.contains(key));
        Ok(within.map(|(_, value)| value).sum())
    }
}

impl Txn for Rows<BTreeMap<Key, Value>> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.0[&key])
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        change_row(self.0.get_mut(&key), change)
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        Ok(self.0.range(keys).map(|(_, value)| value).sum())
    }
}
