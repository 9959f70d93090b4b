//! The sources of a vertex's incoming edges.
//!
//! The list is only an index: the edge itself is in its source's set. An adder lists the source
//! while its edge is pending, and an entry is dropped only under the lock, when that set has no such
//! edge. So every live edge is listed. Removals write nothing here, and an edge that is added again
//! may be listed twice.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::edge_set::Incarnation;
use crate::sync::{MODELLED, Mutex};

const LEAST_CAPACITY: usize = if MODELLED { 1 } else { 6 };

/// What the graph's directory needs to find a vertex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Source {
    pub(crate) incarnation: Incarnation,
    pub(crate) hash: u32,
}

#[derive(Default)]
pub(crate) struct Predecessors {
    sources: Mutex<Vec<Source>>,
    /// Their number, for a search to weigh. It orders nothing.
    size: AtomicUsize,
}

impl Predecessors {
    #[inline]
    pub(crate) fn size_hint(&self) -> usize {
        self.size.load(Relaxed)
    }

    /// A full list is first cut down to the sources that pass `has_edge`, and given room for as
    /// many again. So its size follows the edges, at a constant number of tests for each addition.
    #[inline]
    pub(crate) fn add(&self, source: Source, has_edge: impl Fn(Source) -> bool) {
        let mut sources = self.sources.lock();
        if sources.len() == sources.capacity() {
            sources.sort_unstable();
            sources.dedup();
            sources.retain(|&source| has_edge(source));
            let (kept, capacity) = (sources.len(), (2 * sources.len()).max(LEAST_CAPACITY));
            sources.shrink_to(capacity);
            sources.reserve_exact(capacity - kept);
        }
        sources.push(source);
        self.size.store(sources.len(), Relaxed);
    }

    /// Visits each source under the lock, and drops those for which `visit` finds no edge.
    #[inline]
    pub(crate) fn try_retain<B>(
        &self,
        mut visit: impl FnMut(Source) -> ControlFlow<B, bool>,
    ) -> ControlFlow<B> {
        let (mut sources, mut place) = (self.sources.lock(), 0);
        while let Some(&source) = sources.get(place) {
            if visit(source)? {
                place += 1;
            } else {
                sources.swap_remove(place);
                self.size.store(sources.len(), Relaxed);
            }
        }
        if sources.capacity() > 4 * (sources.len() + LEAST_CAPACITY) {
            sources.shrink_to(2 * place);
        }
        ControlFlow::Continue(())
    }
}
