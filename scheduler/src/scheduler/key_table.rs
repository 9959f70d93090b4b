//! A latched hash table for keys that come and go within microseconds.

use std::hash::BuildHasher;
use std::mem;
use std::sync::Arc;

use super::entry::{Entry, Mode};
use crate::pool::parallelism;
use crate::precedence::{Identity, Record};
use crate::sync::{KeyHasher, Latch, LatchGuard};
use crate::{Key, MODELLED};

/// A fixed array of buckets, each a cache line that holds its latch and its first entry, so that
/// an access moves one line between cores. An idle entry is not kept.
pub(super) struct KeyTable<K> {
    hasher: KeyHasher,
    buckets: Box<[Line<K>]>,
}

#[repr(align(64))]
struct Line<K>(Latch<Bucket<K>>);

enum Bucket<K> {
    Empty,
    /// A key that one transaction has accessed once. It is quicker to make than an entry.
    Lone(K, Arc<Record>, Mode),
    One(K, Entry),
    /// Sorted by key. A million keys in flight put a few hundred here.
    Many(Vec<(K, Entry)>),
}

const _: () = assert!(MODELLED || size_of::<Line<u64>>() == 64);

impl<K: Key> KeyTable<K> {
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
    fn latch(&self, hash: u64) -> LatchGuard<'_, Bucket<K>> {
        self.buckets[hash as usize & (self.buckets.len() - 1)]
            .0
            .lock()
    }

    /// The common way in: if the bucket is empty and `may` agrees, notes the access.
    #[inline(always)]
    pub(super) fn add_alone(
        &self,
        (hash, key): (u64, &K),
        txn: &mut Identity,
        mode: Mode,
        may: impl FnOnce(&Record) -> bool,
    ) -> bool {
        let bucket = &mut *self.latch(hash);
        if let Bucket::Empty = bucket {
            let key = key.clone();
            if may(txn) {
                // Forgetting `Empty` skips the drop code of the other variants.
                mem::forget(mem::replace(bucket, Bucket::Lone(key, txn.lend(), mode)));
                return true;
            }
        }
        false
    }

    /// The common way out: if the bucket is as [`Self::add_alone`] left it for `txn`, empties it.
    #[inline(always)]
    pub(super) fn remove_alone(&self, hash: u64, txn: &mut Identity) -> bool {
        let bucket = &mut *self.latch(hash);
        let is_alone = matches!(bucket, Bucket::Lone(_, only, _) if txn.is(only));
        if is_alone && let Bucket::Lone(_key, lent, _) = mem::replace(bucket, Bucket::Empty) {
            txn.give_back(Some(lent));
        }
        is_alone
    }

    /// Runs `change` on the key's entry, or on an idle one, under the bucket's latch.
    pub(super) fn with<R>(&self, hash: u64, key: &K, change: impl FnOnce(&mut Entry) -> R) -> R {
        let bucket = &mut *self.latch(hash);
        if let Bucket::Empty = bucket {
            *bucket = Bucket::One(key.clone(), Entry::default());
        }
        bucket.expand();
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

    pub(super) fn for_each(&self, mut visit: impl FnMut(&K, &Entry)) {
        for line in &self.buckets {
            let bucket = &mut *line.0.lock();
            bucket.expand();
            match bucket {
                Bucket::Empty | Bucket::Lone(..) => {}
                Bucket::One(key, entry) => visit(key, entry),
                Bucket::Many(crowd) => crowd.iter().for_each(|(key, entry)| visit(key, entry)),
            }
        }
    }
}

impl<K: Key> Bucket<K> {
    /// Gives a lone access its entry.
    fn expand(&mut self) {
        if let Self::Lone(..) = self
            && let Self::Lone(key, txn, mode) = mem::replace(self, Self::Empty)
        {
            *self = Self::One(key, Entry::only(txn, mode));
        }
    }

    #[cold]
    fn with_crowd<R>(&mut self, key: &K, change: impl FnOnce(&mut Entry) -> R) -> R {
        let crowd = match mem::replace(self, Self::Empty) {
            Self::Empty | Self::Lone(..) => unreachable!("it has an entry"),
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
                crowd.insert(index, (key.clone(), Entry::default()));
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
