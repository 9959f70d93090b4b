//! Running a transaction's [merges](super::merges) before its commit, when it needs their result.

use std::sync::Arc;

use super::data::Data;
use super::merges::{Merge, refusal};
use super::part::{Caller, Part};
use super::reading::read_cell;
use super::table::InTable;
use super::undo::Position;
use crate::Error;
use crate::buffers::drop_each;
use crate::precedence::Record;

impl<D: Data> Caller<'_, D> {
    /// Defers `change`. If the transaction has a staged value for the cell, it applies `change` to
    /// that at once instead.
    pub(super) fn add_merge(
        &mut self,
        position: Position,
        change: Merge<D::Content>,
    ) -> Result<(), Error> {
        let accesses = &self.part.accesses;
        // A read has applied the earlier merges, and a rollback has deferred them again. Apply them
        // now. Otherwise a loop of merge, mark, read and roll back would run all of them again in
        // every round.
        if accesses.was_merged(position) && accesses.deferred(position).is_some() {
            self.apply_merges(position)?;
        }
        match self.part.accesses.staged(position) {
            Some(own) => self.part.stage_merged(position, (change.apply)(own)),
            None => {
                self.part.accesses.defer(position, change);
                Ok(())
            }
        }
    }

    /// Called before a blind write replaces the cell's deferred merges. If one of them may refuse,
    /// they are applied first, so that the write does not hide the refusal.
    #[inline(always)]
    pub(super) fn check_merges(&mut self, position: Position) -> Result<(), Error> {
        let accesses = &self.part.accesses;
        match accesses.deferred(position) {
            Some(last) if accesses.merges.may_refuse(last) => self.apply_merges(position),
            _ => Ok(()),
        }
    }

    /// Reads the cell, applies its deferred merges to that version, and stages the result.
    #[cold]
    pub(super) fn apply_merges(&mut self, position: Position) -> Result<(), Error> {
        let (cell, merge) = self.part.merging(position, self.record);
        let merged = read_cell(&self.protocol.core, self.record, self.status, cell, merge);
        self.part.accesses.note_merged(position);
        self.part.stage_merged(position, merged)
    }
}

impl<D: Data> Part<D> {
    /// Returns the cell at `position`, and a closure that applies its deferred merges to a version.
    ///
    /// If `reader` has been evicted, the closure returns `None` without running them, because the
    /// version may be inconsistent with the earlier reads. The step then reports the eviction, and
    /// not a refusal.
    pub(super) fn merging<'a>(
        &'a mut self,
        position: Position,
        reader: &'a Arc<Record>,
    ) -> (
        InTable<'a, D>,
        impl FnOnce(&D::Content) -> Option<D::Content> + Send,
    ) {
        let (accesses, garbage) = (&self.accesses, &mut self.garbage);
        let merge = move |old: &_| {
            let last = accesses
                .deferred(position)
                .filter(|_| reader.is_still_open())?;
            accesses.merges.apply(last, old, garbage)
        };
        ((&self.table, accesses.cell(position)), merge)
    }

    /// Stages the result of a cell's merges, or returns [`Error::Refused`] if there is none. No
    /// latch may be held.
    pub(super) fn stage_merged(
        &mut self,
        position: Position,
        merged: Option<D::Content>,
    ) -> Result<(), Error> {
        let cell = self.accesses.cell(position);
        let name = self.table.qualify(&cell.name);
        let value = merged.ok_or_else(|| refusal(cell.chain.lock().key(&name)))?;
        self.accesses.stage(position, value);
        drop_each(&mut self.garbage);
        Ok(())
    }
}
