//! Where scans find cells.
//!
//! A cell is in the ordered index while its newest version has a value. After a delete it is a
//! *tombstone* for as long as an older value is kept. Tombstones are in a tree of their own, so
//! that only the scans that began before the delete have to look at them.
//!
//! A cell changes places under its latch, and joins the tombstones before it leaves the ordered
//! index. A scan looks in the ordered index first and the tombstones second, so it cannot miss a
//! cell that moves.

use std::borrow::Borrow;
use std::ops::ControlFlow;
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
    pub(super) ordered: Ordered<K, V>,
    /// False if `tombstones` is empty, so that scans can skip its latch.
    has_tombstones: AtomicBool,
    /// Each tombstone is tagged with the age of its delete.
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
            self.ordered.insert(cell);
            cell.name.set(Flag::Ordered);
        }
    }

    /// Adds the cell to the ordered index and the tombstones, or removes it, as its versions now
    /// require. After a panic the cell is at worst in one place too many, which scans tolerate.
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
            // A tombstone goes only once its old values have, even if the key is inserted again. A
            // scan may have looked in the ordered index just before that insert, and must still
            // find the cell here.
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
            (self.ordered).remove(cell, || name.clear(Flag::Ordered));
        }
    }

    /// Visits the tombstones between two cuts whose deletes are later than the reader's `age`,
    /// going in `direction`, until `visit` breaks.
    #[inline]
    pub(super) fn visit_tombstones(
        &self,
        cuts: (&Cut<K>, &Cut<K>),
        direction: Direction,
        age: Age,
        mut visit: impl FnMut(&Arc<KeyCell<K, V>>) -> ControlFlow<()>,
    ) {
        if self.has_tombstones.load(Acquire) {
            let is_later = |deleted| deleted > age;
            (self.tombstones.lock()).visit(cuts, direction, is_later, |ByKey(cell), _| visit(cell));
        }
    }
}

/// A cell, ordered by its key.
struct ByKey<K: Key, V: Value>(Arc<KeyCell<K, V>>);

impl<K: Key, V: Value> Borrow<K> for ByKey<K, V> {
    fn borrow(&self) -> &K {
        &self.0.name.key
    }
}
