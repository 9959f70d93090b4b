//! The next few cells of a scan.
//!
//! Usually they are a run of one leaf of the ordered index, which the scan shares. Only if a
//! tombstone or one of the transaction's own writes lies among them does it make a list of its own.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::key_cell::KeyCell;
use super::ordered::Cells;
use super::scan_index::ScanIndex;
use super::scans::Scans;
use crate::mvcc::Age;
use crate::precedence::Snapshot;
use crate::ranges::{Cut, Direction, Leg, Span};
use crate::raw::prefetch;
use crate::tuning::{PREFETCHED_CELLS, SCAN_BATCHES};
use crate::{Key, Value};

/// What decides which cells a scan has to visit next. If it changes, they are fetched again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outlook {
    pub(super) direction: Direction,
    /// The transaction's [count of writes](Scans::writes).
    pub(super) writes: u64,
    pub(super) snapshot: Option<Snapshot>,
}

pub(super) struct Batch<K: Key, V: Value> {
    /// The part of the range that was left when `leg` was fetched.
    pub(super) rest: Span<K>,
    pub(super) leg: Option<Leg<Cells<K, V>>>,
    /// How many of the leg's cells have been returned, or found absent.
    pub(super) done: usize,
    /// How many of them have been prefetched.
    prefetched: usize,
    /// True if `rest` has no cells beyond the leg.
    is_last: bool,
    /// What the leg was fetched for, or `None` if it must be fetched again in any case.
    pub(super) outlook: Option<Outlook>,
    /// How many legs in a row have been used up. A list of the scan's own grows with this, through
    /// [`SCAN_BATCHES`].
    streak: usize,
}

impl<K: Key, V: Value> Batch<K, V> {
    pub(super) fn new(rest: Span<K>) -> Self {
        Self {
            rest,
            leg: None,
            done: 0,
            prefetched: 0,
            is_last: false,
            outlook: None,
            streak: 0,
        }
    }

    /// The cell of the leg's step number `step`.
    #[inline(always)]
    pub(super) fn cell(&self, step: usize) -> Option<&Arc<KeyCell<K, V>>> {
        let leg = self.leg.as_ref()?;
        leg.list.get(leg.index(step)?)
    }

    /// The next cell, unless the leg is used up or was fetched for another outlook.
    #[inline(always)]
    pub(super) fn next(&self, outlook: Outlook) -> Option<&Arc<KeyCell<K, V>>> {
        self.cell(self.done)
            .filter(|_| self.outlook == Some(outlook))
    }

    /// True if the leg can tell what comes next: a cell, or the end of the range.
    pub(super) fn knows_next(&self, outlook: Outlook) -> bool {
        self.outlook == Some(outlook) && (self.is_last || self.cell(self.done).is_some())
    }

    /// Moves on from the next cell.
    #[inline(always)]
    pub(super) fn advance(&mut self) {
        self.done += 1;
        self.prefetch(2);
        // Another core has usually just written the old version that a snapshot needs.
        if self
            .outlook
            .is_some_and(|outlook| outlook.snapshot.is_some())
            && let Some(cell) = self.cell(self.done.midpoint(self.prefetched))
        {
            cell.chain.prefetch_history();
        }
    }

    /// Prefetches up to `most` more cells. A scan starts with a few and gains one at each step, so
    /// that one that stops early has fetched little in vain.
    #[inline(always)]
    fn prefetch(&mut self, most: usize) {
        for _ in 0..most.min(self.done + PREFETCHED_CELLS - self.prefetched) {
            self.cell(self.prefetched).into_iter().for_each(prefetch);
            self.prefetched += 1;
        }
    }

    /// Where the scan is, as it goes in `direction` with the current leg.
    pub(super) fn position(&self, direction: Direction) -> Cut<K> {
        match self.done.checked_sub(1).and_then(|last| self.cell(last)) {
            Some(cell) => Cut::past(&cell.name.key, direction),
            None => self.rest.entry(direction).clone(),
        }
    }

    /// Replaces the leg by the next one. The reader's `age` decides which tombstones it needs.
    pub(super) fn fetch(
        &mut self,
        index: &ScanIndex<K, V>,
        scans: &Scans<K, V>,
        outlook: Outlook,
        age: Age,
    ) {
        let (direction, is_used_up) = (outlook.direction, self.cell(self.done).is_none());
        self.outlook = None;
        self.streak = if is_used_up && self.done > 0 {
            self.streak + 1
        } else {
            0
        };
        if let Some(last) = self.leg.as_ref().filter(|_| self.done > 0) {
            *self.rest.entry_mut(last.direction) = self.position(last.direction);
        }
        (self.done, self.prefetched) = (0, 0);
        drop(self.leg.take());
        let (entry, exit) = (self.rest.entry(direction), self.rest.exit(direction));
        let entry = (scans.gaps()).map_or(entry, |gaps| gaps.skip(entry, direction));
        let cuts = match direction {
            Direction::Forward => (entry, exit),
            Direction::Backward => (exit, entry),
        };
        let (mut leg, mut is_last) = index.ordered.fetch(cuts, direction);

        // Each other source gives its first `most` cells, but none beyond the leg: the next leaf
        // may have a cell that comes before those.
        let most = SCAN_BATCHES[self.streak.min(SCAN_BATCHES.len() - 1)];
        let furthest = (!is_last).then(|| leg.index(leg.run.len() - 1)).flatten();
        let gather = |others: &mut Cells<K, V>, cell: &Arc<KeyCell<K, V>>| {
            let is_beyond = furthest.is_some_and(|index| match direction {
                Direction::Forward => cell.name.key > leg.list[index].name.key,
                Direction::Backward => cell.name.key < leg.list[index].name.key,
            });
            if is_beyond || others.len() == most {
                return Break(());
            }
            others.push(Arc::clone(cell));
            Continue(())
        };
        let (mut others, mut written) = (Vec::new(), Vec::new());
        index.visit_tombstones(cuts, direction, age, |cell| gather(&mut others, cell));
        scans.visit_writes(&self.rest, direction, |cell| gather(&mut written, cell));
        others.append(&mut written);
        if !others.is_empty() {
            leg = merge(&leg, others, most);
            is_last &= leg.run.len() < most;
        }
        (self.leg, self.is_last, self.outlook) = (Some(leg), is_last, Some(outlook));
        self.prefetch(if self.streak > 0 {
            PREFETCHED_CELLS
        } else {
            PREFETCHED_CELLS / 4
        });
    }
}

/// A leg of the first `most` cells among those of `leg` and the `others`.
fn merge<K: Key, V: Value>(
    leg: &Leg<Cells<K, V>>,
    mut others: Cells<K, V>,
    most: usize,
) -> Leg<Cells<K, V>> {
    let first = (0..most).map_while(|step| leg.index(step));
    others.extend(first.map(|index| Arc::clone(&leg.list[index])));
    others.sort_by(|a, b| a.name.key.cmp(&b.name.key));
    others.dedup_by(|a, b| Arc::ptr_eq(a, b));
    let run = match leg.direction {
        Direction::Forward => 0..others.len().min(most),
        Direction::Backward => others.len().saturating_sub(most)..others.len(),
    };
    Leg {
        list: Arc::new(others),
        run,
        direction: leg.direction,
    }
}
