//! The calls of a read-write transaction, on any table. A store's transaction and a database's both
//! wrap a [`RowsTxn`].

use std::sync::Arc;
use std::time::Instant;

use super::access::{if_present, list_found};
use super::key_cell::Rows;
use super::lookup::Lookup;
use super::row::Row;
use super::savepoint::{Savepoint, Savepoints};
use super::walk::Walk;
use crate::mvcc::{Check, Claim, Mark, MarkChange, Merge, Mvcc, Position, TableOf};
use crate::ranges::{Direction, Span};
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// A table of rows, as a transaction's calls name it.
pub(crate) type RowsOf<K, V> = TableOf<Rows<K, V>>;

/// Where a claimed key is listed, and its value.
pub(crate) type ClaimedRow<V> = (Position, Option<V>);

pub(crate) struct RowsTxn {
    pub(crate) txn: Txn<Mvcc>,
    /// Made with the first savepoint.
    savepoints: Option<Arc<Savepoints>>,
}

impl RowsTxn {
    #[inline(always)]
    pub(crate) fn new(txn: Txn<Mvcc>) -> Self {
        let savepoints = None;
        Self { txn, savepoints }
    }

    #[inline(always)]
    pub(crate) fn claim<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        key: impl Lookup<K>,
        claim: Claim,
    ) -> Result<ClaimedRow<V>, Error> {
        self.txn.claim(table, key, claim, if_present(V::clone))
    }

    pub(crate) async fn claim_async<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        key: impl Lookup<K>,
    ) -> Result<ClaimedRow<V>, Error> {
        self.txn.claim_async(table, key, if_present(V::clone)).await
    }

    /// Sets `key` to `value`, or deletes it.
    #[inline(always)]
    pub(crate) fn write<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        key: impl Lookup<K>,
        value: Option<V>,
    ) -> Result<(), Error> {
        self.forget_dropped_savepoints();
        self.txn.write(table, key, Row::new(value))
    }

    /// Stages what `change` makes of the value that a claim of `key` has read.
    #[inline(always)]
    pub(crate) fn update_claimed<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        key: impl Lookup<K>,
        (position, old): ClaimedRow<V>,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) {
        let (key, new) = (old.is_none().then_some(key), Row::new(change(old)));
        self.forget_dropped_savepoints();
        self.txn.caller(table).part.stage_under(position, key, new);
    }

    /// Deletes a claimed key if it has a value, and returns that.
    pub(crate) fn remove_claimed<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        (position, old): ClaimedRow<V>,
    ) -> Option<V> {
        old.inspect(|_| self.delete_listed(table, position))
    }

    fn delete_listed<K: Key, V: Value>(&mut self, table: RowsOf<K, V>, position: Position) {
        self.forget_dropped_savepoints();
        self.txn.caller(table).part.stage(position, Row::new(None));
    }

    pub(crate) fn delete_range<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        span: Span<K>,
    ) -> Result<usize, Error> {
        let (mut walk, mut cells) = (Walk::new(&mut self.txn, table, span), Vec::new());
        while let Some(step) = walk.next(&mut self.txn, Direction::Forward, |_, _| ()) {
            step?;
            cells.extend(walk.last_cell().cloned());
        }
        walk.finish(&mut self.txn);
        for cell in &cells {
            // A cell that it has read is retired only if it has expired, which `step` reports.
            let listed = (self.txn).step(|protocol, workspace| {
                Ok(list_found(
                    &mut workspace.footprint.part(protocol, table).accesses,
                    cell,
                ))
            })?;
            (listed.into_iter()).for_each(|position| self.delete_listed(table, position));
        }
        Ok(cells.len())
    }

    pub(crate) fn merge<K: Key, V: Value>(
        &mut self,
        table: RowsOf<K, V>,
        key: impl Lookup<K>,
        check: Check,
        change: impl Fn(Option<&V>) -> Option<V> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let change = Merge::new(check, move |old: &Row<K, V>| {
            change(old.value()).map(Row::Plain)
        });
        self.forget_dropped_savepoints();
        self.txn.merge(table, key, change)
    }

    /// True if the transaction has ever deferred a merge into `table`.
    pub(crate) fn has_merged<K: Key, V: Value>(&mut self, table: RowsOf<K, V>) -> bool {
        self.txn.caller(table).part.accesses.has_merged()
    }

    pub(crate) fn retry<T>(&mut self, wakes_at: Option<Instant>) -> Result<T, Error> {
        Err(self.txn.parts().1.status.retry(wakes_at))
    }

    pub(crate) fn savepoint(&mut self) -> Savepoint {
        self.forget_dropped_savepoints();
        let mark = self.txn.parts().1.footprint.mark();
        self.savepoints.get_or_insert_default().add(mark)
    }

    pub(crate) fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<(), Error> {
        self.change_mark_of(savepoint, MarkChange::RollBackTo)
    }

    pub(crate) fn release_savepoint(&mut self, savepoint: &Savepoint) -> Result<(), Error> {
        self.change_mark_of(savepoint, MarkChange::ForgetFrom)
    }

    fn change_mark_of(
        &mut self,
        savepoint: &Savepoint,
        change: fn(Mark) -> MarkChange,
    ) -> Result<(), Error> {
        let mark = (self.savepoints.as_ref()).and_then(|all| all.mark_of(savepoint));
        let mark = self.txn.step(|_, workspace| {
            let mark = mark.filter(|&mark| workspace.footprint.has_mark(mark));
            mark.ok_or(Error::UnknownSavepoint)
        })?;
        self.txn.parts().1.footprint.change_marks(change(mark));
        Ok(())
    }

    #[inline(always)]
    fn forget_dropped_savepoints(&mut self) {
        if let Some(savepoints) = &self.savepoints {
            let footprint = &mut self.txn.parts().1.footprint;
            savepoints.forget_dropped(|mark| footprint.change_marks(MarkChange::Forget(mark)));
        }
    }
}
