//! The written keys in order, which a range read needs and point accesses do not.
//!
//! It is switched on by the first range read. From then on a write is granted under its shard's
//! latch and a range read under all of them, so one of the two comes wholly first.

use std::collections::BTreeSet;

use crossbeam_utils::CachePadded;

use super::key_table::KeyTable;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::wait::{Latch, LatchGuard};
use crate::{Key, MODELLED};

const SHARDS: usize = if MODELLED { 1 } else { 8 };

pub(super) type Shard<'w, K> = LatchGuard<'w, BTreeSet<K>>;

pub(super) struct WrittenKeys<K> {
    in_use: AtomicBool,
    /// Whether the keys written before the first range read have been added. Guarded by all the shards.
    caught_up: AtomicBool,
    shards: [CachePadded<Latch<BTreeSet<K>>>; SHARDS],
}

impl<K: Key> WrittenKeys<K> {
    pub(super) fn new() -> Self {
        Self {
            in_use: AtomicBool::new(false),
            caught_up: AtomicBool::new(false),
            shards: std::array::from_fn(|_| CachePadded::new(Latch::new(BTreeSet::new()))),
        }
    }

    /// A writer that reads `false` under its bucket's latch may skip the set: the first range read
    /// will visit that bucket later, and add the key itself.
    #[inline]
    pub(super) fn in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    pub(super) fn latch(&self, hash: u64) -> Shard<'_, K> {
        self.shards[hash as usize % SHARDS].lock()
    }

    pub(super) fn latch_all(&self, table: &KeyTable<K>) -> [Shard<'_, K>; SHARDS] {
        let mut shards = self.shards.each_ref().map(|shard| shard.lock());
        if !self.caught_up.load(Relaxed) {
            self.in_use.store(true, Relaxed);
            table.for_each(|key, entry| {
                if entry.concerns_ranges() {
                    shards[table.hash(key) as usize % SHARDS].insert(key.clone());
                }
            });
            self.caught_up.store(true, Relaxed);
        }
        shards
    }
}
