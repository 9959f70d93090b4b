//! A write as a commit's hook sees it, whatever its table's types.

use std::any::{Any, TypeId};
use std::fmt::Debug;
use std::hash::Hash;

use crate::hasher::KeyHasher;

/// A key of any type.
pub(crate) trait AnyKey: Any + Debug + Send + Sync {
    /// The hash of the pair of `prefix` and the key.
    fn hash_after(&self, prefix: u64, hasher: &KeyHasher) -> u64;
}

impl<K: Any + Debug + Hash + Send + Sync> AnyKey for K {
    fn hash_after(&self, prefix: u64, hasher: &KeyHasher) -> u64 {
        hasher.hash_one(&(prefix, self))
    }
}

/// Which of a transaction's writes a hook is shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Selection {
    All,
    /// Those that come from deferred merges, which are known only once their cells are latched.
    Merged,
}

#[derive(Clone, Copy)]
pub(crate) struct ShownWrite<'w> {
    pub(crate) table: &'w str,
    /// The type `(K, V)` of the table's keys and values.
    pub(crate) types: TypeId,
    pub(crate) key: &'w dyn AnyKey,
    /// `None` for a delete.
    pub(crate) value: Option<&'w (dyn Any + Send + Sync)>,
    /// The row's key until now, if the write gives it another that is equal.
    pub(crate) replaced_key: Option<&'w dyn AnyKey>,
}
