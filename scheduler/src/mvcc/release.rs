//! Clearing a transaction out of its cells.

use std::sync::Arc;

use super::accesses::Hold;
use super::cell::Cell;
use super::content::Content;
use super::data::Data;
use super::history::History;
use super::latched::Latched;
use super::part::Part;
use super::table::TableState;
use crate::buffers::drop_each;
use crate::precedence::{Added, Core, Record, Stamp};
use crate::tuning::CELL_OVERHEAD;

impl<D: Data> TableState<D> {
    /// Runs `change` under the cell's latch, brings the indexes up to date, and retires the cell if
    /// that has left it vacant.
    pub(super) fn update_cell(
        &self,
        core: &Core,
        cell: &Arc<Cell<D>>,
        change: impl FnOnce(&mut Latched<'_, D::Content>),
    ) {
        let mut chain = cell.chain.lock();
        change(&mut chain);
        D::reindex(&self.index, &core.clock, cell, &chain);
        let vacant = D::is_vacant(&cell.name, &chain);
        drop(chain);
        if vacant {
            D::retire(&self.index, &core.clock, cell);
        }
    }

    /// Takes a transaction that leaves no stamp out of one cell.
    #[inline(always)]
    fn release_cell(
        self: &Arc<Self>,
        core: &Core,
        record: &Arc<Record>,
        cell: &Arc<Cell<D>>,
        hold: Hold,
        garbage: &mut Vec<D::Content>,
    ) {
        // If the word still names only this reader, nobody has written the cell since the read. So
        // it still has a value, and there is nothing to retire.
        if hold == Hold::Read && cell.chain.try_forget_lone_reader(record) {
            return;
        }
        if hold == Hold::Marks
            && let Some(mut chain) = cell.chain.try_lock_lone(record)
            && !chain.newest().is_absent()
        {
            return chain.forget_reader();
        }
        self.release_busy_cell(core, record, cell, hold, garbage);
    }

    #[inline(never)]
    fn release_busy_cell(
        self: &Arc<Self>,
        core: &Core,
        record: &Arc<Record>,
        cell: &Arc<Cell<D>>,
        hold: Hold,
        garbage: &mut Vec<D::Content>,
    ) {
        self.update_cell(core, cell, |chain| {
            chain.release(record, Stamp::NONE, &self.keeper(core, cell), garbage);
            if hold == Hold::Pin {
                D::unpin(&cell.name);
            }
        });
    }
}

impl<D: Data> Part<D> {
    /// Takes the transaction out of its cells and ranges, and leaves `stamp` unless that is `NONE`.
    #[inline(always)]
    pub(super) fn release_cells(
        &mut self,
        core: &Core,
        record: &Arc<Record>,
        stamp: Stamp,
    ) -> Added {
        let mut added = Added::Kept;
        if stamp != Stamp::NONE {
            added = self.release_stamped(core, record, stamp);
        }
        let (table, garbage) = (&self.table, &mut self.garbage);
        D::release_scans(&table.index, &mut self.scans);
        (self.accesses).clear(|cell, hold| table.release_cell(core, record, cell, hold, garbage));
        if !garbage.is_empty() {
            drop_each(garbage);
        }
        added
    }

    /// Called once the clock has ticked for a retained commit.
    pub(super) fn prepare_to_be_retained(&mut self, core: &Core) {
        let index = &self.table.index;
        D::close_scans(index, &mut self.scans);
        // Tag the commit's tombstones with its tick, so that scans that begin later can skip them.
        for access in self
            .accesses
            .listed()
            .iter()
            .filter(|access| access.is_deleted)
        {
            D::reindex(index, &core.clock, &access.cell, &access.cell.chain.lock());
        }
    }

    /// Moves out what a retained transaction has to keep, into a closure that makes a part of it
    /// again. Also returns its size in bytes.
    pub(super) fn split_off_retained(&mut self) -> (impl FnOnce() -> Self + use<D>, usize) {
        // At worst each access keeps a history, and a cell that would otherwise have been retired.
        let per_cell = size_of::<History<D::Content>>() + size_of::<Cell<D>>() + CELL_OVERHEAD;
        let cell_bytes = self.accesses.bytes(per_cell);
        let (table, accesses) = (Arc::clone(&self.table), self.accesses.take_cells());
        let (scans, scan_bytes) = D::take_scans(&mut self.scans);
        let restore = move || Self {
            accesses: accesses(),
            scans,
            ..Self::new(table)
        };
        let bytes = size_of_val(&restore) + cell_bytes + scan_bytes;
        (restore, bytes)
    }
}
