//! The keys and ranges that a scheduler's contracted commits have accessed.
//!
//! They are not in the key table, which is fast because it holds only the keys in use. A commit adds a stamp before it
//! takes its access out of that table, and an access that needs stamps looks at the table first, so it finds one of the two.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;

use crate::Key;
use crate::precedence::Stamp;
use crate::progress::Mode;
use crate::ranges::{RangeStamps, Tag, TaggedKeys};
use crate::tuning::{KEY_NODE_BYTES, SPARE_BYTES};

/// One generation.
pub(crate) struct KeyStamps<K> {
    keys: HashTable<Stamped<K>>,
    /// The stamps of writes again, for range reads. It is kept once there have been any of those.
    written: Option<TaggedKeys<K, K, Stamp>>,
    pub(super) ranges: RangeStamps<K>,
}

struct Stamped<K> {
    key: K,
    /// So that growing the table runs none of the user's code.
    hash: u64,
    read: Stamp,
    written: Stamp,
}

/// How many keys the last generation had. The next starts with room for as many, because a table that doubles from
/// nothing after every tick makes one commit in 500 ten times as slow. It is a hint, so a model checker need not see it.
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

    /// Returns the bytes that this adds.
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

    /// One key at a time: a second panic while unwinding from the first would end the process.
    pub(super) fn clear(&mut self) {
        self.keys.extract_if(|_| true).for_each(drop);
        self.ranges.clear();
        while self.written.as_mut().and_then(TaggedKeys::pop).is_some() {}
    }
}
