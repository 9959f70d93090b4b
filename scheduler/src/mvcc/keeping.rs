//! Keeping replaced versions for the snapshots that see them, and dropping them afterwards.

use std::ops::Range;
use std::sync::{Arc, Weak};

use super::cell::Cell;
use super::data::Data;
use super::history::VersionKeeper;
use super::kept::{KeptVersion, KeptVersions};
use super::state::{Footprint, Mvcc};
use crate::precedence::{Clock, Departure, Epoch, Record};
use crate::raw::prefetch_weak;
use crate::tuning::PREFETCH_STEPS;

use crate::buffers;

/// The [`VersionKeeper`] for one cell. It adds each version that has to be kept to the list of the
/// newest snapshot that sees it.
pub(super) struct CellKeeper<'a, D: Data> {
    protocol: &'a Mvcc<D>,
    cell: &'a Arc<Cell<D>>,
}

impl<D: Data> VersionKeeper for CellKeeper<'_, D> {
    #[inline]
    fn clock(&self) -> &Clock {
        &self.protocol.core.clock
    }

    #[inline]
    fn epoch_of(&self, commit: Departure) -> Epoch {
        self.protocol.core.snapshots.epoch_of(commit)
    }

    fn keep(&self, span: Range<Epoch>) -> bool {
        let written = span.start;
        (self.protocol)
            .with_kept_versions(span, |kept_versions| kept_versions.add(self.cell, written))
    }

    fn dropped_early(&self, span: Range<Epoch>) {
        self.protocol.note_dropped(span);
    }
}

impl<D: Data> Mvcc<D> {
    pub(super) fn keeper<'a>(&'a self, cell: &'a Arc<Cell<D>>) -> CellKeeper<'a, D> {
        CellKeeper {
            protocol: self,
            cell,
        }
    }

    /// Calls `change` on the kept versions of the newest open snapshot in `span`. Returns false if
    /// no snapshot in `span` is open.
    #[inline]
    pub(super) fn with_kept_versions(
        &self,
        span: Range<Epoch>,
        change: impl FnOnce(&mut KeptVersions<Cell<D>>),
    ) -> bool {
        self.core.snapshots.keep(span, change)
    }

    /// Notes that a version that was kept for a snapshot has gone before the snapshot closed.
    pub(crate) fn note_dropped(&self, span: Range<Epoch>) {
        self.with_kept_versions(span, KeptVersions::note_dropped);
    }

    /// Closes the snapshot of `record`, and drops the versions that no other snapshot sees. Those
    /// still to be visited wait in `footprint`, so that a second call can go on after a panic.
    #[cold]
    pub(super) fn close_snapshot(&self, record: &Record, footprint: &mut Footprint<D>) {
        if let Some(snapshot) = record.snapshot() {
            let mut kept = self.core.snapshots.close(snapshot, KeptVersions::pass_on);
            footprint.kept_versions.append(&mut kept);
        }
        let mut freed = Vec::new();
        while let Some(KeptVersion { cell, written }) = footprint.kept_versions.pop() {
            let Some(cell) = cell.upgrade() else { continue };
            self.update_cell(&cell, |chain| {
                freed.extend(chain.reconsider(
                    written,
                    &self.keeper(&cell),
                    &mut footprint.garbage,
                ));
            });
            // Prefetch only after the popped version is dealt with. Prefetching may drop the last
            // reference to a cell, and a panic there must not lose that version.
            prefetch_ahead(&footprint.kept_versions);
            self.spare.give_back_batch(&mut freed);
        }
        self.spare.give_back(&mut freed);
        buffers::trim(&mut footprint.kept_versions);
    }
}

/// Prefetches in two stages: the cell that will be popped in `2 * PREFETCH_STEPS` steps, and the
/// history of the one that is half as far off, whose cell has arrived by now.
fn prefetch_ahead<D: Data>(kept: &[KeptVersion<Cell<D>>]) {
    let ahead = |steps| Some(&kept.get(kept.len().checked_sub(steps)?)?.cell);
    ahead(2 * PREFETCH_STEPS)
        .into_iter()
        .for_each(prefetch_weak);
    if let Some(cell) = ahead(PREFETCH_STEPS).and_then(Weak::upgrade) {
        cell.chain.prefetch_history();
    }
}
