//! Building an index beside running transactions.
//!
//! The index first becomes a follower of its table, so that every later commit keeps the entries of
//! its own rows. Then short transactions claim the other rows and write their entries. A claim
//! reads the newest version, so they follow every commit that the index has missed.
//!
//! Each of them also writes the row `is_built`, which puts them in a chain. So a transaction that
//! reads the last one's `true` follows them all.

use std::any::{Any, TypeId};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use super::definition::{Entries, KeysOf, Secondary};
use crate::cycle::key_text;
use crate::mvcc::{Claim, Mvcc, Qualified, TableOf};
use crate::retry::{self, Attempts, Engine};
use crate::store::index::Index;
use crate::store::key_cell::Rows;
use crate::store::lookup::{Borrowed, Owned};
use crate::store::row::Row;
use crate::store::rows_txn::{RowsOf, RowsTxn};
use crate::store::sleeping::Sleepers;
use crate::store::transaction::Transaction;
use crate::sync::atomic::AtomicBool;
use crate::tuning::BUILD_CHUNK;
use crate::{Error, Key, Options, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Uniqueness {
    Unique,
    Shared,
}

/// An index that is to be built, and the database that it is in.
pub(crate) struct Declaration<'d> {
    pub(crate) engine: &'d Engine<Mvcc>,
    pub(crate) options: &'d Options,
    pub(crate) sleepers: &'d Sleepers,
    pub(crate) table_name: &'d str,
    pub(crate) name: Arc<str>,
    pub(crate) uniqueness: Uniqueness,
}

