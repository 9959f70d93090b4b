//! A write as a commit's hook sees it, whatever its table's types.

use std::any::{Any, TypeId};
use std::fmt::Debug;

/// A key of any type.
pub(crate) trait AnyKey: Any + Debug + Send + Sync {}

impl<K: Any + Debug + Send + Sync> AnyKey for K {}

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
