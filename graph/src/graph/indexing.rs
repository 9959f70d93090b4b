//! The index of predecessors, which a graph keeps only from the first time that it is needed.

use super::{Graph, Key};
use crate::reclaim::Guard;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, fence};
use crate::{Variant, neighbours};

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
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// Sees to it that every vertex lists its predecessors, from now on.
    #[inline]
    pub(super) fn index_predecessors(&self, guard: &Guard) {
        if !self.indexing.complete.load(Acquire) {
            self.index_all_edges(guard);
        }
    }

    /// Threads that come at once each do the whole work, so that none waits for another.
    #[cold]
    fn index_all_edges(&self, guard: &Guard) {
        self.indexing.begun.swap(true, Relaxed);
        // Either the visits below see a new edge, or its adder sees the flag.
        fence(SeqCst);
        let directory = self.directory(guard);
        for source in self.present_vertices(guard) {
            neighbours::successors::<K, V>(source, directory, guard, |target, _| {
                neighbours::index_edge::<K, V>((source, target), directory, guard);
            });
        }
        self.indexing.complete.store(true, Release);
    }
}
