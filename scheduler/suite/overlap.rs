//! The workload that real-time order retains commit by commit.

use std::{iter, mem};

/// Endless transactions, each begun before the one before it is handed out, and so before that one commits.
///
/// If each also conflicts with the one before, no clock vertex can stand for it, so whatever retains the first retains
/// them all. One transaction stays open until the iterator is dropped.
pub(crate) fn overlapping<T>(mut begin: impl FnMut() -> T) -> impl Iterator<Item = T> {
    let mut next = begin();
    iter::repeat_with(move || mem::replace(&mut next, begin()))
}
