//! The leading parts of a key that is a tuple, which stand for all the keys that start with them.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::hash::Hasher;

use crate::Key;

/// The leading parts of a `K`, as a shorter tuple.
pub(crate) trait Prefix<K>: Debug + Send + Sync {
    /// Compares these parts with as many of the key's.
    fn cmp_key(&self, key: &K) -> Ordering;

    /// The part at `index`, unless the prefix is shorter.
    fn part(&self, index: usize) -> Option<&dyn Part>;
}

/// One part of a prefix, of any type.
pub(crate) trait Part: Any + Debug {
    /// Compares with the same part of another prefix of the same type of key.
    fn cmp_part(&self, other: &dyn Any) -> Ordering;

    fn hash_part(&self, state: &mut dyn Hasher);
}

impl<A: Key> Part for A {
    fn cmp_part(&self, other: &dyn Any) -> Ordering {
        self.cmp(other.downcast_ref().expect("a part of a key has one type"))
    }

    fn hash_part(&self, mut state: &mut dyn Hasher) {
        self.hash(&mut state);
    }
}

impl<A: Key, B> Prefix<(A, B)> for (A,) {
    fn cmp_key(&self, key: &(A, B)) -> Ordering {
        self.0.cmp(&key.0)
    }

    fn part(&self, index: usize) -> Option<&dyn Part> {
        (index == 0).then_some(&self.0)
    }
}

impl<A: Key, B, C> Prefix<(A, B, C)> for (A,) {
    fn cmp_key(&self, key: &(A, B, C)) -> Ordering {
        self.0.cmp(&key.0)
    }

    fn part(&self, index: usize) -> Option<&dyn Part> {
        (index == 0).then_some(&self.0)
    }
}

impl<A: Key, B: Key, C> Prefix<(A, B, C)> for (A, B) {
    fn cmp_key(&self, key: &(A, B, C)) -> Ordering {
        (&self.0, &self.1).cmp(&(&key.0, &key.1))
    }

    fn part(&self, index: usize) -> Option<&dyn Part> {
        [&self.0 as &dyn Part, &self.1].get(index).copied()
    }
}
