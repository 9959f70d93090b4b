//! The lock manager's table from keys to their state.
//!
//! It has the layout and the size of the scheduler's key table, so that comparing the two engines
//! compares protocols and not hash tables. Its latch is its own.

use std::hash::{BuildHasher, Hash};
use std::thread::available_parallelism;

use foldhash::HashMap;
use foldhash::fast::RandomState;

use super::latch::Latch;

const BUCKETS_PER_CORE: usize = 2048;

/// State that need not be stored while it equals its default.
pub(super) trait Vacancy: Default {
    fn is_vacant(&self) -> bool;
}

/// A fixed array of buckets. It keeps nothing more for a key whose state is vacant.
pub(super) struct KeyTable<K, V> {
    hasher: RandomState,
    buckets: Box<[Line<K, V>]>,
}

/// The latch and the first entry share a cache line, so an access moves one line between cores.
#[repr(align(64))]
struct Line<K, V>(Latch<Bucket<K, V>>);

struct Bucket<K, V> {
    /// Once vacant, it is free for the next key, which reuses its buffers.
    first: Option<(K, V)>,
    /// Boxed, so that the bucket fits its line.
    others: Option<Box<HashMap<K, V>>>,
}

impl<K: Hash + Eq + Clone, V: Vacancy> KeyTable<K, V> {
    pub(super) fn new() -> Self {
        let cores = available_parallelism().map_or(1, usize::from);
        let count = BUCKETS_PER_CORE * cores.clamp(2, 64).next_power_of_two();
        let line = |_| {
            Line(Latch::new(Bucket {
                first: None,
                others: None,
            }))
        };
        Self {
            hasher: RandomState::default(),
            buckets: (0..count).map(line).collect(),
        }
    }

    /// Runs `visit` on a key's state, under a latch. It must not use the table.
    #[inline]
    pub(super) fn with<R>(&self, key: &K, visit: impl FnOnce(&mut V) -> R) -> R {
        let index = self.hasher.hash_one(key) as usize & (self.buckets.len() - 1);
        let Bucket { first, others } = &mut *self.buckets[index].0.lock();
        let (held, state) = first.get_or_insert_with(|| (key.clone(), V::default()));
        if held != key {
            if !state.is_vacant() || others.as_ref().is_some_and(|map| map.contains_key(key)) {
                return with_other(others.get_or_insert_default(), key, visit);
            }
            held.clone_from(key);
        }
        visit(state)
    }

    #[cfg(test)]
    pub(super) fn is_empty(&self) -> bool {
        self.buckets.iter().all(|line| {
            let Bucket { first, others } = &*line.0.lock();
            first.iter().all(|(_, state)| state.is_vacant()) && others.iter().all(|m| m.is_empty())
        })
    }
}

#[cold]
fn with_other<K: Hash + Eq + Clone, V: Vacancy, R>(
    others: &mut HashMap<K, V>,
    key: &K,
    visit: impl FnOnce(&mut V) -> R,
) -> R {
    let state = others.entry(key.clone()).or_default();
    let result = visit(state);
    if state.is_vacant() {
        others.remove(key);
    }
    result
}

#[cfg(test)]
mod tests {
    use super::super::lock::Lock;
    use super::*;

    impl Vacancy for u64 {
        fn is_vacant(&self) -> bool {
            *self == 0
        }
    }

    #[test]
    fn a_bucket_of_locks_is_one_cache_line() {
        assert_eq!(size_of::<Line<u64, Lock>>(), 64);
    }

    #[test]
    fn keys_that_share_a_bucket_keep_their_own_state() {
        let table = KeyTable::<u64, u64>::new();
        let keys = 1..4 * table.buckets.len() as u64;
        for key in keys.clone() {
            table.with(&key, |state| *state += key);
        }
        for key in keys {
            assert_eq!(table.with(&key, std::mem::take), key);
        }
        assert!(table.is_empty());
    }
}
