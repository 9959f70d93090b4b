//! Deferred updates: writes whose values are made from the versions that they replace.
//!
//! A merge touches its cell only at the commit, where it is applied to the newest version, or at a read
//! of the same cell, which turns it into an ordinary write.

use std::fmt::Debug;
use std::iter;
use std::num::NonZeroU32;

use smallvec::SmallVec;

use crate::Error;
use crate::cycle::key_text;
use crate::txn::drop_each;

/// Makes a value that is not absent from the one before it, or refuses.
type Apply<T> = Box<dyn Fn(&T) -> Option<T> + Send + Sync>;

/// Whether a merge may refuse.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    None,
    MayRefuse,
}

pub(crate) struct Merge<T> {
    pub(super) apply: Apply<T>,
    /// Once it is deferred, this covers the cell's earlier merges too.
    check: Check,
}

impl<T> Merge<T> {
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
pub(super) struct Merges<T>(Vec<(Merge<T>, Option<MergeId>)>);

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

    pub(super) fn push(&mut self, mut change: Merge<T>, earlier: Option<MergeId>) -> MergeId {
        if earlier.is_some_and(|earlier| self.may_refuse(earlier)) {
            change.check = Check::MayRefuse;
        }
        self.0.push((change, earlier));
        let count = u32::try_from(self.0.len()).ok().and_then(NonZeroU32::new);
        MergeId(count.expect("a transaction defers fewer than 2^32 merges"))
    }

    fn entry(&self, MergeId(number): MergeId) -> &(Merge<T>, Option<MergeId>) {
        &self.0[number.get() as usize - 1]
    }

    pub(super) fn may_refuse(&self, last: MergeId) -> bool {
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
