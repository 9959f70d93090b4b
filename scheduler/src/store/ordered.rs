//! The ordered index: short sorted lists of cells, called *leaves*, each under its own latch.
//!
//! A leaf holds only pointers, so a key is stored once. A scan takes one reference to a whole leaf,
//! and reads it with no latch. A change to a leaf that a scan holds makes a copy of it first.
//!
//! Only splitting or removing a leaf locks the list of leaves exclusively. Each change makes all
//! its comparisons first, so if a key's `Ord` panics, the change is either complete or not begun.

use std::sync::Arc;

use super::key_cell::KeyCell;
use super::sorted_list::{Place, SortedList, shrink_if_sparse};
use crate::ranges::{Cut, Direction, Leg, SortedKeys};
use crate::sync::ReadMostlyLock;
use crate::tuning::LEAF_CAPACITY;
use crate::wait::Latch;
use crate::{Key, Value};

/// Cells in ascending order of key.
pub(super) type Cells<K, V> = Vec<Arc<KeyCell<K, V>>>;

impl<K: Key, V: Value> SortedKeys<K> for Cells<K, V> {
    fn key(&self, index: usize) -> &K {
        &self[index].name.key
    }
}

/// The caller must keep inserts and removals of the same key from racing.
pub(super) struct Ordered<K: Key, V: Value>(ReadMostlyLock<SortedList<Leaf<K, V>>>);

struct Leaf<K: Key, V: Value> {
    /// The least key that the leaf may hold. The first leaf has none, and is never removed.
    least: Option<K>,
    cells: Latch<Arc<Cells<K, V>>>,
}

/// The leaf that `key` belongs in, and the place just after it.
#[inline]
fn leaf_of<'l, K: Key, V: Value>(
    leaves: &'l SortedList<Leaf<K, V>>,
    key: &K,
) -> (&'l Leaf<K, V>, Place) {
    let place = leaves.partition_point(|leaf| leaf.least.as_ref().is_none_or(|least| least <= key));
    (leaves.before(place).next().expect(FIRST_STAYS), place)
}

const FIRST_STAYS: &str = "the first leaf is never removed";

impl<K: Key, V: Value> Leaf<K, V> {
    fn starts_below(&self, cut: &Cut<K>) -> bool {
        self.least.as_ref().is_none_or(|least| !cut.is_below(least))
    }
}

impl<K: Key, V: Value> Ordered<K, V> {
    pub(super) fn new() -> Self {
        let (mut leaves, least, cells) = (SortedList::default(), None, Latch::default());
        leaves.insert(leaves.partition_point(|_| true), Leaf { least, cells });
        Self(ReadMostlyLock::new(leaves))
    }

    /// Adds a cell whose key is not there.
    pub(super) fn insert(&self, cell: &Arc<KeyCell<K, V>>) {
        let key = &cell.name.key;
        loop {
            let leaves = self.0.read();
            let mut cells = leaf_of(&leaves, key).0.cells.lock();
            if cells.len() < LEAF_CAPACITY {
                let index = partition_point(&cells, |other| other < key);
                return Arc::make_mut(&mut cells).insert(index, Arc::clone(cell));
            }
            drop(cells);
            drop(leaves);
            self.split(key);
        }
    }

    /// Splits the leaf that `key` belongs in, if it is still full.
    ///
    /// If `key` would come last, more keys are probably being appended, so the leaf stays all but
    /// full. Its last cell still moves, or else each of a descending run of keys would get a leaf.
    #[cold]
    fn split(&self, key: &K) {
        let mut leaves = self.0.write();
        let (leaf, place) = leaf_of(&leaves, key);
        let mut lower = leaf.cells.lock();
        if lower.len() < LEAF_CAPACITY {
            return;
        }
        let kept = match lower.key(LEAF_CAPACITY - 1) < key {
            true => LEAF_CAPACITY - 1,
            false => LEAF_CAPACITY / 2,
        };
        let (least, mut upper) = (
            Some(lower.key(kept).clone()),
            Vec::with_capacity(LEAF_CAPACITY),
        );
        upper.extend(Arc::make_mut(&mut lower).drain(kept..));
        drop(lower);
        let cells = Latch::new(Arc::new(upper));
        leaves.insert(place, Leaf { least, cells });
    }

