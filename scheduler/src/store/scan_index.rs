//! Where scans find cells.
//!
//! A cell is in the ordered index while its newest version has a value. Once it is deleted, it is a
//! *tombstone* for as long as an older value is kept, and only scans that began before the delete look
//! at it. A cell changes places under its latch, and joins the tombstones before it leaves the ordered
//! index. A scan looks in the opposite order, so it cannot miss a cell that moves.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::indexed_key::Flag;
use super::key_cell::KeyCell;
use super::ordered::Ordered;
use super::row::Row;
use crate::mvcc::{Age, Content, Latched};
use crate::precedence::Clock;
use crate::ranges::{Cut, Direction, Tag, TaggedKeys};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::wait::Latch;
use crate::{Key, Value};

pub(super) struct ScanIndex<K: Key, V: Value> {
    ordered: Ordered<K, Arc<KeyCell<K, V>>>,
    /// Whether there may be any, so that scans can skip the latch.
    has_tombstones: AtomicBool,
    /// Each is tagged with the age of its delete.
    tombstones: Latch<TaggedKeys<K, ByKey<K, V>, Age>>,
}

impl Tag for Age {
    fn join(self, other: Self) -> Self {
        self.max(other)
    }
}

impl<K: Key, V: Value> ScanIndex<K, V> {
    pub(super) fn new() -> Self {
        Self {
            ordered: Ordered::new(),
            has_tombstones: AtomicBool::new(false),
            tombstones: Latch::new(TaggedKeys::default()),
        }
    }

    /// Lets scans find a latched cell that has a value, or is about to.
    #[inline]
    pub(super) fn add(&self, cell: &Arc<KeyCell<K, V>>) {
        // An expired transaction may still be writing to a cell that has been retired.
        if !cell.name.has(Flag::Ordered) && !cell.name.has(Flag::Retired) {
            self.ordered.insert(cell.name.key.clone(), Arc::clone(cell));
            cell.name.set(Flag::Ordered);
        }
    }

    /// Puts a cell where its versions call for. After a panic it is at worst in a place too many.
    pub(super) fn place(
        &self,
        clock: &Clock,
        cell: &Arc<KeyCell<K, V>>,
        chain: &Latched<'_, Row<K, V>>,
    ) {
        let (name, is_present) = (&cell.name, !chain.newest().is_absent());
        match chain.has_older_value() {
            true if !is_present => {
                let mut tombstones = self.tombstones.lock();
                self.has_tombstones.store(true, Release);
                tombstones.set(ByKey(Arc::clone(cell)), chain.age(clock));
                name.set(Flag::Tombstone);
            }
            // A key that is back stays a tombstone while it has old values, because a scan may have
            // looked in the ordered index just before its return.
            false if name.has(Flag::Tombstone) => {
                let mut tombstones = self.tombstones.lock();
                tombstones.remove(&name.key);
                name.clear(Flag::Tombstone);
                if tombstones.is_empty() {
                    self.has_tombstones.store(false, Release);
                }
            }
            _ => {}
        }
        if is_present {
            self.add(cell);
        } else if name.has(Flag::Ordered) {
            let is_it = |other: &_| Arc::ptr_eq(other, cell);
            (self.ordered).remove(&name.key, is_it, || name.clear(Flag::Ordered));
        }
    }

    /// Adds to `cells` the first `most` between two cuts that have a value, and as many that have been
    /// deleted since a reader of this `age` began. Says whether they are still in order.
    pub(super) fn fetch(
        &self,
        cuts: (&Cut<K>, &Cut<K>),
        direction: Direction,
        (most, age): (usize, Age),
        cells: &mut Vec<Arc<KeyCell<K, V>>>,
    ) -> bool {
        self.ordered.fetch(cuts, direction, most, |entries| {
            let found = entries.iter().map(|(_, cell)| cell);
            match direction {
                Direction::Forward => cells.extend(found.cloned()),
                Direction::Backward => cells.extend(found.rev().cloned()),
            }
        });
        let present = cells.len();
        if self.has_tombstones.load(Acquire) {
            let is_later = |deleted| deleted > age;
            (self.tombstones.lock()).visit(cuts, direction, is_later, |ByKey(cell), _| {
                cells.push(Arc::clone(cell));
                if cells.len() - present < most {
                    Continue(())
                } else {
                    Break(())
                }
            });
        }
        cells.len() == present
    }
}

/// A cell, ordered by its key.
pub(super) struct ByKey<K: Key, V: Value>(pub(super) Arc<KeyCell<K, V>>);

impl<K: Key, V: Value> Borrow<K> for ByKey<K, V> {
    fn borrow(&self) -> &K {
        &self.0.name.key
    }
}

impl<K: Key, V: Value> Ord for ByKey<K, V> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.name.key.cmp(&other.0.name.key)
    }
}

impl<K: Key, V: Value> PartialOrd for ByKey<K, V> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<K: Key, V: Value> PartialEq for ByKey<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<K: Key, V: Value> Eq for ByKey<K, V> {}
