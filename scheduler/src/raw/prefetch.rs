//! A hint to the processor.

use std::sync::{Arc, Weak};

/// Starts fetching an `Arc`'s counts and the start of its contents. Their cache lines would
/// otherwise arrive one after another, each behind an atomic operation.
#[inline(always)]
pub(crate) fn prefetch<T>(shared: &Arc<T>) {
    fetch_shared(Arc::as_ptr(shared));
}

/// The same for a `Weak`.
#[inline(always)]
pub(crate) fn prefetch_weak<T>(shared: &Weak<T>) {
    fetch_shared(shared.as_ptr());
}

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
    // Everything that is fetched is about to be written, so ask to own it. A line that came shared from
    // another core would need a second trip.
    // SAFETY: a prefetch reads nothing and never faults. An x86-64 without this one ignores it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly))
    };
}

/// Miri runs no assembly.
#[cfg(not(all(target_arch = "x86_64", not(miri))))]
fn fetch(_: *const u8) {}
