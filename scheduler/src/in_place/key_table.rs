//! A latched hash table for keys that come and go within microseconds.

use std::mem;
use std::sync::Arc;

use super::entry::Entry;
use crate::cores::parallelism;
use crate::hasher::KeyHasher;
use crate::precedence::Record;
use crate::progress::Mode;
use crate::tuning::BUCKETS_PER_CORE;
use crate::wait::{Latch, LatchGuard};
use crate::{Key, MODELLED, Options};

/// A fixed array of buckets. A bucket keeps its latch and its first entry in one cache line, if the
/// key is small, so that an access moves only that line between cores. An entry is removed as soon
/// as it is idle.
pub(super) struct KeyTable<K> {
    hasher: KeyHasher,
    buckets: Box<[Line<K>]>,
}

#[repr(align(64))]
struct Line<K>(Latch<Bucket<K>>);

enum Bucket<K> {
    Empty,
    /// A key that only one transaction has accessed. This is quicker to make than an [`Entry`].
    Lone(K, Arc<Record>, Mode),
    One(K, Entry),
    /// Sorted by key, for a binary search. With a million keys in use, a bucket has a few hundred.
    Many(Vec<(K, Entry)>),
}

/// Tells whether an access granted by the fast path is its transaction's first to the key. If so,
/// the caller must add the key to its footprint.
#[derive(PartialEq, Eq)]
pub(super) enum Alone {
    First,
    Again,
}

const _: () = assert!(MODELLED || size_of::<Line<u64>>() == 64);

