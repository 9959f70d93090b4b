//! The index of predecessors, which a graph keeps only from the first time that it is needed.

use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, fence};

#[derive(Default)]
pub(super) struct Indexing {
    /// Adders list their own edges.
    begun: AtomicBool,
    /// The edges from before that are listed too.
    complete: AtomicBool,
}

impl Indexing {
    #[inline]
    pub(super) fn has_begun(&self) -> bool {
        self.begun.load(Relaxed)
    }

    /// Calls `index_all_edges` unless the index is complete. Threads that come at once each call it,
    /// so that none waits for another.
    #[inline]
    pub(super) fn ensure_complete(&self, index_all_edges: impl FnOnce()) {
        if !self.complete.load(Acquire) {
            self.build(index_all_edges);
        }
    }

    #[cold]
    fn build(&self, index_all_edges: impl FnOnce()) {
        self.begun.swap(true, Relaxed);
        // Either `index_all_edges` sees a new edge, or its adder sees the flag.
        fence(SeqCst);
        index_all_edges();
        self.complete.store(true, Release);
    }
}
