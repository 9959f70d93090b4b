//! One version of a key of a store.

use std::sync::Arc;

use crate::mvcc::Content;
use crate::{Key, Value};

/// A value or its absence, and the key's [spelling](super::spelling) if that may differ from its
/// cell's.
///
/// Absence and a row with its own spelling share a variant, so that a value with one spare bit
/// pattern needs no room for a tag.
pub(crate) enum Row<K, V> {
    /// A value under its cell's key.
    Plain(V),
    /// A value under a key of its own, or `None` for an absent key.
    Other(Option<Box<(Arc<K>, V)>>),
}

impl<K, V> Row<K, V> {
    #[inline(always)]
    pub(super) fn new(value: Option<V>) -> Self {
        value.map_or(Self::Other(None), Self::Plain)
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> Option<&V> {
        match self {
            Self::Plain(value) => Some(value),
            Self::Other(row) => row.as_deref().map(|(_, value)| value),
        }
    }

    /// The row's own key, or `None` if it is absent or goes by its cell's key.
    #[inline(always)]
    pub(crate) fn spelling(&self) -> Option<&Arc<K>> {
        match self {
            Self::Plain(_) => None,
            Self::Other(row) => row.as_deref().map(|(key, _)| key),
        }
    }

    /// The row's key: its own, or else that `of_cell`.
    #[inline(always)]
    pub(super) fn key<'r>(&'r self, of_cell: &'r K) -> &'r K {
        self.spelling().map_or(of_cell, |own| own)
    }

    /// Gives a plain row a key of its own. Any other row stays as it is.
    pub(super) fn respell(&mut self, key: Arc<K>) {
        *self = match std::mem::replace(self, Self::Other(None)) {
            Self::Plain(value) => Self::Other(Some(Box::new((key, value)))),
            other => other,
        };
    }
}

impl<K: Key, V: Value> Content for Row<K, V> {
    #[inline(always)]
    fn is_absent(&self) -> bool {
        matches!(self, Self::Other(None))
    }
}
