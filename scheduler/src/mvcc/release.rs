//! Clearing a transaction out of its cells.

use std::sync::Arc;

use super::accesses::Hold;
use super::cell::Cell;
use super::content::Content;
use super::data::Data;
use super::history::History;
use super::latched::Latched;
use super::listing::CellStamps;
use super::state::{Footprint, Mvcc};
use crate::buffers::drop_each;
use crate::precedence::{Added, Core, Phase, Record, Stamp};
use crate::progress::TouchedKeys;
use crate::retention::{Releasing, Retention};
use crate::tuning::CELL_OVERHEAD;
use crate::txn::Protocol;
use crate::wait::Timer;

impl<D: Data> Mvcc<D> {
    /// Runs `change` under the cell's latch, brings the indexes up to date, and retires the cell if
    /// that has left it vacant.
    pub(super) fn update_cell(
        &self,
        cell: &Arc<Cell<D>>,
        change: impl FnOnce(&mut Latched<'_, D::Content>),
    ) {
        let mut chain = cell.chain.lock();
        change(&mut chain);
        D::reindex(&self.index, &self.core.clock, cell, &chain);
        let vacant = D::is_vacant(&cell.name, &chain);
        drop(chain);
        if vacant {
            D::retire(&self.index, &self.core.clock, cell);
        }
    }

    /// Takes a transaction that leaves no stamp out of one cell.
    #[inline(always)]
    fn release_cell(
        &self,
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
        self.release_busy_cell(record, cell, hold, garbage);
    }

    #[inline(never)]
    fn release_busy_cell(
        &self,
        record: &Arc<Record>,
        cell: &Arc<Cell<D>>,
        hold: Hold,
        garbage: &mut Vec<D::Content>,
    ) {
        self.update_cell(cell, |chain| {
            chain.release(record, Stamp::NONE, &self.keeper(cell), garbage);
            if hold == Hold::Pin {
                D::unpin(&cell.name);
            }
        });
    }
}

impl<D: Data> Protocol for Mvcc<D> {
    const READS_CAN_WAIT: bool = true;

    fn timer(&self) -> &Timer {
        &self.timer
    }

    fn touched(&self, _: &Record, footprint: &Footprint<D>) -> TouchedKeys {
        footprint.accesses.touched()
    }

    fn keys(footprint: &Footprint<D>) -> usize {
        footprint.accesses.len()
    }
}

impl<D: Data> Releasing for Mvcc<D> {
    type Footprint = Footprint<D>;
    type Stamps = CellStamps<D>;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn retention(&self) -> &Retention {
        &self.retention
    }

    fn note_retained(&self, footprint: &mut Footprint<D>) {
        D::close_scans(&self.index, &mut footprint.scans);
        // The commit has ticked by now. Tag its tombstones with that tick, so that scans that begin
        // later can skip them.
        for deleted in footprint
            .accesses
            .listed()
            .iter()
            .filter(|access| access.is_deleted)
        {
            D::reindex(
                &self.index,
                &self.core.clock,
                &deleted.cell,
                &deleted.cell.chain.lock(),
            );
        }
    }

    fn take_retained(footprint: &mut Footprint<D>) -> (Footprint<D>, usize) {
        let accesses = footprint.accesses.take_cells();
        let (scans, scan_bytes) = D::take_scans(&mut footprint.scans);
        // At worst each access keeps a history, and a cell that would otherwise have been retired.
        let per_cell = size_of::<History<D::Content>>() + size_of::<Cell<D>>() + CELL_OVERHEAD;
        let bytes = accesses.bytes() + accesses.len() * per_cell + scan_bytes;
        let retained = Footprint {
            accesses,
            scans,
            ..Footprint::default()
        };
        (retained, bytes.saturating_add(footprint.replaced_bytes))
    }

    #[inline(always)]
    fn release(&self, record: &Arc<Record>, footprint: &mut Footprint<D>, stamp: Stamp) -> Added {
        if record.phase() == Phase::Snapshot {
            self.close_snapshot(record, footprint);
        }
        let mut added = Added::Kept;
        if stamp != Stamp::NONE {
            added = self.release_stamped(record, footprint, stamp);
        }
        let garbage = &mut footprint.garbage;
        D::release_scans(&self.index, &mut footprint.scans);
        (footprint.accesses).clear(|cell, hold| self.release_cell(record, cell, hold, garbage));
        if !garbage.is_empty() {
            drop_each(garbage);
        }
        added
    }

    fn sweep(&self, stamps: &mut CellStamps<D>) {
        self.sweep_stamps(stamps);
    }
}
