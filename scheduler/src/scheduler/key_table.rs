//! A latched hash table for keys that come and go within microseconds.

use std::hash::BuildHasher;
use std::mem;

use crate::pool::parallelism;
use crate::sync::{KeyHasher, Latch, LatchGuard};
use crate::{Key, MODELLED};

/// What the table holds for a key. An idle entry is not kept.
pub(super) trait Idle: Default {
    fn is_idle(&self) -> bool;
}

/// A fixed array of buckets, each a cache line that holds its latch and its first entry, so that
/// an access moves one line between cores.
pub(super) struct KeyTable<K, E> {
    hasher: KeyHasher,
    buckets: Box<[Line<K, E>]>,
}

#[repr(align(64))]
struct Line<K, E>(Latch<Bucket<K, E>>);

enum Bucket<K, E> {
    Empty,
    One(K, E),
    /// Sorted by key. A million keys in flight put a few hundred here.
    Many(Vec<(K, E)>),
}

impl<K: Key, E: Idle> KeyTable<K, E> {
    pub(super) fn new() -> Self {
        let count = if MODELLED { 4 } else { 2048 * parallelism() };
        let line = |_| Line(Latch::new(Bucket::Empty));
        Self {
            hasher: KeyHasher::default(),
            buckets: (0..count).map(line).collect(),
        }
    }

    #[inline]
    pub(super) fn hash(&self, key: &K) -> u64 {
        self.hasher.hash_one(key)
    }

    #[inline]
    fn latch(&self, hash: u64) -> LatchGuard<'_, Bucket<K, E>> {
        self.buckets[hash as usize & (self.buckets.len() - 1)]
            .0
            .lock()
    }

    /// The common way in: if the bucket is empty, stores the entry that `make` returns, if any.
    #[inline]
    pub(super) fn add_alone(&self, hash: u64, key: &K, make: impl FnOnce() -> Option<E>) -> bool {
        let bucket = &mut *self.latch(hash);
        if let Bucket::Empty = bucket {
            let key = key.clone();
            if let Some(entry) = make() {
                // Forgetting `Empty` skips the drop code of the other variants.
                mem::forget(mem::replace(bucket, Bucket::One(key, entry)));
                return true;
            }
        }
        false
    }

    /// The common way out: if the bucket has one entry and `empty` empties it, removes it.
    #[inline]
    pub(super) fn remove_alone(&self, hash: u64, empty: impl FnOnce(&mut E) -> bool) -> bool {
        let bucket = &mut *self.latch(hash);
        let Bucket::One(_, entry) = bucket else {
            return false;
        };
        let removed = empty(entry);
        if removed && let Bucket::One(_key, idle) = mem::replace(bucket, Bucket::Empty) {
            // An idle entry owns nothing.
            mem::forget(idle);
        }
        removed
    }

    /// Runs `change` on the key's entry, or on an idle one, under the bucket's latch.
    pub(super) fn with<R>(&self, hash: u64, key: &K, change: impl FnOnce(&mut E) -> R) -> R {
        let bucket = &mut *self.latch(hash);
        if let Bucket::Empty = bucket {
            *bucket = Bucket::One(key.clone(), E::default());
        }
        match bucket {
            Bucket::One(held, entry) if held == key => {
                let result = change(entry);
                if entry.is_idle() {
                    *bucket = Bucket::Empty;
                }
                result
            }
            _ => bucket.with_crowd(key, change),
        }
    }

    pub(super) fn for_each(&self, mut visit: impl FnMut(&K, &E)) {
        for line in &self.buckets {
            match &*line.0.lock() {
                Bucket::Empty => {}
                Bucket::One(key, entry) => visit(key, entry),
                Bucket::Many(crowd) => crowd.iter().for_each(|(key, entry)| visit(key, entry)),
            }
        }
    }
}

impl<K: Key, E: Idle> Bucket<K, E> {
    #[cold]
    fn with_crowd<R>(&mut self, key: &K, change: impl FnOnce(&mut E) -> R) -> R {
        let crowd = match mem::replace(self, Self::Empty) {
            Self::Empty => Vec::new(),
            Self::One(key, entry) => {
                let mut crowd = Vec::with_capacity(2);
                crowd.push((key, entry));
                crowd
            }
            Self::Many(crowd) => crowd,
        };
        // Back in place before any of the user's code runs, so that a panic loses no entry.
        *self = Self::Many(crowd);
        let Self::Many(crowd) = self else {
            unreachable!("just set")
        };
        let index = crowd
            .binary_search_by(|(held, _)| held.cmp(key))
            .unwrap_or_else(|index| {
                crowd.insert(index, (key.clone(), E::default()));
                index
            });
        let result = change(&mut crowd[index].1);
        if crowd[index].1.is_idle() {
            crowd.remove(index);
            if crowd.is_empty() {
                *self = Self::Empty;
            }
        }
        result
    }
}
