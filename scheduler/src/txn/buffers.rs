//! Keeping a workspace's buffers, and a retained transaction's, no larger than they need to be.

use crate::tuning::KEPT_BUFFER_ITEMS;

/// Frees an emptied buffer that one large transaction grew.
#[inline]
pub(crate) fn trim<T>(buffer: &mut Vec<T>) {
    if buffer.capacity() > KEPT_BUFFER_ITEMS {
        free(buffer);
    }
}

/// Moves a buffer's items into a list with no room to spare.
pub(crate) fn take_exact<T>(buffer: &mut Vec<T>) -> Vec<T> {
    let mut exact = Vec::with_capacity(buffer.len());
    exact.append(buffer);
    exact
}

#[cold]
fn free<T>(buffer: &mut Vec<T>) {
    *buffer = Vec::new();
}

/// Empties `garbage` one item at a time. Dropping the list whole would go on after a panic, and a second panic
/// would end the process.
#[cold]
pub(crate) fn drop_each<T>(garbage: &mut Vec<T>) {
    while garbage.pop().is_some() {}
    trim(garbage);
}