impl<K: Key> KeyTable<K> {
    pub(super) fn new(options: &Options) -> Self {
        let count = if MODELLED {
            4
        } else {
            BUCKETS_PER_CORE * parallelism()
        };
        let line = |_| Line(Latch::new(Bucket::Empty));
        Self {
            hasher: KeyHasher::new(options),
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

    /// The fast path: records an access to a key that nobody else is using, if `may` returns true.
    /// `may` runs under the bucket's latch, and the access is certain to be granted if it agrees.
    /// Returns `None` if the access needs the slow path.
    #[inline(always)]
    pub(super) fn add_alone(
        &self,
        (hash, key): (u64, &K),
        txn: &Arc<Record>,
        mode: Mode,
        may: impl FnOnce(&Record) -> bool,
    ) -> Option<Alone> {
        match &mut *self.latch(hash) {
            bucket @ Bucket::Empty => {
                let key = key.clone();
                may(txn).then(|| {
                    let lone = Bucket::Lone(key, Arc::clone(txn), mode);
                    // Forgetting `Empty` skips the drop code of the other variants.
                    mem::forget(mem::replace(bucket, lone));
                    Alone::First
                })
            }
            Bucket::Lone(held, only, held_mode) if txn.is(only) && held == key => {
                may(txn).then(|| {
                    if mode == Mode::Write {
                        *held_mode = mode;
                    }
                    Alone::Again
                })
            }
            bucket => (bucket.add_beside_others(key, txn, mode, may)).then_some(Alone::First),
        }
    }

    /// Takes a transaction that has left the graph out of the key's entry. If the transaction
    /// leaves a stamp, `stamp` is first called with its access, under the bucket's latch.
    ///
    /// Returns true if the bucket held only a `Lone` access by `txn`. That is removed without
    /// comparing keys, so it may be to another key, if `txn` only waited for this one.
    #[inline(always)]
    pub(super) fn remove(
        &self,
        (hash, key): (u64, &K),
        txn: &Arc<Record>,
        mut stamp: Option<impl FnMut(&K, Mode)>,
    ) -> bool {
        let bucket = &mut *self.latch(hash);
        match bucket {
            Bucket::Lone(held, only, mode) if txn.is(only) => {
                if let Some(stamp) = &mut stamp {
                    stamp(held, *mode);
                }
            }
            _ => {
                bucket.with(key, |entry| {
                    if let Some(stamp) = &mut stamp {
                        (entry.access_of(txn).into_iter()).for_each(|mode| stamp(key, mode));
                    }
                    entry.forget(txn);
                });
                return false;
            }
        }
        *bucket = Bucket::Empty;
        true
    }

    /// True if `txn` is the uncommitted writer of any key in the bucket for `hash`. This compares
    /// no keys, so it runs none of the user's code.
    pub(super) fn may_have_written(&self, hash: u64, txn: &Record) -> bool {
        match &*self.latch(hash) {
            Bucket::Empty => false,
            Bucket::Lone(_, only, mode) => txn.is(only) && *mode == Mode::Write,
            Bucket::One(_, entry) => txn.is_in(&entry.writer),
            Bucket::Many(entries) => entries.iter().any(|(_, entry)| txn.is_in(&entry.writer)),
        }
    }

    /// Runs `change` on the key's entry, under the bucket's latch. The entry is made if there is
    /// none, and removed if it is idle afterwards.
    pub(super) fn with<R>(&self, hash: u64, key: &K, change: impl FnOnce(&mut Entry) -> R) -> R {
        self.latch(hash).with(key, change)
    }

    /// Visits every entry, with one bucket latched at a time.
    pub(super) fn for_each(&self, mut visit: impl FnMut(&K, &mut Entry)) {
        for line in &self.buckets {
            let bucket = &mut *line.0.lock();
            bucket.expand();
            match bucket {
                Bucket::Empty | Bucket::Lone(..) => {}
                Bucket::One(key, entry) => visit(key, entry),
                Bucket::Many(entries) => entries
                    .iter_mut()
                    .for_each(|(key, entry)| visit(key, entry)),
            }
        }
    }
}

impl<K: Key> Bucket<K> {
    /// Turns a `Lone` access into an [`Entry`].
    fn expand(&mut self) {
        if let Self::Lone(..) = self
            && let Self::Lone(key, txn, mode) = mem::replace(self, Self::Empty)
        {
            *self = Self::One(key, Entry::only(txn, mode));
        }
    }

    /// [`KeyTable::add_alone`] for a bucket that is not empty. Returns false if `key` is there
    /// already, or if `may` refuses.
    #[inline(never)]
    fn add_beside_others(
        &mut self,
        key: &K,
        txn: &Arc<Record>,
        mode: Mode,
        may: impl FnOnce(&Record) -> bool,
    ) -> bool {
        if matches!(self, Self::Lone(held, ..) | Self::One(held, _) if held == key) {
            return false;
        }
        let entries = self.entries();
        let Err(index) = entries.binary_search_by(|(held, _)| held.cmp(key)) else {
            return false;
        };
        let key = key.clone();
        let is_allowed = may(txn);
        if is_allowed {
            entries.insert(index, (key, Entry::only(Arc::clone(txn), mode)));
        }
        is_allowed
    }

    #[inline(never)]
    fn with<R>(&mut self, key: &K, change: impl FnOnce(&mut Entry) -> R) -> R {
        if let Self::Empty = self {
            *self = Self::One(key.clone(), Entry::default());
        }
        self.expand();
        if let Self::One(held, entry) = self
            && held == key
        {
            let result = change(entry);
            if entry.is_idle() {
                *self = Self::Empty;
            }
            return result;
        }
        let entries = self.entries();
        let index = entries
            .binary_search_by(|(held, _)| held.cmp(key))
            .unwrap_or_else(|index| {
                entries.insert(index, (key.clone(), Entry::default()));
                index
            });
        let result = change(&mut entries[index].1);
        if entries[index].1.is_idle() {
            entries.remove(index);
            if entries.is_empty() {
                *self = Self::Empty;
            }
        }
        result
    }

    /// Turns the bucket into `Many`, and returns the list. The list is changed where it is, so that
    /// a panic in the user's code loses no entry.
    #[inline]
    fn entries(&mut self) -> &mut Vec<(K, Entry)> {
        if !matches!(self, Self::Many(_)) {
            self.expand();
            let mut entries = Vec::with_capacity(2);
            if let Self::One(key, entry) = mem::replace(self, Self::Empty) {
                entries.push((key, entry));
            }
            *self = Self::Many(entries);
        }
        match self {
            Self::Many(entries) => entries,
            _ => unreachable!("just set"),
        }
    }
}
