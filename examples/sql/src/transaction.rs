//! A connection's sgt transaction, behind the `&self` and the error type that GlueSQL gives.

use std::cell::{Cell, RefCell};

use gluesql_core::prelude::Result;
use sgt::database::{Cursor, ReadTransaction, Reader, Transaction};
use sgt::{Key, Table, Value};

use crate::error::message;

type Entries<'t, K, V> = Box<dyn Iterator<Item = Result<(K, V)>> + 't>;

pub(crate) enum Open {
    ReadWrite(Transaction),
    ReadOnly(ReadTransaction),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Ascending,
    Descending,
}

/// The open transaction, if any. It is borrowed for one step at a time, because a join keeps
/// several scans open.
#[derive(Default)]
pub(crate) struct Current {
    open: RefCell<Option<Open>>,
    /// GlueSQL carries a storage's error as text, so the original is kept here.
    failure: Cell<Option<sgt::Error>>,
}

impl Current {
    pub(crate) fn is_open(&self) -> bool {
        self.open.borrow().is_some()
    }

    pub(crate) fn set(&self, open: Open) {
        self.open.replace(Some(open));
    }

    pub(crate) fn commit(&self) -> Result<()> {
        match self.open.take() {
            Some(Open::ReadWrite(txn)) => self.check(txn.commit()),
            Some(Open::ReadOnly(txn)) => self.check(txn.commit()),
            None => Err(message("no transaction is open")),
        }
    }

    pub(crate) fn abort(&self) {
        self.open.take();
    }

    /// Also waits until what it read is on disk.
    pub(crate) fn abort_confirmed(&self) -> Result<()> {
        match self.open.take() {
            Some(Open::ReadWrite(txn)) => self.check(txn.abort_confirmed()),
            Some(Open::ReadOnly(txn)) => self.check(txn.commit()),
            None => Ok(()),
        }
    }

    pub(crate) fn check<T>(&self, result: Result<T, sgt::Error>) -> Result<T> {
        result.map_err(|error| {
            let text = error.to_string();
            self.failure.set(Some(error));
            message(text)
        })
    }

    pub(crate) fn take_failure(&self) -> Option<sgt::Error> {
        self.failure.take()
    }

    pub(crate) fn get<K: Key, V: Value>(&self, table: &Table<K, V>, key: &K) -> Result<Option<V>> {
        self.read(|txn| table.get(txn, key))
    }

    fn read<T>(&self, call: impl FnOnce(&mut dyn Reader) -> Result<T, sgt::Error>) -> Result<T> {
        match &mut *self.open.borrow_mut() {
            Some(Open::ReadWrite(txn)) => self.check(call(txn)),
            Some(Open::ReadOnly(txn)) => self.check(call(txn)),
            None => Err(message("no transaction is open")),
        }
    }

    /// Reads only as far as the caller iterates, and ends after an error.
    pub(crate) fn scan<K: Key, V: Value>(
        &self,
        open: impl FnOnce(&mut dyn Reader) -> Cursor<K, V>,
        order: Order,
    ) -> Result<Entries<'_, K, V>> {
        let mut cursor = self.read(|txn| Ok(open(txn)))?;
        let mut has_failed = false;
        Ok(Box::new(std::iter::from_fn(move || {
            if has_failed {
                return None;
            }
            let step = match order {
                Order::Ascending => self.read(|txn| cursor.next(txn)),
                Order::Descending => self.read(|txn| cursor.next_back(txn)),
            };
            has_failed = step.is_err();
            step.transpose()
        })))
    }

    pub(crate) fn write<T>(
        &self,
        call: impl FnOnce(&mut Transaction) -> Result<T, sgt::Error>,
    ) -> Result<T> {
        match &mut *self.open.borrow_mut() {
            Some(Open::ReadWrite(txn)) => self.check(call(txn)),
            _ => Err(message("no transaction is open for writing")),
        }
    }
}
