//! The list of versions that are kept for one snapshot.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::{Arc, Weak};

use crate::precedence::Epoch;
use crate::tuning::WORTH_SWEEPING;

/// Names a kept version of a cell `C`, so that it is dropped when no snapshot sees it.
pub(super) struct KeptVersion<C> {
    /// Weak, so that a snapshot does not keep alive a variable whose handles have all been dropped.
    pub(super) cell: Weak<C>,
    /// The epoch at which the version is settled, which identifies it within its cell.
    pub(super) written: Epoch,
}

/// The versions that are kept for one snapshot. Each version is in the list of the newest open
/// snapshot that sees it.
pub(super) struct KeptVersions<C> {
    /// Latest written on top, so that `pass_on` can pop those that the next older snapshot cannot
    /// see.
    heap: BinaryHeap<KeptVersion<C>>,
    /// How many entries name a version that has been dropped already.
    stale: usize,
}

impl<C> Default for KeptVersions<C> {
    fn default() -> Self {
        let heap = BinaryHeap::new();
        Self { heap, stale: 0 }
    }
}

impl<C> KeptVersions<C> {
    #[inline]
    pub(super) fn add(&mut self, cell: &Arc<C>, written: Epoch) {
        let cell = Arc::downgrade(cell);
        self.heap.push(KeptVersion { cell, written });
    }

    /// Notes that an entry has become stale. The list is swept only once half its entries are
    /// stale, so this takes amortised constant time.
    pub(super) fn note_dropped(&mut self) {
        self.stale += 1;
        if self.stale >= WORTH_SWEEPING.max(self.heap.len() / 2) {
            self.sweep();
        }
    }

    /// Removes the entries of cells that no longer exist, and duplicates.
    #[cold]
    fn sweep(&mut self) {
        let mut all = std::mem::take(&mut self.heap).into_vec();
        all.retain(|kept| kept.cell.strong_count() > 0);
        // If a key is inserted and deleted repeatedly while its cell stays, the same version is
        // added each time.
        let subject = |kept: &KeptVersion<C>| (kept.cell.as_ptr(), kept.written);
        all.sort_unstable_by_key(subject);
        all.dedup_by_key(|kept| subject(kept));
        all.shrink_to_fit();
        *self = Self {
            heap: all.into(),
            stale: 0,
        };
    }

    /// Called as this list's snapshot closes. Moves the entries that the next `older` snapshot also
    /// sees into that one's list, without touching their cells. Returns the rest, whose versions
    /// may now be dropped.
    pub(super) fn pass_on(mut self, older: Option<(Epoch, &mut Self)>) -> Vec<KeptVersion<C>> {
        let Some((snapshot, theirs)) = older else {
            return self.heap.into_vec();
        };
        let mut unseen = Vec::new();
        while let Some(latest) = self
            .heap
            .peek_mut()
            .filter(|latest| latest.written > snapshot)
        {
            unseen.push(PeekMut::pop(latest));
        }
        theirs.heap.append(&mut self.heap);
        theirs.stale += self.stale;
        unseen
    }
}

impl<C> Ord for KeptVersion<C> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.written.cmp(&other.written)
    }
}

impl<C> PartialOrd for KeptVersion<C> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<C> PartialEq for KeptVersion<C> {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

impl<C> Eq for KeptVersion<C> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closing_snapshot_returns_only_what_the_next_older_does_not_see() {
        let (cell, epochs) = (
            Arc::new(()),
            [
                Epoch::FIRST,
                Epoch::FIRST.next(),
                Epoch::FIRST.next().next(),
            ],
        );
        let (mut closing, mut older) = (KeptVersions::default(), KeptVersions::default());
        epochs
            .iter()
            .for_each(|&written| closing.add(&cell, written));
        let written = |kept_versions: Vec<KeptVersion<()>>| {
            Vec::from_iter(kept_versions.iter().map(|r| r.written))
        };
        assert_eq!(
            written(closing.pass_on(Some((epochs[1], &mut older)))),
            [epochs[2]]
        );
        assert_eq!(written(older.pass_on(None)), [epochs[1], epochs[0]]);
    }
}
