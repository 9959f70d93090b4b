//! Which of several equal keys a row has.
//!
//! Keys can be equal and still differ, as `Admin` and `aDmIn` do under an `Eq` that ignores case. Each is a *spelling*.
//! As in a `BTreeMap`, an insert stores the spelling that it was given, and an overwrite keeps the row's.
//!
//! A cell has the spelling of whoever made it, which may be a read of the absent key or a row since deleted. Other
//! threads read that key without a latch. So an insert replaces it only in a cell that nobody else refers to.
//! Otherwise the write keeps its key until the commit, which puts it in the new [`Row`] if the write is an insert.

use std::any::type_name;
use std::sync::Arc;

use super::row::Row;
use crate::mvcc::Content;
use crate::{Key, Value};

/// The key that a transaction's write to a cell has given.
#[derive(Clone, Default)]
pub(crate) enum GivenKey<K> {
    /// If the write is an insert, it is of the cell's own key.
    #[default]
    OfCell,
    IfAbsent(K),
    /// The write follows the transaction's own delete, so it is an insert whatever the cell holds.
    Replacing(K),
}

impl<K: Key> GivenKey<K> {
    /// The key, if the write inserts it in place of `newest`.
    #[inline(always)]
    fn inserted<V: Value>(&self, newest: &Row<K, V>) -> Option<&K> {
        match self {
            Self::IfAbsent(key) if newest.is_absent() => Some(key),
            Self::Replacing(key) => Some(key),
            _ => None,
        }
    }

    /// Whether `newest`, and the row that replaces it, both have their cell's key.
    #[inline(always)]
    pub(super) fn is_plain<V: Value>(&self, newest: &Row<K, V>) -> bool {
        newest.spelling().is_none() && self.inserted(newest).is_none()
    }

    /// The spelling of the row that replaces `newest`, unless it is the cell's.
    pub(super) fn spelling<V: Value>(&self, newest: &Row<K, V>) -> Option<Arc<K>> {
        (self.inserted(newest).cloned().map(Arc::new)).or_else(|| newest.spelling().cloned())
    }
}

/// Whether `K` is made only of standard types whose equal values are alike in every way. A false "no" costs only speed.
pub(crate) fn has_one_spelling<K>() -> bool {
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
