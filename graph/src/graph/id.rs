//! A graph's identity, by which it knows its own handles.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Tells one graph from every other in the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct GraphId(u64);

impl GraphId {
    pub(super) fn next() -> Self {
        static GRAPHS: AtomicU64 = AtomicU64::new(0);
        Self(GRAPHS.fetch_add(1, Relaxed))
    }
}
