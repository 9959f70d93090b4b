//! The cell of one key of a store.

use std::marker::PhantomData;

use super::indexed_key::{Flag, IndexedKey};
use super::row::Row;
use super::spelling::GivenKey;
use crate::mvcc::{Cell, CellKind, Content, Latched, Replacement};
use crate::{Key, Value};

/// The [`CellKind`] of a store or a table. No value of this type is ever made.
pub(crate) struct Rows<K, V>(PhantomData<(K, V)>);

/// A marker that keeps a handle from being coerced to other types of key or value.
pub(crate) type Invariant<T> = fn(T) -> T;

pub(super) type KeyCell<K, V> = Cell<Rows<K, V>>;

impl<'w, K: Key, V: Value> Replacement<'w, Rows<K, V>> {
    /// The row until now, unless the key was absent.
    #[inline]
    pub(super) fn old_row(&self) -> Option<(&'w K, &'w V)> {
        Some((self.old.key(&self.name.key), self.old.value()?))
    }

    /// The row from now on, unless the write is a delete.
    #[inline]
    pub(super) fn new_row(&self) -> Option<(&'w K, &'w V)> {
        let inserted = self.given_name.inserted(self.old);
        Some((
            inserted.unwrap_or(self.old.key(&self.name.key)),
            self.new.value()?,
        ))
    }

    /// True if the write stores a key of its own, whose [spelling](super::spelling) may be new.
    pub(super) fn is_reinsert(&self) -> bool {
        self.given_name.inserted(self.old).is_some()
    }
}

impl<K: Key, V: Value> CellKind for Rows<K, V> {
    type Name = IndexedKey<K>;
    type Content = Row<K, V>;
    type GivenName = GivenKey<K>;

    #[inline(always)]
    fn has_cells_name(given: &GivenKey<K>, newest: &Row<K, V>) -> bool {
        given.is_plain(newest)
    }

    fn give_name(given: &GivenKey<K>, newest: &Row<K, V>, staged: &mut Row<K, V>) {
        if !staged.is_absent()
            && let Some(key) = given.spelling(newest)
        {
            staged.respell(key);
        }
    }

    #[inline(always)]
    fn is_scanned(name: &IndexedKey<K>) -> bool {
        name.has(Flag::Scanned)
    }

    #[inline(always)]
    fn set_scanned(name: &IndexedKey<K>, is_scanned: bool) {
        match (name.has(Flag::Scanned), is_scanned) {
            (false, true) => name.set(Flag::Scanned),
            (true, false) => name.clear(Flag::Scanned),
            _ => {}
        }
    }

    #[inline(always)]
    fn unpin(name: &IndexedKey<K>) {
        name.unpin();
    }

    #[inline]
    fn is_vacant(name: &IndexedKey<K>, chain: &Latched<'_, Self::Content>) -> bool {
        chain.newest().is_absent() && chain.is_idle() && !name.is_pinned()
    }
}
