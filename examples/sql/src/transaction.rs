//! A connection's sgt transaction, behind the `&self` and the error type that GlueSQL gives.

use std::cell::{Cell, RefCell};
use std::ops::RangeBounds;

use gluesql_core::prelude::Result;
use sgt::database::{ReadTransaction, Transaction};
use sgt::{Key, Table, Value};

use crate::error::message;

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

/// Evaluates `$call` with either kind of transaction.
macro_rules! read {
    ($current:ident, |$txn:ident| $call:expr) => {
        match &mut *$current.open.borrow_mut() {
            Some(Open::ReadWrite($txn)) => $current.check($call),
            Some(Open::ReadOnly($txn)) => $current.check($call),
            None => Err(message("no transaction is open")),
        }
    };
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

    pub(crate) fn check<T>(&self, result: Result<T, impl Into<sgt::Error>>) -> Result<T> {
        result.map_err(|error| {
            let error = error.into();
            let text = error.to_string();
            self.failure.set(Some(error));
            message(text)
        })
    }

    pub(crate) fn take_failure(&self) -> Option<sgt::Error> {
        self.failure.take()
    }

    pub(crate) fn get<K: Key, V: Value>(&self, table: &Table<K, V>, key: &K) -> Result<Option<V>> {
        read!(self, |txn| table.get(txn, key))
    }

    /// Reads only as far as the caller iterates, and ends after an error.
    pub(crate) fn scan<K: Key, V: Value, R: RangeBounds<K>>(
        &self,
        table: &Table<K, V>,
        range: R,
        order: Order,
    ) -> Result<impl Iterator<Item = Result<(K, V)>> + use<'_, K, V, R>> {
        let mut cursor = read!(self, |txn| Ok::<_, sgt::Error>(table.cursor(txn, range)))?;
        let mut has_failed = false;
        Ok(std::iter::from_fn(move || {
            if has_failed {
                return None;
            }
            let step = match order {
                Order::Ascending => read!(self, |txn| cursor.next(txn)),
                Order::Descending => read!(self, |txn| cursor.next_back(txn)),
            };
            has_failed = step.is_err();
            step.transpose()
        }))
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
