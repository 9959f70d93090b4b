//! The keys and ranges that a transaction has read, in a form that outlives it.

use std::any::Any;
use std::hash::{Hash, Hasher};

use crate::mvcc::{Content, Mvcc, TableId, TableOf};
use crate::ranges::{Cut, Direction, Span};
use crate::store::key_cell::Rows;
use crate::store::lookup::Borrowed;
use crate::store::walk::Walk;
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// What was read in each table, in order of the tables' ids. Two transactions that have read the
/// same have equal sets, in whatever order they did so.
pub(super) struct ReadSet(pub(super) Vec<Box<dyn AnyReads>>);

/// Collects what a transaction has read in a table of known types, unless that is nothing.
pub(super) type Collect = fn(&mut Txn<Mvcc>, TableId) -> Option<Box<dyn AnyReads>>;

/// A [`TableReads`] of any types.
pub(super) trait AnyReads: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;

    fn hash_into(&self, state: &mut dyn Hasher);

    /// See [`ReadSet::read_again`].
    fn read_again(
        &self,
        txn: &mut Txn<Mvcc>,
        of_rows: Option<&mut Txn<Mvcc>>,
    ) -> Result<usize, Error>;
}

struct TableReads<K: Key, V: Value> {
    table: TableOf<Rows<K, V>>,
    /// The stretches that scans have passed, in order. No two touch.
    spans: Vec<(Cut<K>, Cut<K>)>,
    /// The keys that were read outside those, in order.
    keys: Vec<K>,
}

/// The [`Collect`] for these types.
pub(super) fn collect<K: Key, V: Value>(
    txn: &mut Txn<Mvcc>,
    table: TableId,
) -> Option<Box<dyn AnyReads>> {
    let table = TableOf::<Rows<K, V>>::new(table);
    let part = txn.caller(table).part;
    let passed = part.scans.ranges.passed();
    let keys = part.accesses.read_cells().map(|cell| &cell.name.key);
    let mut keys = Vec::from_iter(keys.filter(|key| !passed.contains(key)).cloned());
    keys.sort_unstable();
    keys.dedup();
    let spans = Vec::from_iter(passed.iter().map(|(span, ())| (span.start, span.end)));
    let is_empty = spans.is_empty() && keys.is_empty();
    (!is_empty).then(|| Box::new(TableReads { table, spans, keys }) as _)
}

impl<K: Key, V: Value> TableReads<K, V> {
    /// Reads `key`, and returns whether it has a row.
    fn read(&self, txn: &mut Txn<Mvcc>, key: &K) -> Result<bool, Error> {
        txn.read(self.table, Borrowed(key), |row| !row.is_absent())
    }
}

impl<K: Key, V: Value> AnyReads for TableReads<K, V> {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref::<Self>().is_some_and(|other| {
            (self.table.id(), &self.spans, &self.keys)
                == (other.table.id(), &other.spans, &other.keys)
        })
    }

    fn hash_into(&self, mut state: &mut dyn Hasher) {
        (self.table.id(), &self.spans, &self.keys).hash(&mut state);
    }

    fn read_again(
        &self,
        txn: &mut Txn<Mvcc>,
        mut of_rows: Option<&mut Txn<Mvcc>>,
    ) -> Result<usize, Error> {
        let mut rows = 0;
        let mut note_row = |key: &K| {
            rows += 1;
            (of_rows.as_deref_mut()).map_or(Ok(()), |txn| self.read(txn, key).map(drop))
        };
        for key in &self.keys {
            if self.read(txn, key)? {
                note_row(key)?;
            }
        }
        for (start, end) in self.spans.iter().cloned() {
            let mut walk = Walk::new(txn, self.table, Span { start, end });
            while let Some(step) = walk.next(txn, Direction::Forward, |_, _| ()) {
                step?;
                (walk.last_cell()).map_or(Ok(()), |cell| note_row(&cell.name.key))?;
            }
            walk.finish(txn);
        }
        Ok(rows)
    }
}

impl ReadSet {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Has `txn` read every key and range, and returns how many rows it found. `of_rows` reads only
    /// those rows.
    pub(super) fn read_again(
        &self,
        txn: &mut Txn<Mvcc>,
        mut of_rows: Option<&mut Txn<Mvcc>>,
    ) -> Result<usize, Error> {
        (self
            .0
            .iter()
            .map(|table| table.read_again(txn, of_rows.as_deref_mut())))
        .sum()
    }
}

impl PartialEq for ReadSet {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && (self.0.iter().zip(&other.0)).all(|(own, other)| own.equals(&**other))
    }
}

impl Hash for ReadSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|table| table.hash_into(state));
    }
}
