//! An ordered set of the keys that have a writer or a waiter, by which a range read finds those in
//! its span.
//!
//! Point accesses do not need the set, so it is switched on by the first range read, unless the
//! options ask for it from the start. From then on a write is granted under its shard's latch and a
//! range read under all the shards' latches, so one of the two comes wholly first. A shard is
//! latched before a bucket of the key table.

use std::ops::ControlFlow::{Break, Continue};

use crossbeam_utils::CachePadded;

use super::key_table::KeyTable;
use super::writers::Writers;
use crate::precedence::{Record, Tick};
use crate::ranges::{Direction, Span, TaggedKeys};
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::tuning::WRITTEN_KEY_SHARDS;
use crate::wait::{Latch, LatchGuard};
use crate::{Key, Options};

pub(super) struct Shard<K>(TaggedKeys<K, K, Writers>);

impl<K: Key> Shard<K> {
    /// Adds or retags `key`, or removes it if `writers` is `None`.
    pub(super) fn set(&mut self, key: &K, writers: Option<Writers>) {
        match writers {
            Some(writers) => self.0.set(key.clone(), writers),
            None => self.0.remove(key),
        };
    }
}

/// The whole set, with every shard latched.
pub(super) struct AllShards<'w, K>([LatchGuard<'w, Shard<K>>; WRITTEN_KEY_SHARDS]);

impl<K: Key> AllShards<'_, K> {
    /// The first `most` keys of `span`, going in `direction`, whose writers
    /// [concern](Writers::concern) `reader`.
    pub(super) fn concerning(
        &self,
        (reader, implied): (&Record, Tick),
        span: &Span<K>,
        direction: Direction,
        most: usize,
    ) -> Vec<&K> {
        let mut keys = Vec::new();
        for shard in &self.0 {
            let (before, concern) = (keys.len(), |writers: Writers| {
                writers.concern(reader, implied)
            });
            (shard.0).visit((&span.start, &span.end), direction, concern, |key, _| {
                keys.push(key);
                if keys.len() - before < most {
                    Continue(())
                } else {
                    Break(())
                }
            });
        }
        // Merge the shards' keys into one order, so that the cycle or holder that is reported does
        // not depend on the hash.
        keys.sort_unstable();
        if direction == Direction::Backward {
            keys.reverse();
        }
        keys.truncate(most);
        keys
    }
}

pub(super) struct WrittenKeys<K> {
    in_use: AtomicBool,
    /// True once the keys written before the first range read have been added. This changes only
    /// with all the shards latched.
    caught_up: AtomicBool,
    shards: [CachePadded<Latch<Shard<K>>>; WRITTEN_KEY_SHARDS],
}

impl<K: Key> WrittenKeys<K> {
    pub(super) fn new(options: &Options) -> Self {
        let shard = |_| CachePadded::new(Latch::new(Shard(TaggedKeys::default())));
        Self {
            in_use: AtomicBool::new(options.ordered_index),
            caught_up: AtomicBool::new(options.ordered_index),
            shards: std::array::from_fn(shard),
        }
    }

    /// True if writes must keep the set up to date. A writer that reads `false` under its bucket's
    /// latch may skip the set: the first range read will visit that bucket later, and add the key
    /// itself.
    #[inline]
    pub(super) fn in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    pub(super) fn latch(&self, hash: u64) -> LatchGuard<'_, Shard<K>> {
        self.shards[hash as usize % WRITTEN_KEY_SHARDS].lock()
    }

    /// Latches every shard. The first call also switches the set on, and fills it from `table`.
    pub(super) fn latch_all(&self, table: &KeyTable<K>) -> AllShards<'_, K> {
        let mut shards = self.shards.each_ref().map(|shard| shard.lock());
        if !self.caught_up.load(Relaxed) {
            self.in_use.store(true, Relaxed);
            table.for_each(|key, entry| {
                shards[table.hash(key) as usize % WRITTEN_KEY_SHARDS].set(key, entry.writers());
            });
            self.caught_up.store(true, Relaxed);
        }
        AllShards(shards)
    }
}
