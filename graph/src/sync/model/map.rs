//! Stands in for dashmap, as a single shard: what would deadlock on some keys always does.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{Hash, RandomState};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::KeyHasher;
use super::locks::{ReadGuard, RwLock, WriteGuard};

type Shard<K, V> = HashMap<K, V, KeyHasher>;

pub struct DashMap<K, V, S = RandomState>(RwLock<Shard<K, V>>, PhantomData<S>);

impl<K, V, S> Default for DashMap<K, V, S> {
    fn default() -> Self {
        Self(RwLock::default(), PhantomData)
    }
}

impl<K: Hash + Eq + Clone, V, S> DashMap<K, V, S> {
    pub fn with_hasher(_: S) -> Self {
        Self::default()
    }

    pub fn with_hasher_and_shard_amount(_: S, _: usize) -> Self {
        Self::default()
    }

    pub fn get<Q>(&self, key: &Q) -> Option<Place<K, ReadGuard<'_, Shard<K, V>>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let shard = self.0.read();
        let key = shard.get_key_value(key)?.0.clone();
        Some(Place { key, shard })
    }

    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        Entry(Place {
            key,
            shard: self.0.write(),
        })
    }

    pub fn remove_if<Q>(&self, key: &Q, remove: impl FnOnce(&K, &V) -> bool) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let mut shard = self.0.write();
        let (stored, value) = shard.get_key_value(key)?;
        remove(stored, value).then(|| shard.remove_entry(key))?
    }

    pub fn remove_if_mut(
        &self,
        key: &K,
        remove: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(K, V)> {
        let mut shard = self.0.write();
        remove(key, shard.get_mut(key)?).then(|| shard.remove_entry(key))?
    }

    pub fn len(&self) -> usize {
        self.0.read().len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

pub struct Entry<'a, K, V>(Place<K, WriteGuard<'a, Shard<K, V>>>);

impl<'a, K: Hash + Eq + Clone, V> Entry<'a, K, V> {
    pub fn key(&self) -> &K {
        &self.0.key
    }

    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> Place<K, WriteGuard<'a, Shard<K, V>>> {
        let Self(mut place) = self;
        place.shard.entry(place.key.clone()).or_insert_with(make);
        place
    }

    pub fn or_default(self) -> Place<K, WriteGuard<'a, Shard<K, V>>>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }
}

/// A key that is in the locked shard.
pub struct Place<K, G> {
    key: K,
    shard: G,
}

impl<K: Hash + Eq, V, G: Deref<Target = Shard<K, V>>> Place<K, G> {
    pub fn key(&self) -> &K {
        &self.key
    }

    pub fn value<'a>(&'a self) -> &'a V
    where
        V: 'a,
    {
        self
    }
}

impl<K: Hash + Eq, V, G: Deref<Target = Shard<K, V>>> Deref for Place<K, G> {
    type Target = V;

    fn deref(&self) -> &V {
        &self.shard[&self.key]
    }
}

impl<K: Hash + Eq, V, G: DerefMut<Target = Shard<K, V>>> DerefMut for Place<K, G> {
    fn deref_mut(&mut self) -> &mut V {
        self.shard
            .get_mut(&self.key)
            .expect("the key stays while the shard is locked")
    }
}
