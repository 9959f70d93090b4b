//! Which of several equal keys a row has.
//!
//! Keys can be equal and still differ, as `Admin` and `aDmIn` do under an `Eq` that ignores case.
//! Each is a *spelling*. As in a `BTreeMap`, an insert stores the spelling that it was given, and
//! an overwrite keeps the row's.
//!
//! A cell has the spelling of the call that made it. That may have been a read of the absent key,
//! or the insert of a row since deleted, so a new insert may bring another spelling. Other threads
//! read a cell's key without a latch, so the insert can replace it only if nobody else refers to
//! the cell. Otherwise the write carries its key as a [`GivenKey`], and the commit puts that in the
//! new [`Row`] if the write turns out to be an insert.

use std::any::type_name;
use std::sync::Arc;

use super::row::Row;
use crate::mvcc::Content;
use crate::{Key, Value};

/// The spelling that a buffered write stores, if it turns out to be an insert.
#[derive(Clone, Default)]
pub(crate) enum GivenKey<K> {
    /// An insert would use the cell's own key.
    #[default]
    OfCell,
    /// Use this key if the row is absent at the commit. Otherwise the row keeps its spelling.
    IfAbsent(K),
    /// Use this key in any case. The write follows the transaction's own delete, so it is an insert
    /// whatever the cell holds.
    Replacing(K),
}

impl<K: Key> GivenKey<K> {
    /// The given key, if writing over `newest` is an insert that has to store it.
    #[inline(always)]
    pub(super) fn inserted<V: Value>(&self, newest: &Row<K, V>) -> Option<&K> {
        match self {
            Self::IfAbsent(key) if newest.is_absent() => Some(key),
            Self::Replacing(key) => Some(key),
            _ => None,
        }
    }

    /// True if `newest`, and the row that replaces it, both go by their cell's key.
    #[inline(always)]
    pub(super) fn is_plain<V: Value>(&self, newest: &Row<K, V>) -> bool {
        newest.spelling().is_none() && self.inserted(newest).is_none()
    }

    /// The spelling of the row that replaces `newest`, unless it is the cell's.
    pub(super) fn spelling<V: Value>(&self, newest: &Row<K, V>) -> Option<Arc<K>> {
        (self.inserted(newest).cloned().map(Arc::new)).or_else(|| newest.spelling().cloned())
    }
}

/// True if `K` is made only of standard types whose equal values are identical, such as integers
/// and strings. This goes by the type's name. A wrong `false` costs only speed.
pub(super) fn has_one_spelling<K>() -> bool {
    const ALIKE: &str = "u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize bool char str core::option::Option \
        core::cmp::Reverse alloc::string::String alloc::vec::Vec alloc::boxed::Box alloc::sync::Arc";
    let names = type_name::<K>().split(|letter| "()[]<>&,; ".contains(letter));
    let is_length = |name: &str| name.bytes().all(|letter| letter.is_ascii_digit());
    (names.filter(|name| !is_length(name))).all(|name| ALIKE.split(' ').any(|alike| alike == name))
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn only_keys_of_known_parts_have_one_spelling() {
        struct String;
        assert!(has_one_spelling::<(u64, &str, Option<[u8; 16]>, ())>());
        assert!(has_one_spelling::<(Arc<str>, Vec<std::string::String>)>());
        assert!(!has_one_spelling::<(u64, std::path::PathBuf)>());
        assert!(!has_one_spelling::<Vec<String>>());
    }
}
