//! Ranges that are given in borrowed form, or by a prefix.

use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

/// A range of keys made from borrowed ones or from a prefix, for any call that takes a range, a
/// `Scheduler`'s range reads included.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{Bounds, Store};
///
/// let store: Store<String, u32> = ["ant", "bat", "bee", "cat"].map(String::from).into_iter().zip(1..).collect();
/// let mut txn = store.begin();
/// assert_eq!(txn.scan(Bounds::of("a".."bee")).try_count()?, 2);
/// assert_eq!(txn.delete_range(Bounds::prefix("b"))?, 2);
/// # Ok::<(), sgt::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bounds<K> {
    lower: Bound<K>,
    upper: Bound<K>,
}

impl<K> Bounds<K> {
    /// The same range, with its ends turned into keys: `"a".."b"` for `String` or `Arc<str>` keys,
    /// and slices for `Vec<u8>` ones. A range of references to keys needs no conversion.
    pub fn of<'q, Q: ?Sized + 'q>(range: impl RangeBounds<&'q Q>) -> Self
    where
        &'q Q: Into<K>,
    {
        Self {
            lower: range.start_bound().cloned().map(Into::into),
            upper: range.end_bound().cloned().map(Into::into),
        }
    }

    /// Exactly the text keys that start with `prefix`, so a scan reads no key beyond them.
    pub fn prefix(prefix: &str) -> Self
    where
        K: Borrow<str> + From<String>,
    {
        let next = |last| (last..=char::MAX).nth(1);
        let upper = after_prefix(prefix.chars().collect(), next).map(String::from_iter);
        Self {
            lower: Included(prefix.to_owned().into()),
            upper: upper.map(K::from),
        }
    }

    /// The same for keys that are bytes.
    pub fn byte_prefix(prefix: &[u8]) -> Self
    where
        K: Borrow<[u8]> + From<Vec<u8>>,
    {
        Self {
            lower: Included(prefix.to_vec().into()),
            upper: after_prefix(prefix.to_vec(), |last| last.checked_add(1)).map(K::from),
        }
    }
}

/// Excludes the least sequence that is greater than every one that starts with `prefix`.
fn after_prefix<T>(mut prefix: Vec<T>, next: impl Fn(T) -> Option<T>) -> Bound<Vec<T>> {
    while let Some(last) = prefix.pop() {
        if let Some(greater) = next(last) {
            prefix.push(greater);
            return Excluded(prefix);
        }
    }
    Unbounded
}

impl<K> RangeBounds<K> for Bounds<K> {
    fn start_bound(&self) -> Bound<&K> {
        self.lower.as_ref()
    }

    fn end_bound(&self) -> Bound<&K> {
        self.upper.as_ref()
    }
}
