//! Running a transaction's [merges](super::merges) before its commit, when it needs their result.

use std::sync::Arc;

use super::cell::Cell;
use super::data::Data;
use super::merges::{Merge, refusal};
use super::reading::read_cell;
use super::state::{Footprint, Mvcc};
use super::undo::Position;
use crate::Error;
use crate::buffers::drop_each;
use crate::precedence::Record;
use crate::txn::Workspace;

/// Defers `change`. If the transaction has a staged value for the cell, it applies `change` to that
/// at once instead.
pub(super) fn add_merge<D: Data>(
    protocol: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
    change: Merge<D::Content>,
) -> Result<(), Error> {
    let accesses = &caller.footprint.accesses;
    // A read has applied the earlier merges, and a rollback has deferred them again. Apply them
    // now. Otherwise a loop of merge, mark, read and roll back would run all of them again in every
    // round.
    if accesses.was_merged(position) && accesses.deferred(position).is_some() {
        apply_merges(protocol, caller, position)?;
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

/// Called before a blind write replaces the cell's deferred merges. If one of them may refuse, they
/// are applied first, so that the write does not hide the refusal.
#[inline(always)]
pub(super) fn check_merges<D: Data>(
    protocol: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
) -> Result<(), Error> {
    let accesses = &caller.footprint.accesses;
    match accesses.deferred(position) {
        Some(last) if accesses.merges.may_refuse(last) => apply_merges(protocol, caller, position),
        _ => Ok(()),
    }
}

/// Reads the cell, applies its deferred merges to that version, and stages the result.
#[cold]
pub(super) fn apply_merges<D: Data>(
    protocol: &Mvcc<D>,
    caller: &mut Workspace<Mvcc<D>>,
    position: Position,
) -> Result<(), Error> {
    let (cell, merge) = caller
        .footprint
        .merging(position, Arc::clone(&caller.record));
    let merged = read_cell(protocol, &caller.record, &caller.status, cell, merge);
    caller.footprint.accesses.note_merged(position);
    caller.footprint.stage_merged(position, merged)
}

impl<D: Data> Footprint<D> {
    /// Returns the cell at `position`, and a closure that applies its deferred merges to a version.
    ///
    /// If `reader` has been evicted, the closure returns `None` without running them, because the
    /// version may be inconsistent with the earlier reads. The step then reports the eviction, and
    /// not a refusal.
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

    /// Stages the result of a cell's merges, or returns [`Error::Refused`] if there is none. No
    /// latch may be held.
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
