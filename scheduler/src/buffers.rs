//! Keeping a workspace's buffers, and a retained transaction's, no larger than they need to be.

use crate::tuning::KEPT_BUFFER_ITEMS;

/// Frees an empty buffer if one large transaction has grown it past [`KEPT_BUFFER_ITEMS`]. A
/// smaller buffer is kept for the next transaction.
#[inline]
pub(crate) fn trim<T>(buffer: &mut Vec<T>) {
    if buffer.capacity() > KEPT_BUFFER_ITEMS {
        free(buffer);
    }
}

/// Moves a buffer's items into a list with no spare capacity. The buffer keeps its allocation.
pub(crate) fn take_exact<T>(buffer: &mut Vec<T>) -> Vec<T> {
    let mut exact = Vec::with_capacity(buffer.len());
    exact.append(buffer);
    exact
}

/// Adds `item` to a list in which order and repeats mean nothing. Repeats are removed before the
/// list grows, so adding one item again and again takes no more memory.
#[inline]
pub(crate) fn push_distinct<T: Ord>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.sort_unstable();
        list.dedup();
        // Leaving as much room again keeps the sorting rare.
        list.reserve(list.len().max(16));
    }
    list.push(item);
}

#[cold]
fn free<T>(buffer: &mut Vec<T>) {
    *buffer = Vec::new();
}

/// Drops the items of `garbage` one at a time, so that a panic leaves the rest in the list for
/// another call. Dropping the whole list would go on during the unwinding, and a second panic would
/// then abort the process.
#[cold]
pub(crate) fn drop_each<T>(garbage: &mut Vec<T>) {
    while garbage.pop().is_some() {}
    trim(garbage);
}
