//! A hint to the processor.

use std::sync::Arc;

/// Starts fetching an `Arc`'s counts and the start of its contents. Their cache lines would
/// otherwise arrive one after another, each behind an atomic operation.
#[inline(always)]
pub(crate) fn prefetch<T>(shared: &Arc<T>) {
    const COUNTS: usize = 2 * size_of::<usize>();
    let first = Arc::as_ptr(shared).cast::<u8>().wrapping_sub(COUNTS);
    fetch_start(first, COUNTS + size_of::<T>());
}

/// Starts fetching the start of `value`.
#[inline(always)]
pub(crate) fn prefetch_value<T>(value: &T) {
    fetch_start(std::ptr::from_ref(value).cast(), size_of::<T>());
}

#[inline(always)]
fn fetch_start(first: *const u8, bytes: usize) {
    let last = bytes.clamp(1, 128) - 1;
    fetch(first);
    if last > 64 {
        fetch(first.wrapping_add(64));
    }
    fetch(first.wrapping_add(last));
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn fetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 has SSE, and a prefetch reads nothing and never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

#[cfg(not(target_arch = "x86_64"))]
fn fetch(_: *const u8) {}
