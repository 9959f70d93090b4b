//! Running a transaction's [merges](super::merges) before its commit, when it needs their result.

use std::sync::Arc;

use super::cell::Cell;
use super::data::Data;
use super::merges::{Merge, refusal};
use super::reading::read_cell;
use super::state::{Footprint, Mvcc};
use super::undo::Position;
use crate::Error;
use crate::precedence::Record;
use crate::txn::{Workspace, drop_each};

/// Defers `change`, unless the transaction has written the cell, and so knows its value.
pub(super) fn add_merge<D: Data>(
    front: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
    change: Merge<D::Content>,
) -> Result<(), Error> {
    let accesses = &caller.footprint.accesses;
    // Otherwise each read after a rollback would run all the earlier merges again.
    if accesses.was_merged(position) && accesses.deferred(position).is_some() {
        apply_merges(front, caller, position)?;
    }
    let footprint = &mut caller.footprint;
    match footprint.accesses.staged(position) {
        Some(own) => footprint.stage_merged(position, (change.apply)(own)),
        None => {
            footprint.accesses.defer(position, change);
            Ok(())
        }
    }
}

/// Comes before a blind write, which must not cancel the check of a merge that it replaces.
#[inline(always)]
pub(super) fn check_merges<D: Data>(
    front: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
) -> Result<(), Error> {
    let accesses = &caller.footprint.accesses;
    match accesses.deferred(position) {
        Some(last) if accesses.merges.may_refuse(last) => apply_merges(front, caller, position),
        _ => Ok(()),
    }
}

/// Reads the cell, and stages what its deferred merges make of that version.
#[cold]
pub(super) fn apply_merges<D: Data>(
    front: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
) -> Result<(), Error> {
    let (cell, merge) = caller
        .footprint
        .merging(position, Arc::clone(&caller.record));
    let merged = read_cell(front, &caller.record, &caller.status, cell, merge);
    caller.footprint.accesses.note_merged(position);
    caller.footprint.stage_merged(position, merged)
}

impl<D: Data> Footprint<D> {
    /// A cell, and what its deferred merges make of one of its versions. They are shown none once `reader` has
    /// been evicted, since it may not fit the earlier reads. The step then fails for the eviction.
    pub(super) fn merging(
        &mut self,
        position: Position,
        reader: Arc<Record>,
    ) -> (
        &Cell<D>,
        impl FnOnce(&D::Content) -> Option<D::Content> + Send,
    ) {
        let (accesses, garbage) = (&self.accesses, &mut self.garbage);
        let merge = move |old: &_| {
            let last = accesses
                .deferred(position)
                .filter(|_| reader.is_still_open())?;
            accesses.merges.apply(last, old, garbage)
        };
        (accesses.cell(position), merge)
    }

    /// Stages what merges have made of a cell, or returns their refusal. No latch may be held.
    pub(super) fn stage_merged(
        &mut self,
        position: Position,
        merged: Option<D::Content>,
    ) -> Result<(), Error> {
        let cell = self.accesses.cell(position);
        let value = merged.ok_or_else(|| refusal(cell.chain.lock().key(&cell.name)))?;
        self.accesses.stage(position, value);
        drop_each(&mut self.garbage);
        Ok(())
    }
}
