//! `store`: the rows are the entries of a [`Store`].

use std::ops::Range;

use sgt_scheduler::store::{ReadTransaction, Transaction};
use sgt_scheduler::{Contention, Options, Store};

use super::last_error::LastError;
use super::stepwise::{GraphSize, Lifecycle, Steppable, Stepper};
use super::updates::Updates;
use crate::Error;
use crate::engine::{
    Access, Attempt, Change, Engine, Key, Request, Session, Table, Txn, Value, add_by_update,
};

pub(super) struct Stored {
    store: Store<Key, Value>,
    updates: Updates,
}

impl Stored {
    pub(super) fn new(table: Table, options: Options, updates: Updates) -> Result<Self, Error> {
        let store = fill(table.entries(), options)?;
        Ok(Self { store, updates })
    }
}

/// A new store that holds `entries`.
pub(crate) fn fill<V: sgt_scheduler::Value>(
    entries: impl Iterator<Item = (Key, V)>,
    options: Options,
) -> Result<Store<Key, V>, Error> {
    const BATCH: usize = 16;
    let store = Store::with_options(options);
    let mut entries = entries.peekable();
    while entries.peek().is_some() {
        let mut txn = store.begin();
        for (key, value) in entries.by_ref().take(BATCH) {
            txn.put(key, value).map_err(Error::new)?;
        }
        txn.commit().map_err(Error::new)?;
    }
    Ok(store)
}

fn present(value: Option<Value>) -> Value {
    value.expect("every row was loaded, and none is deleted")
}

impl Engine for Stored {
    fn contention(&self) -> Option<Contention> {
        Some(self.store.contention())
    }

    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }
}

impl Session for &Stored {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        let outcome = match request.is_read_only() {
            true => self
                .store
                .run_read_only(|txn| Adapter::attempt(txn, self.updates, request)),
            false => self
                .store
                .run(|txn| Adapter::attempt(txn, self.updates, request)),
        };
        outcome.map_err(Error::new)
    }
}

struct Adapter<'a, T> {
    txn: &'a mut T,
    updates: Updates,
    last_error: LastError,
}

impl<'a, T> Adapter<'a, T> {
    fn attempt(
        txn: &'a mut T,
        updates: Updates,
        request: &Request<'_>,
    ) -> Result<(), sgt_scheduler::Error>
    where
        Self: Txn,
    {
        let last_error = LastError::default();
        let mut adapter = Self {
            txn,
            updates,
            last_error,
        };
        let outcome = request.run(&mut adapter);
        adapter.last_error.restore(outcome)
    }
}

impl Txn for Adapter<'_, Transaction<Key, Value>> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.last_error.record(self.txn.get(&key)).map(present)
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        if self.updates == Updates::Plain {
            let old = self.read(key)?;
            self.last_error
                .record(self.txn.put(key, change.apply(old)))?;
            return Ok(old);
        }
        let mut old = 0;
        self.last_error.record(self.txn.update(&key, |value| {
            old = present(value);
            Some(change.apply(old))
        }))?;
        Ok(old)
    }

    fn add(&mut self, key: Key, amount: Value) -> Attempt<()> {
        if self.updates != Updates::Merging {
            return add_by_update(self, key, amount);
        }
        let merged = self
            .txn
            .merge(key, move |old| present(old.copied()) + amount);
        self.last_error.record(merged)
    }
}

impl Txn for Adapter<'_, ReadTransaction<Key, Value>> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.last_error.record(self.txn.get(&key)).map(present)
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        let values = self
            .txn
            .scan(keys)
            .map(|entry| entry.map(|(_, value)| value));
        self.last_error.record(values.sum())
    }

    fn update(&mut self, _: Key, _: Change) -> Attempt<Value> {
        unreachable!("the transaction declared that it only reads")
    }
}

impl Steppable for Stored {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(StoreStepper::new(&self.store))
    }

    fn graph_size(&self) -> Option<GraphSize> {
        Some(GraphSize::of(self.store.stats()))
    }
}

/// A store's transaction of either kind.
enum Open {
    ReadWrite(Transaction<Key, Value>),
    ReadOnly(ReadTransaction<Key, Value>),
}

/// A simulated client of a store.
struct StoreStepper<'a> {
    store: &'a Store<Key, Value>,
    open: Option<Open>,
}

impl<'a> StoreStepper<'a> {
    fn new(store: &'a Store<Key, Value>) -> Self {
        Self { store, open: None }
    }

    fn open(&mut self) -> &mut Open {
        self.open.as_mut().expect("the transaction has begun")
    }

    fn get(&mut self, key: Key) -> Attempt<Option<Value>> {
        LastError::default().record(match self.open() {
            Open::ReadWrite(txn) => txn.get(&key),
            Open::ReadOnly(txn) => txn.get(&key),
        })
    }

    fn writer(&mut self) -> &mut Transaction<Key, Value> {
        match self.open() {
            Open::ReadWrite(txn) => txn,
            Open::ReadOnly(_) => unreachable!("the transaction declared that it only reads"),
        }
    }
}

impl Lifecycle for StoreStepper<'_> {
    fn begin(&mut self, access: Access) -> Attempt<()> {
        self.open = Some(match access {
            Access::ReadWrite => Open::ReadWrite(self.store.begin()),
            Access::ReadOnly => Open::ReadOnly(self.store.begin_read_only()),
        });
        Ok(())
    }

    fn commit(&mut self) -> Attempt<()> {
        LastError::default().record(match self.open.take().expect("the transaction has begun") {
            Open::ReadWrite(txn) => txn.commit(),
            Open::ReadOnly(txn) => txn.commit(),
        })
    }

    fn abort(&mut self) {
        self.open = None;
    }
}

impl Txn for StoreStepper<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.get(key).map(present)
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let txn = self.writer();
        let old = present(LastError::default().record(txn.try_get_for_update(&key))?);
        LastError::default().record(txn.put(key, change.apply(old)))?;
        Ok(old)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engines::updates::tests::assert_claims_unless_plain;

    #[test]
    fn a_plain_update_makes_no_claim() {
        assert_claims_unless_plain(
            |table, updates| Stored::new(table, Options::new(), updates).unwrap(),
            |engine| engine.store.begin().try_get_for_update(&0).map(drop),
        );
    }
}
