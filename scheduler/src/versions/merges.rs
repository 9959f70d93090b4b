//! Deferred updates: writes whose values are made from the versions that they replace.
//!
//! A merge touches its cell only at the commit, where it is applied to the newest version, or at a read
//! of the same cell, which turns it into an ordinary write.

use std::fmt::Debug;
use std::iter;
use std::num::NonZeroU32;
use std::sync::Arc;

use smallvec::SmallVec;

use super::reading::read_cell;
use super::{Cell, Data, Footprint, Position, Versioned, drop_each};
use crate::Error;
use crate::cycle::key_text;
use crate::precedence::Record;
use crate::txn::Workspace;

/// Makes a value that is not absent from the one before it, or refuses.
type Apply<T> = Box<dyn Fn(&T) -> Option<T> + Send + Sync>;

/// Whether a merge may refuse.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    None,
    MayRefuse,
}

pub(crate) struct Change<T> {
    apply: Apply<T>,
    /// Once it is deferred, this covers the cell's earlier merges too.
    check: Check,
}

impl<T> Change<T> {
    pub(crate) fn new(
        check: Check,
        apply: impl Fn(&T) -> Option<T> + Send + Sync + 'static,
    ) -> Self {
        let apply = Box::new(apply);
        Self { apply, check }
    }
}

/// A cell's latest merge. It leads to that cell's earlier ones.
#[derive(Clone, Copy)]
pub(super) struct MergeId(NonZeroU32);

/// All the merges that a transaction has deferred. They stay until it ends, for a rollback to find.
pub(super) struct Merges<T>(Vec<(Change<T>, Option<MergeId>)>);

impl<T> Default for Merges<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Merges<T> {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn push(&mut self, mut change: Change<T>, earlier: Option<MergeId>) -> MergeId {
        if earlier.is_some_and(|earlier| self.may_refuse(earlier)) {
            change.check = Check::MayRefuse;
        }
        self.0.push((change, earlier));
        let count = u32::try_from(self.0.len()).ok().and_then(NonZeroU32::new);
        MergeId(count.expect("a transaction defers fewer than 2^32 merges"))
    }

    fn entry(&self, MergeId(number): MergeId) -> &(Change<T>, Option<MergeId>) {
        &self.0[number.get() as usize - 1]
    }

    fn may_refuse(&self, last: MergeId) -> bool {
        self.entry(last).0.check == Check::MayRefuse
    }

    /// What the merges up to `last` make of `old`, unless one refuses. It may run under a latch, so the
    /// values in between go to `garbage`.
    pub(super) fn apply(&self, last: MergeId, old: &T, garbage: &mut Vec<T>) -> Option<T> {
        let entry = |merge| self.entry(merge);
        let latest_first = iter::successors(Some(entry(last)), |(_, earlier)| earlier.map(entry));
        let mut changes =
            SmallVec::<[_; 4]>::from_iter(latest_first.map(|(change, _)| &change.apply));
        let mut value = changes.pop()?(old)?;
        while let Some(change) = changes.pop() {
            value = change(garbage.push_mut(value))?;
        }
        Some(value)
    }

    #[cold]
    pub(super) fn clear(&mut self) {
        drop_each(&mut self.0);
    }
}

pub(super) fn refusal(key: &dyn Debug) -> Error {
    let key = key_text(key).into();
    Error::Refused { key }
}

/// Defers `change`, unless the transaction has written the cell, and so knows its value.
pub(crate) fn merge<D: Data>(
    front: &Versioned<D>,
    caller: &mut Workspace<Versioned<D>>,
    position: Position,
    change: Change<D::Content>,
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
pub(crate) fn check_merges<D: Data>(
    front: &Versioned<D>,
    caller: &mut Workspace<Versioned<D>>,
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
    front: &Versioned<D>,
    caller: &mut Workspace<Versioned<D>>,
    position: Position,
) -> Result<(), Error> {
    let (cell, merge) = caller
        .footprint
        .merging(position, Arc::clone(&caller.record));
    let merged = read_cell(front, &mut caller.record, &caller.status, cell, merge);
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
