//! Sizing and indexing per-core structures.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sync;

/// The number of cores, rounded up to a power of two. Tables are sized by it.
pub(crate) fn parallelism() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    let count = || std::thread::available_parallelism().map_or(1, usize::from);
    *CORES.get_or_init(|| count().clamp(2, 64).next_power_of_two())
}

/// A number of this thread's own, counted from 0 in order of first use.
#[inline]
pub(crate) fn thread_number() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    sync::thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Relaxed));
    NUMBER.try_with(|&number| number).unwrap_or(0)
}