impl Declaration<'_> {
    /// What errors call the table of entries.
    fn full_name(&self) -> Arc<str> {
        format!("{}.{}", self.table_name, self.name).into()
    }

    fn add_entries<K: Key, V: Value>(&self) -> RowsOf<K, V> {
        let (index, name) = (
            Index::new(self.options, Arc::default()),
            Arc::clone(&self.name),
        );
        let table = (self.engine.protocol()).add_derived_table(self.full_name(), index, name);
        self.sleepers.add_table::<K, V>(table.id());
        table
    }

    /// Builds the index on `rows`. After an error or a panic no trace of it is left but two empty
    /// tables.
    pub(crate) fn build<K: Key, V: Value, I: Key, R: IntoIterator<Item = I>>(
        &self,
        rows: RowsOf<K, V>,
        keys_of: impl Fn(&K, &V) -> R + Send + Sync + 'static,
    ) -> Result<Arc<Secondary<K, V, I>>, Error> {
        self.build_boxed(rows, Box::new(keys_of))
    }

    fn build_boxed<K: Key, V: Value, I: Key>(
        &self,
        rows: RowsOf<K, V>,
        keys_of: Box<dyn KeysOf<K, V, I>>,
    ) -> Result<Arc<Secondary<K, V, I>>, Error> {
        let (protocol, marker) = (
            self.engine.protocol(),
            Index::new(self.options, Arc::default()),
        );
        let index = Arc::new(Secondary {
            name: Arc::clone(&self.name),
            rows,
            entries: match self.uniqueness {
                Uniqueness::Shared => Entries::Pairs(self.add_entries()),
                Uniqueness::Unique => Entries::Unique(self.add_entries()),
            },
            keys_of,
            is_built: TableOf::new(
                protocol.add_table::<Rows<(), bool>>(Some(self.full_name()), marker),
            ),
            is_built_for_all: AtomicBool::new(false),
        });
        let table = protocol.table(rows);
        table.followers.add(Arc::clone(&index) as _);
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.fill(&index)));
        if !matches!(outcome, Ok(Ok(()))) {
            table.followers.remove(&index);
            match index.entries {
                Entries::Pairs(pairs) => self.clear(pairs)?,
                Entries::Unique(owners) => self.clear(owners)?,
            }
            self.clear(index.is_built)?;
        }
        outcome
            .unwrap_or_else(|panic| panic::resume_unwind(panic))
            .map(|()| index)
    }

    fn run(&self, mut body: impl FnMut(&mut RowsTxn) -> Result<(), Error>) -> Result<(), Error> {
        let body = |txn: &mut Transaction<(), bool>| body(&mut txn.inner);
        retry::run(
            self.engine,
            Attempts::new().label("building an index"),
            (),
            body,
        )
    }

    /// Runs `body` on the keys of all the cells of `table`, a few in each transaction.
    fn in_chunks<K: Key, V: Value>(
        &self,
        table: RowsOf<K, V>,
        mut body: impl FnMut(&mut RowsTxn, &[K]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let table = self.engine.protocol().table(table);
        let mut keys = table.index.cells().map(|cell| cell.name.key.clone());
        loop {
            match &Vec::from_iter(keys.by_ref().take(BUILD_CHUNK))[..] {
                [] => return Ok(()),
                chunk => self.run(|txn| body(txn, chunk))?,
            }
        }
    }

    /// Writes the entries of the row at `key`, if there is one.
    fn add_row<K: Key, V: Value, I: Key>(
        &self,
        index: &Secondary<K, V, I>,
        txn: &mut RowsTxn,
        key: &K,
    ) -> Result<(), Error> {
        let copy = |row: &Row<K, V>| Some((row.spelling().cloned(), row.value()?.clone()));
        let (position, row) = (txn.txn).claim(index.rows, Borrowed(key), Claim::BLOCKING, copy)?;
        let Some((spelling, value)) = row else {
            return Ok(());
        };
        let cell = Arc::clone(txn.txn.caller(index.rows).part.accesses.cell(position));
        let key = spelling.as_deref().unwrap_or(&cell.name.key);
        for index_key in index.keys_of.list(key, &value) {
            match index.entries {
                Entries::Pairs(pairs) => {
                    txn.write(pairs, Owned((index_key, key.clone())), Some(()))?
                }
                Entries::Unique(owners) => {
                    match txn.claim(owners, Borrowed(&index_key), Claim::BLOCKING)?.1 {
                        Some(other) if other != *key => {
                            return Err(self.duplicate(&index_key, [&other, key]));
                        }
                        _ => txn.write(owners, Owned(index_key), Some(key.clone()))?,
                    }
                }
            }
        }
        Ok(())
    }

    fn duplicate<K: Key>(&self, name: &impl Key, mut rows: [&K; 2]) -> Error {
        let table = self.full_name();
        let table = Some(&*table);
        rows.sort_unstable();
        Error::Duplicate {
            index: Arc::clone(&self.name),
            key: key_text(&Qualified { table, name }).into(),
            rows: Some(Arc::new(rows.map(|key| key_text(key)))),
        }
    }

    fn fill<K: Key, V: Value, I: Key>(&self, index: &Secondary<K, V, I>) -> Result<(), Error> {
        self.in_chunks(index.rows, |txn, keys| {
            (keys.iter()).try_for_each(|key| self.add_row(index, txn, key))?;
            txn.write(index.is_built, Owned(()), Some(false))
        })?;
        // Every lookup of pairs is a scan, and the first should not pause to sort them.
        if let Entries::Pairs(pairs) = index.entries {
            let table = self.engine.protocol().table(pairs);
            table.index.prepare_to_scan(&self.engine.core().clock);
        }
        self.run(|txn| txn.write(index.is_built, Owned(()), Some(true)))
    }

    /// Deletes what a failed build has written to `table`.
    fn clear<K: Key, V: Value>(&self, table: RowsOf<K, V>) -> Result<(), Error> {
        self.in_chunks(table, |txn, keys| {
            (keys.iter()).try_for_each(|key| txn.write(table, Borrowed(key), None))
        })
    }
}

impl<K: Key, V: Value, I: Key> Secondary<K, V, I> {
    /// True if it was declared with this `uniqueness`, and a function of the type `function`.
    pub(crate) fn is_declared_as(&self, uniqueness: Uniqueness, function: TypeId) -> bool {
        self.is_unique() == (uniqueness == Uniqueness::Unique)
            && (&*self.keys_of as &dyn Any).type_id() == function
    }
}
