//! Naming a key without having one.

use std::borrow::Borrow;
use std::hash::Hash;

/// Stands for a `K`, and hashes as that does. The key itself is made only if it needs a new cell.
pub(crate) trait Lookup<K>: Hash {
    fn is(&self, key: &K) -> bool;

    fn into_key(self) -> K;

    /// Whether every key that is equal to this one is known to have its [spelling](super::spelling), beyond what the type
    /// `K` tells.
    #[inline(always)]
    fn has_one_spelling(&self) -> bool {
        false
    }
}

/// A borrowed form of a key.
#[derive(Hash)]
pub(crate) struct Borrowed<'q, Q: ?Sized>(pub(crate) &'q Q);

#[derive(Hash)]
pub(crate) struct Owned<K>(pub(crate) K);

impl<Q: ?Sized> Clone for Borrowed<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for Borrowed<'_, Q> {}

impl<K, Q> Lookup<K> for Borrowed<'_, Q>
where
    K: Borrow<Q>,
    Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
{
    #[inline(always)]
    fn is(&self, key: &K) -> bool {
        key.borrow() == self.0
    }

    #[inline]
    fn into_key(self) -> K {
        self.0.to_owned().into()
    }
}

impl<K: Hash + Eq> Lookup<K> for Owned<K> {
    #[inline(always)]
    fn is(&self, key: &K) -> bool {
        *key == self.0
    }

    #[inline(always)]
    fn into_key(self) -> K {
        self.0
    }
}
