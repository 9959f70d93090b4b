//! Looking a key up by a borrowed form, such as a `&str` for a `String`, without building the key.

use std::borrow::Borrow;
use std::hash::Hash;

/// Stands for a key of type `K`, and must hash as that key does. The key itself is built only if it
/// has to be stored, as in a new cell.
pub(crate) trait Lookup<K>: Hash {
    /// True if this stands for a key that is equal to `key`.
    fn is(&self, key: &K) -> bool;

    fn into_key(self) -> K;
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
