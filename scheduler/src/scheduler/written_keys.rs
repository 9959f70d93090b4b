//! The written keys in order, which a range read needs and point accesses do not.
//!
//! It is switched on by the first range read. From then on a write is granted under its shard's
//! latch and a range read under all of them, so one of the two comes wholly first.

use std::ops::ControlFlow::{Break, Continue};

use crossbeam_utils::CachePadded;

use super::key_table::KeyTable;
use crate::precedence::{Record, Tick};
use crate::ranges::{Direction, Span, Tag, TaggedKeys};
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::wait::{Latch, LatchGuard};
use crate::{Key, MODELLED, Options, TxnId};

const SHARDS: usize = if MODELLED { 1 } else { 8 };

/// Who has written some keys. A range read skips its own writes, and commits that real time already puts
/// behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Writers {
    open: Open,
    /// The clock vertex of the last to commit, if any has.
    last_commit: Option<Tick>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Open {
    Nobody,
    Only(TxnId),
    Anybody,
}

impl Writers {
    pub(super) const ANYBODY: Self = Self {
        open: Open::Anybody,
        last_commit: None,
    };

    pub(super) fn open(writer: &Record) -> Self {
        Self {
            open: Open::Only(writer.id()),
            last_commit: None,
        }
    }

    pub(super) fn committed(writer: &Record) -> Self {
        Self {
            open: Open::Nobody,
            last_commit: Some(writer.commit_tick()),
        }
    }

    fn concern(self, reader: &Record, implied: Tick) -> bool {
        (self.open != Open::Nobody && self.open != Open::Only(reader.id()))
            || self.last_commit > Some(implied)
    }
}

impl Tag for Writers {
    fn join(self, other: Self) -> Self {
        let open = match (self.open, other.open) {
            (Open::Nobody, either) | (either, Open::Nobody) => either,
            (one, same) if one == same => one,
            _ => Open::Anybody,
        };
        Self {
            open,
            last_commit: self.last_commit.max(other.last_commit),
        }
    }
}

pub(super) struct Shard<K>(TaggedKeys<K, K, Writers>);

impl<K: Key> Shard<K> {
    pub(super) fn set(&mut self, key: &K, writers: Option<Writers>) {
        match writers {
            Some(writers) => self.0.set(key.clone(), writers),
            None => self.0.remove(key),
        };
    }
}

pub(super) struct AllShards<'w, K>([LatchGuard<'w, Shard<K>>; SHARDS]);

impl<K: Key> AllShards<'_, K> {
    /// The first `most` keys in `span` whose writers concern `reader`, which follows the commits up to a tick
    /// anyway.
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
        // So that the cycle and the holder that are reported do not depend on the hash.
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
    /// Whether the keys written before the first range read have been added. Guarded by all the shards.
    caught_up: AtomicBool,
    shards: [CachePadded<Latch<Shard<K>>>; SHARDS],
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

    /// A writer that reads `false` under its bucket's latch may skip the set: the first range read
    /// will visit that bucket later, and add the key itself.
    #[inline]
    pub(super) fn in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    pub(super) fn latch(&self, hash: u64) -> LatchGuard<'_, Shard<K>> {
        self.shards[hash as usize % SHARDS].lock()
    }

    pub(super) fn latch_all(&self, table: &KeyTable<K>) -> AllShards<'_, K> {
        let mut shards = self.shards.each_ref().map(|shard| shard.lock());
        if !self.caught_up.load(Relaxed) {
            self.in_use.store(true, Relaxed);
            table.for_each(|key, entry| {
                shards[table.hash(key) as usize % SHARDS].set(key, entry.writers());
            });
            self.caught_up.store(true, Relaxed);
        }
        AllShards(shards)
    }
}
