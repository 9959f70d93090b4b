//! The lock manager's table from keys to their state.

use std::hash::Hash;

use dashmap::{DashMap, Entry};
use foldhash::fast::RandomState;

/// Enough that two threads seldom meet in one, and few enough to stay in the cache.
const SHARDS: usize = 1024;

/// State that need not be stored while it equals its default.
pub(super) trait Vacancy: Default {
    fn is_vacant(&self) -> bool;
}

/// Keeps nothing for a key whose state is vacant.
pub(super) struct KeyTable<K, V>(DashMap<K, V, RandomState>);

impl<K: Hash + Eq + Clone, V: Vacancy> KeyTable<K, V> {
    pub(super) fn new() -> Self {
        let hasher = RandomState::default();
        Self(DashMap::with_hasher_and_shard_amount(hasher, SHARDS))
    }

    /// Runs `visit` on a key's state, under a latch. It must not use the table.
    #[inline]
    pub(super) fn with<R>(&self, key: &K, visit: impl FnOnce(&mut V) -> R) -> R {
        let mut entry = match self.0.entry(key.clone()) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => {
                let mut state = V::default();
                let result = visit(&mut state);
                if !state.is_vacant() {
                    entry.insert(state);
                }
                return result;
            }
        };
        let result = visit(entry.get_mut());
        if entry.get().is_vacant() {
            entry.remove();
        }
        result
    }

    #[cfg(test)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
