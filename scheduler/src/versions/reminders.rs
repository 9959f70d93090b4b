//! The list of versions that are kept for one snapshot.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::{Arc, Weak};

use crate::precedence::Stamp;

/// Names a kept version of a cell `C`, so that it is dropped when no snapshot sees it.
pub(super) struct Reminder<C> {
    /// Weak: a snapshot could see any new variable's first version, but only through a handle.
    pub(super) cell: Weak<C>,
    pub(super) written: Stamp,
}

/// A reminder is filed with the newest open snapshot that sees its version.
pub(super) struct Reminders<C> {
    /// The latest written on top: those are the first that no older snapshot sees.
    heap: BinaryHeap<Reminder<C>>,
    /// How many name a version that has gone by other means.
    lapsed: usize,
}

impl<C> Default for Reminders<C> {
    fn default() -> Self {
        let heap = BinaryHeap::new();
        Self { heap, lapsed: 0 }
    }
}

impl<C> Reminders<C> {
    #[inline]
    pub(super) fn add(&mut self, cell: &Arc<C>, written: Stamp) {
        let cell = Arc::downgrade(cell);
        self.heap.push(Reminder { cell, written });
    }

    /// Notes that one has lapsed. Sweeping only when half have is amortised constant time.
    pub(super) fn note_lapse(&mut self) {
        const WORTH_SWEEPING: usize = 512;
        self.lapsed += 1;
        if self.lapsed >= WORTH_SWEEPING.max(self.heap.len() / 2) {
            self.sweep();
        }
    }

    #[cold]
    fn sweep(&mut self) {
        let mut all = std::mem::take(&mut self.heap).into_vec();
        let before = all.len();
        all.retain(|reminder| reminder.cell.strong_count() > 0);
        if before - all.len() < self.lapsed / 2 {
            // A key that comes and goes while its cell stays is filed each time.
            let subject = |reminder: &Reminder<C>| (reminder.cell.as_ptr(), reminder.written);
            all.sort_unstable_by_key(subject);
            all.dedup_by_key(|reminder| subject(reminder));
        }
        all.shrink_to_fit();
        *self = Self {
            heap: all.into(),
            lapsed: 0,
        };
    }

    /// For a snapshot that closes: hands the next `older` one what that sees too, without touching
    /// the cells, and returns the rest.
    pub(super) fn pass_on(mut self, older: Option<(Stamp, &mut Self)>) -> Vec<Reminder<C>> {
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
        theirs.lapsed += self.lapsed;
        unseen
    }
}

impl<C> Ord for Reminder<C> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.written.cmp(&other.written)
    }
}

impl<C> PartialOrd for Reminder<C> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<C> PartialEq for Reminder<C> {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

impl<C> Eq for Reminder<C> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closing_snapshot_returns_only_what_the_next_older_does_not_see() {
        let (cell, stamps) = (
            Arc::new(()),
            [
                Stamp::FIRST,
                Stamp::FIRST.next(),
                Stamp::FIRST.next().next(),
            ],
        );
        let (mut closing, mut older) = (Reminders::default(), Reminders::default());
        stamps
            .iter()
            .for_each(|&written| closing.add(&cell, written));
        let written =
            |reminders: Vec<Reminder<()>>| Vec::from_iter(reminders.iter().map(|r| r.written));
        assert_eq!(
            written(closing.pass_on(Some((stamps[1], &mut older)))),
            [stamps[2]]
        );
        assert_eq!(written(older.pass_on(None)), [stamps[1], stamps[0]]);
    }
}
