//! Merges: writes whose values are computed from the versions that they replace, such as "add 1".
//!
//! A merge is *deferred*: it does not read its cell, so two transactions that merge into one key
//! form no cycle. The commit applies it to the newest version. If the transaction reads the cell
//! before then, the merge is [applied at once](super::merging), and becomes an ordinary write.

use std::fmt::Debug;
use std::iter;
use std::num::NonZeroU32;

use smallvec::SmallVec;

use crate::Error;
use crate::buffers::drop_each;
use crate::cycle::key_text;

/// Computes the new value from the old one, or returns `None` to refuse. Only a unique index makes
/// an absent value.
type Apply<T> = Box<dyn Fn(&T) -> Option<T> + Send + Sync>;

/// Whether a merge may refuse.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    None,
    MayRefuse,
}

pub(crate) struct Merge<T> {
    pub(super) apply: Apply<T>,
    /// Once the merge is deferred, this is also `MayRefuse` if an earlier merge of the same cell
    /// may refuse.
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

/// A merge's place in [`Merges`], counted from 1.
#[derive(Clone, Copy)]
pub(super) struct MergeId(NonZeroU32);

/// All the merges that a transaction has deferred, each with the previous merge of the same cell.
/// They stay until the transaction ends, because a rollback may defer them again.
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

    /// Adds a merge, to be applied after the same cell's `earlier` one.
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

    /// True if `last`, or an earlier merge of its cell, may refuse.
    pub(super) fn may_refuse(&self, last: MergeId) -> bool {
        self.entry(last).0.check == Check::MayRefuse
    }

    /// Applies one cell's merges to `old`, from its first up to `last`. Returns `None` if one
    /// refuses. The caller may hold a latch, so the intermediate values go to `garbage`.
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