    /// Removes a cell, and then calls `removed`.
    ///
    /// The user's code may panic before or after that. If `removed` was called the cell has gone,
    /// and otherwise it is still there.
    pub(super) fn remove(&self, cell: &Arc<KeyCell<K, V>>, removed: impl FnOnce()) {
        let leaves = self.0.read();
        let (leaf, _) = leaf_of(&leaves, &cell.name.key);
        let mut shared = leaf.cells.lock();
        let cells = Arc::make_mut(&mut shared);
        if let Some(index) = cells.iter().position(|other| Arc::ptr_eq(other, cell)) {
            cells.remove(index);
        }
        removed();
        shrink_if_sparse(cells);
        let is_spare = cells.is_empty() && leaf.least.is_some();
        drop(shared);
        drop(leaves);
        if is_spare {
            self.remove_if_empty(&cell.name.key);
        }
    }

    /// Removes the leaf that `key` belongs in, if it is still empty and is not the first.
    #[cold]
    fn remove_if_empty(&self, key: &K) {
        let mut leaves = self.0.write();
        let (leaf, place) = leaf_of(&leaves, key);
        if leaf.least.is_some() && leaf.cells.lock().is_empty() {
            leaves.remove_before(place);
        }
    }

    /// The cells between two cuts in the first leaf that has any, going in `direction`. Also
    /// returns true if there are no more beyond them. Only then can the leg be empty.
    ///
    /// This latches, one at a time, every leaf in which a key up to the leg's end could be
    /// inserted. [`Ranges`](crate::ranges::Ranges) relies on that to order a scan and an insert.
    pub(super) fn fetch(
        &self,
        (start, end): (&Cut<K>, &Cut<K>),
        direction: Direction,
    ) -> (Leg<Cells<K, V>>, bool) {
        // The leg in one leaf. Only the cuts that lie in that leaf are given.
        let leg_in = |leaf: &Leaf<K, V>, start: Option<&Cut<K>>, end: Option<&Cut<K>>| {
            let list = Arc::clone(&leaf.cells.lock());
            let index = |cut: &Cut<K>| partition_point(&list, |key| !cut.is_below(key));
            let run = start.map_or(0, index)..end.map_or(list.len(), index);
            Leg {
                list,
                run,
                direction,
            }
        };
        let leaves = self.0.read();
        let mut entry = Some(if direction == Direction::Forward {
            start
        } else {
            end
        });
        let place = leaves.partition_point(|leaf| entry.is_some_and(|cut| leaf.starts_below(cut)));
        let (mut earlier, mut later) = (leaves.before(place), leaves.after(place));
        let mut leaf = earlier.next().expect(FIRST_STAYS);
        loop {
            let next = match direction {
                Direction::Forward => later.next().filter(|next| next.starts_below(end)),
                Direction::Backward => earlier.next().filter(|_| !leaf.starts_below(start)),
            };
            let leg = match direction {
                Direction::Forward => leg_in(leaf, entry.take(), next.is_none().then_some(end)),
                Direction::Backward => leg_in(leaf, next.is_none().then_some(start), entry.take()),
            };
            match next {
                Some(next) if leg.run.is_empty() => leaf = next,
                _ => return (leg, next.is_none()),
            }
        }
    }
}

/// Like [`slice::partition_point`]. It tries the last cell first, which settles an append, and a
/// scan that has used the leaf up.
///
/// Then it takes two rounds: first every `STRIDE`th key, and then the keys within one stride. The
/// comparisons of a round do not depend on one another, so their cache misses overlap. Those of a
/// binary search would come one after another.
#[inline]
fn partition_point<K: Key, V: Value>(cells: &Cells<K, V>, is_before: impl Fn(&K) -> bool) -> usize {
    const STRIDE: usize = LEAF_CAPACITY.isqrt();
    if cells.last().is_none_or(|last| is_before(&last.name.key)) {
        return cells.len();
    }
    let count = |cells: &[Arc<KeyCell<K, V>>], stride| {
        let probes = cells.iter().skip(stride - 1).step_by(stride);
        probes.filter(|cell| is_before(&cell.name.key)).count()
    };
    let start = STRIDE * count(cells, STRIDE);
    start + count(&cells[start..cells.len().min(start + STRIDE - 1)], 1)
}
