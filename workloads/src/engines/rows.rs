//! The table of the engines that update in place and undo on abort.

use std::ops::Range;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use crate::engine::{Change, Key, Table, Value};

/// A cache line each, as real rows are wider than one number.
#[repr(align(64))]
struct Row(AtomicI64);

/// Loads and stores are separate and unordered: only the engine's protocol keeps them right.
pub(crate) struct Rows(Box<[Row]>);

impl Rows {
    pub(super) fn new(table: Table) -> Self {
        Self(table.entries().map(|(_, v)| Row(v.into())).collect())
    }

    #[inline]
    pub(super) fn load(&self, key: Key) -> Value {
        self.0[key as usize].0.load(Relaxed)
    }

    pub(super) fn sum(&self, keys: Range<Key>) -> Value {
        let rows = &self.0[keys.start as usize..keys.end as usize];
        rows.iter().map(|row| row.0.load(Relaxed)).sum()
    }

    #[inline]
    fn store(&self, key: Key, value: Value) {
        self.0[key as usize].0.store(value, Relaxed);
    }

    /// Returns the old value.
    #[inline]
    pub(super) fn update(&self, key: Key, change: Change) -> Value {
        let old = self.load(key);
        self.store(key, change.apply(old));
        old
    }
}

/// The old values of the rows that a transaction has changed.
#[derive(Default)]
pub(crate) struct UndoLog(Vec<(Key, Value)>);

impl UndoLog {
    /// Like [`Rows::update`], but it can be undone.
    #[inline]
    pub(super) fn update(&mut self, rows: &Rows, key: Key, change: Change) -> Value {
        let old = rows.update(key, change);
        self.0.push((key, old));
        old
    }

    pub(super) fn undo(&mut self, rows: &Rows) {
        for (key, old) in self.0.drain(..).rev() {
            rows.store(key, old);
        }
    }

    pub(super) fn forget(&mut self) {
        self.0.clear();
    }
}
