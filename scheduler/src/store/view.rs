//! The point reads of either kind of transaction, on any table.

use std::cell::Cell;
use std::sync::Arc;

use super::access::if_present;
use super::hot_cells::HotCells;
use super::key_cell::Rows;
use super::lookup::Lookup;
use crate::mvcc::{Mvcc, TableOf};
use crate::precedence::Snapshot;
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// A transaction, as a read needs it.
#[derive(Debug)]
pub struct View<'t> {
    pub(crate) txn: &'t mut Txn<Mvcc>,
    /// Where a declared read-only transaction notes its snapshot.
    pub(crate) snapshot: Option<&'t mut Option<Snapshot>>,
}

impl View<'_> {
    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> View<'_> {
        let (txn, snapshot) = (&mut *self.txn, self.snapshot.as_deref_mut());
        View { txn, snapshot }
    }

    #[inline]
    pub(crate) fn read<K: Key, V: Value, T>(
        self,
        table: TableOf<Rows<K, V>>,
        key: impl Lookup<K> + Copy,
        copy: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<T>, Error> {
        self.read_either(table, key, copy, copy)
    }

    /// Calls `inspect` at most once, on a value that counts.
    pub(crate) fn read_with<K: Key, V: Value, R>(
        self,
        table: TableOf<Rows<K, V>>,
        key: impl Lookup<K> + Copy,
        inspect: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Error> {
        let record = Arc::clone(&self.txn.workspace().record);
        let (inspect, result) = (Cell::new(Some(inspect)), Cell::new(None));
        let show = |value: &V| {
            if let Some(inspect) = inspect.take() {
                result.set(Some(inspect(value)));
            }
        };
        let show_if_valid = |value: &V| {
            if record.is_still_open() {
                show(value);
            }
        };
        self.read_either(table, key, show_if_valid, show)?;
        Ok(result.take())
    }

    /// What `in_graph` is shown does not count if the transaction has left the graph by then. A
    /// declared reader then reads its snapshot as well, and any other fails.
    #[inline]
    fn read_either<K: Key, V: Value, T>(
        self,
        table: TableOf<Rows<K, V>>,
        key: impl Lookup<K> + Copy,
        in_graph: impl Fn(&V) -> T + Copy,
        in_snapshot: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<T>, Error> {
        let in_graph = |txn: &mut Txn<Mvcc>| txn.read(table, key, if_present(in_graph));
        let in_snapshot = |txn: &mut Txn<Mvcc>, snapshot| {
            let index = &txn.caller(table).part.table.index;
            let cell = index.find(&key, &mut HotCells::default())?;
            cell.chain.read_as_of(snapshot, if_present(in_snapshot))
        };
        match self.snapshot {
            Some(known) => self.txn.read_declared(table, known, in_graph, in_snapshot),
            None => in_graph(self.txn),
        }
    }
}
