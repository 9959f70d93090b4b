//! Stands in for dashmap, as a single shard: what would deadlock on some keys always does.

use std::collections::HashMap;
use std::hash::{Hash, RandomState};
use std::marker::PhantomData;

use super::locks::RwLock;

/// A checker replays executions, so every one must hash alike.
pub type KeyHasher = foldhash::fast::FixedState;

type Shard<K, V> = HashMap<K, V, KeyHasher>;

pub struct DashMap<K, V, S = RandomState>(RwLock<Shard<K, V>>, PhantomData<S>);

impl<K, V, S> Default for DashMap<K, V, S> {
    fn default() -> Self {
        Self(RwLock::default(), PhantomData)
    }
}

impl<K: Hash + Eq, V, S> DashMap<K, V, S> {
    pub fn with_hasher_and_shard_amount(_: S, _: usize) -> Self {
        Self::default()
    }

    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.0.write().insert(key, value)
    }

    pub fn view<R>(&self, key: &K, visit: impl FnOnce(&K, &V) -> R) -> Option<R> {
        self.0.read().get(key).map(|value| visit(key, value))
    }

    pub fn remove(&self, key: &K) -> Option<(K, V)> {
        self.0.write().remove_entry(key)
    }

    pub fn retain(&self, keep: impl FnMut(&K, &mut V) -> bool) {
        self.0.write().retain(keep);
    }

    pub fn shrink_to_fit(&self) {
        self.0.write().shrink_to_fit();
    }
}
