//! Deferred updates: writes whose values are made from the versions that they replace.
//!
//! A merge touches its cell only at the commit, where it is applied to the newest version, or at a read
//! of the same cell, which turns it into an ordinary write.

use std::fmt::Debug;
use std::iter;
use std::num::NonZeroU32;

use smallvec::SmallVec;

use super::{Cell, Data, Footprint, Position, drop_each};
use crate::Error;
use crate::cycle::key_text;

/// Makes a value that is not absent from the one before it, or refuses.
pub(crate) type Change<T> = Box<dyn Fn(&T) -> Option<T> + Send + Sync>;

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

    pub(super) fn push(&mut self, change: Change<T>, earlier: Option<MergeId>) -> MergeId {
        self.0.push((change, earlier));
        let count = u32::try_from(self.0.len()).ok().and_then(NonZeroU32::new);
        MergeId(count.expect("a transaction defers fewer than 2^32 merges"))
    }

    /// What the merges up to `last` make of `old`, unless one refuses. It may run under a latch, so the
    /// values in between go to `garbage`.
    pub(super) fn apply(&self, last: MergeId, old: &T, garbage: &mut Vec<T>) -> Option<T> {
        let entry = |MergeId(number): MergeId| &self.0[number.get() as usize - 1];
        let latest_first = iter::successors(Some(entry(last)), |(_, earlier)| earlier.map(entry));
        let mut changes = SmallVec::<[_; 4]>::from_iter(latest_first.map(|(change, _)| change));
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

impl<D: Data> Footprint<D> {
    /// Defers `change`, unless the transaction has written the cell, and so knows its value.
    pub(crate) fn merge(
        &mut self,
        position: Position,
        change: Change<D::Content>,
    ) -> Result<(), Error> {
        match self.accesses.staged(position) {
            Some(own) => self.stage_merged(position, change(own)),
            None => {
                self.accesses.defer(position, change);
                Ok(())
            }
        }
    }

    /// A cell, and what its deferred merges make of one of its versions.
    pub(super) fn merging(
        &mut self,
        position: Position,
    ) -> (
        &Cell<D>,
        impl FnOnce(&D::Content) -> Option<D::Content> + Send,
    ) {
        let (accesses, garbage) = (&self.accesses, &mut self.garbage);
        let merge = move |old: &_| {
            accesses
                .merges
                .apply(accesses.deferred(position)?, old, garbage)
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
        Ok(())
    }
}
