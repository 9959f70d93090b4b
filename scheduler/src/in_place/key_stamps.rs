//! The keys and ranges that a scheduler's contracted commits have accessed.
//!
//! These stamps are kept out of the key table, which is fast because it holds only the keys in use.
//! A commit adds its stamp before it takes its access out of that table. A later access looks at
//! the table first and the stamps second, so it finds at least one of the two.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;

use crate::Key;
use crate::precedence::Stamp;
use crate::progress::Mode;
use crate::ranges::{RangeStamps, Tag, TaggedKeys};
use crate::tuning::{KEY_NODE_BYTES, SPARE_BYTES};

/// What this protocol keeps in one generation of stamps.
pub(crate) struct KeyStamps<K> {
    keys: HashTable<Stamped<K>>,
    /// The stamps of the writes again, in key order, for range reads. [`Self::written()`] builds
    /// this once range reads are in use.
    written: Option<TaggedKeys<K, K, Stamp>>,
    pub(super) ranges: RangeStamps<K>,
}

/// A key, with the stamps of its latest reader and its latest writer.
struct Stamped<K> {
    key: K,
    /// Stored so that growing the table runs none of the user's code.
    hash: u64,
    read: Stamp,
    written: Stamp,
}

/// How many keys the last generation to be swept had. The next starts with room for as many,
/// because a table that doubles from nothing after every tick makes one commit in 500 ten times as
/// slow. This is only a hint, so a model checker need not see it.
#[derive(Default)]
pub(super) struct ExpectedStamps(AtomicUsize);

impl ExpectedStamps {
    pub(super) fn learn_from<K>(&self, swept: &KeyStamps<K>) {
        let most = SPARE_BYTES / size_of::<Stamped<K>>();
        self.0.store(swept.keys.len().min(most), Relaxed);
    }

    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Tag for Stamp {
    fn join(self, other: Self) -> Self {
        self.max(other)
    }
}

impl<K> Default for KeyStamps<K> {
    fn default() -> Self {
        Self {
            keys: HashTable::new(),
            written: None,
            ranges: RangeStamps::default(),
        }
    }
}

impl<K: Key> KeyStamps<K> {
    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    /// The stamps of the key's latest reader and of its latest writer.
    pub(super) fn get(&self, (hash, key): (u64, &K)) -> (Stamp, Stamp) {
        let found = self.keys.find(hash, |stamped| stamped.key == *key);
        found.map_or((Stamp::NONE, Stamp::NONE), |found| {
            (found.read, found.written)
        })
    }

    /// Gives a new generation room for as many keys as are `expected`.
    #[inline]
    pub(super) fn reserve_at_first(&mut self, expected: &ExpectedStamps) {
        if self.keys.capacity() == 0 {
            self.keys = HashTable::with_capacity(expected.get());
        }
    }

    /// Leaves `stamp` on a read or write of the key, unless it has a later one. Returns the bytes
    /// that this adds.
    #[inline]
    pub(super) fn add(&mut self, (hash, key): (u64, &K), mode: Mode, stamp: Stamp) -> usize {
        let mut bytes = 0;
        let entry = self
            .keys
            .entry(hash, |stamped| stamped.key == *key, |stamped| stamped.hash);
        let entry = entry.or_insert_with(|| {
            // A table may be half empty, and is there twice while it grows.
            bytes = 3 * size_of::<Stamped<K>>();
            let (key, read, written) = (key.clone(), Stamp::NONE, Stamp::NONE);
            Stamped {
                key,
                hash,
                read,
                written,
            }
        });
        let stamped = entry.into_mut();
        match mode {
            Mode::Read => stamped.read = stamp.max(stamped.read),
            Mode::Write => {
                stamped.written = stamp.max(stamped.written);
                if let Some(written) = &mut self.written
                    && written.set(key.clone(), stamped.written).is_none()
                {
                    bytes += size_of::<K>() + KEY_NODE_BYTES;
                }
            }
        }
        bytes
    }

    /// The written keys in order, each with its latest writer's stamp. The first call builds the
    /// set, and [`Self::add`] keeps it up to date.
    pub(super) fn written(&mut self) -> &TaggedKeys<K, K, Stamp> {
        self.written.get_or_insert_with(|| {
            let mut written = TaggedKeys::default();
            for stamped in self
                .keys
                .iter()
                .filter(|stamped| stamped.written != Stamp::NONE)
            {
                written.set(stamped.key.clone(), stamped.written);
            }
            written
        })
    }

    /// Drops the keys one at a time. If a whole table were dropped, a second panicking `Drop` would
    /// run while the first unwinds, and end the process.
    pub(super) fn clear(&mut self) {
        self.keys.extract_if(|_| true).for_each(drop);
        self.ranges.clear();
        while self.written.as_mut().and_then(TaggedKeys::pop).is_some() {}
    }
}
