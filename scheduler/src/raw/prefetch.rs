//! Hints that ask the processor to fetch memory before it is needed. They do nothing except on
//! x86-64.

use std::sync::{Arc, Weak};

/// Starts fetching an `Arc`'s counts and the start of its contents. Their cache lines would
/// otherwise arrive one after another, each behind an atomic operation.
#[inline(always)]
pub(crate) fn prefetch<T>(shared: &Arc<T>) {
    fetch_shared(Arc::as_ptr(shared));
}

/// [`prefetch`] for a `Weak`.
#[inline(always)]
pub(crate) fn prefetch_weak<T>(shared: &Weak<T>) {
    fetch_shared(shared.as_ptr());
}

/// Starts fetching an `Arc`'s allocation, given a pointer to its contents. The two counts lie just
/// before those. If that guess at the layout is wrong, only the hint is wasted.
#[inline(always)]
fn fetch_shared<T>(contents: *const T) {
    const COUNTS: usize = 2 * size_of::<usize>();
    let first = contents.cast::<u8>().wrapping_sub(COUNTS);
    fetch_start(first, COUNTS + size_of::<T>());
}

/// Starts fetching the start of `value`.
#[inline(always)]
pub(crate) fn prefetch_value<T>(value: &T) {
    fetch_start(std::ptr::from_ref(value).cast(), size_of::<T>());
}

/// Starts fetching the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch_address<T>(address: *const T) {
    fetch(address.cast());
}

/// Starts fetching every cache line of the `bytes` from `first`, but of no more than 128 bytes.
#[inline(always)]
pub(super) fn fetch_start(first: *const u8, bytes: usize) {
    let last = bytes.clamp(1, 128) - 1;
    fetch(first);
    if last > 64 {
        fetch(first.wrapping_add(64));
    }
    fetch(first.wrapping_add(last));
}

#[cfg(all(target_arch = "x86_64", not(miri)))]
#[inline(always)]
fn fetch(address: *const u8) {
    // Everything that is fetched is about to be written, so `prefetchw` asks for the line
    // exclusively. A line that arrived shared with another core would need a second trip.
    //
    // SAFETY: a prefetch reads nothing and never faults. An x86-64 processor that lacks this
    // instruction ignores it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly))
    };
}

/// Does nothing on other processors, or under Miri, which runs no assembly.
#[cfg(not(all(target_arch = "x86_64", not(miri))))]
fn fetch(_: *const u8) {}
