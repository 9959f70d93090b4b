//! The ordered index: short sorted lists called *leaves*, each under its own latch, and a
//! `BTreeMap` of where they begin.
//!
//! Only splitting or removing a leaf locks the map exclusively. Each change makes all its
//! comparisons first, so if a key's `Ord` panics, the change is either complete or not begun.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use crate::ranges::{Cut, Direction};
use crate::sync::ReadMostlyLock;
use crate::tuning::LEAF_CAPACITY;
use crate::wait::Latch;

type Leaf<K, T> = Arc<Latch<Vec<(K, T)>>>;

/// A concurrent sorted map. The caller must keep inserts and removals of the same key from racing.
pub(super) struct Ordered<K, T>(ReadMostlyLock<Leaves<K, T>>);

struct Leaves<K, T> {
    /// The leaf for the keys below all of `rest`. It is never removed.
    first: Leaf<K, T>,
    /// The other leaves, by the least key that each may hold.
    rest: BTreeMap<K, Leaf<K, T>>,
}

impl<K: Ord + Clone, T> Leaves<K, T> {
    /// The leaf that `key` belongs in, and that leaf's key in `rest` unless it is the first leaf.
    fn of(&self, key: &K) -> (Option<&K>, &Leaf<K, T>) {
        let listed = self.rest.range(..=key).next_back();
        listed.map_or((None, &self.first), |(least, leaf)| (Some(least), leaf))
    }

    /// Visits the leaves in `direction`, starting with the one that holds `cut`, until `visit`
    /// returns false.
    fn walk(&self, cut: &Cut<K>, direction: Direction, mut visit: impl FnMut(&Leaf<K, T>) -> bool) {
        let (first, rest) = ([&self.first].into_iter(), &self.rest);
        let leaf = |(_, leaf)| leaf;
        match (cut, direction) {
            (Cut::First, Direction::Forward) => first.chain(rest.values()).all(visit),
            (Cut::Last, Direction::Backward) => rest.values().rev().chain(first).all(visit),
            (Cut::At(key, _), Direction::Backward) => {
                rest.range(..=key).rev().map(leaf).chain(first).all(visit)
            }
            (Cut::At(key, _), Direction::Forward) => {
                visit(self.of(key).1) && rest.range((Excluded(key), Unbounded)).map(leaf).all(visit)
            }
            _ => true,
        };
    }
}

impl<K: Ord + Clone, T> Ordered<K, T> {
    pub(super) fn new() -> Self {
        let (first, rest) = (Leaf::default(), BTreeMap::new());
        Self(ReadMostlyLock::new(Leaves { first, rest }))
    }

    /// Adds a key that is not there.
    pub(super) fn insert(&self, key: K, value: T) {
        loop {
            let leaves = self.0.read();
            let mut leaf = leaves.of(&key).1.lock();
            if leaf.len() < LEAF_CAPACITY {
                let index = partition_point(&leaf, |other| *other < key);
                return leaf.insert(index, (key, value));
            }
            drop(leaf);
            drop(leaves);
            self.split(&key);
        }
    }

    /// Splits the leaf that `key` belongs in, if it is still full.
    #[cold]
    fn split(&self, key: &K) {
        let mut leaves = self.0.write();
        let full = Arc::clone(leaves.of(key).1);
        let mut lower = full.lock();
        if lower.len() == LEAF_CAPACITY {
            let (upper, middle) = (Leaf::default(), LEAF_CAPACITY / 2);
            (leaves.rest).insert(lower[middle].0.clone(), Arc::clone(&upper));
            *upper.lock() = lower.split_off(middle);
        }
    }

    /// Removes the entry of `key`, which `is_it` recognises by its value, and then calls `removed`.
    ///
    /// The user's code may panic before or after that. If `removed` was called the entry has gone,
    /// and otherwise it is still there.
    pub(super) fn remove(&self, key: &K, is_it: impl Fn(&T) -> bool, removed: impl FnOnce()) {
        let leaves = self.0.read();
        let (least, leaf) = leaves.of(key);
        let mut leaf = leaf.lock();
        let index = leaf.iter().position(|(_, value)| is_it(value));
        let _entry = index.map(|index| leaf.remove(index));
        removed();
        let room = 2 * leaf.len().max(2);
        if leaf.capacity() > 4 * room {
            leaf.shrink_to(room);
        }
        let is_spare = leaf.is_empty() && least.is_some();
        drop(leaf);
        drop(leaves);
        if is_spare {
            self.remove_if_empty(key);
        }
    }

    /// Removes the leaf that `key` belongs in, if it is still empty and is not the first.
    #[cold]
    fn remove_if_empty(&self, key: &K) {
        let mut leaves = self.0.write();
        if let (Some(least), leaf) = leaves.of(key)
            && leaf.lock().is_empty()
        {
            let least = least.clone();
            leaves.rest.remove(&least);
        }
    }

    /// Passes `take` the first `most` entries between two cuts, going in `direction`. They come as
    /// one slice for each leaf, and each slice is in ascending order.
    ///
    /// This latches, one at a time, every leaf in which a key among those could be inserted.
    /// [`Ranges`](crate::ranges::Ranges) relies on that to order a scan and an insert.
    pub(super) fn fetch(
        &self,
        (start, end): (&Cut<K>, &Cut<K>),
        direction: Direction,
        mut most: usize,
        mut take: impl FnMut(&[(K, T)]),
    ) {
        let is_forward = direction == Direction::Forward;
        let mut entry = Some(if is_forward { start } else { end });
        let index = |entries: &[(K, T)], cut: &Cut<K>| {
            entries.partition_point(|(key, _)| !cut.is_below(key))
        };
        (self.0.read()).walk(entry.expect("just set"), direction, |leaf| {
            let leaf = leaf.lock();
            let entered_at = entry.take().map(|cut| index(&leaf, cut));
            let (entries, is_cut_short) = if is_forward {
                let rest = &leaf[entered_at.unwrap_or(0)..];
                let rest = &rest[..rest.len().min(most)];
                match rest.last().is_some_and(|(last, _)| end.is_below(last)) {
                    true => (&rest[..index(rest, end)], true),
                    false => (rest, false),
                }
            } else {
                let rest = &leaf[..entered_at.unwrap_or(leaf.len())];
                let rest = &rest[rest.len().saturating_sub(most)..];
                match rest
                    .first()
                    .is_some_and(|(first, _)| !start.is_below(first))
                {
                    true => (&rest[index(rest, start)..], true),
                    false => (rest, false),
                }
            };
            take(entries);
            most -= entries.len();
            most > 0 && !is_cut_short
        });
    }
}

/// Like [`slice::partition_point`], in two rounds: first every `STRIDE`th key, and then the keys
/// within one stride. The comparisons of a round do not depend on one another, so their cache
/// misses overlap. Those of a binary search would come one after another.
fn partition_point<K, T>(entries: &[(K, T)], is_before: impl Fn(&K) -> bool) -> usize {
    const STRIDE: usize = LEAF_CAPACITY.isqrt();
    let count = |entries: &[(K, T)], stride| {
        let probes = entries.iter().skip(stride - 1).step_by(stride);
        probes.filter(|(key, _)| is_before(key)).count()
    };
    let start = STRIDE * count(entries, STRIDE);
    start + count(&entries[start..entries.len().min(start + STRIDE - 1)], 1)
}
