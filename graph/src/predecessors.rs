//! The sources of a vertex's incoming edges.
//!
//! The list is only an index: the edge itself is in its source's set. An adder lists the source
//! while its edge is pending, and an entry is dropped only under the lock, when that set has no such
//! edge. So every live edge is listed. Removals write nothing here, so an edge that is gone may be
//! listed too, and one that is added again, twice.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::{Array, SmallVec};

use crate::edge_set::Name;
use crate::sync::{MODELLED, Mutex};

const LEAST_CAPACITY: usize = if MODELLED { 1 } else { 6 };

#[derive(Default)]
pub(crate) struct Predecessors {
    sources: Mutex<Vec<Name>>,
    /// Their number, for a search to weigh. It orders nothing.
    size: AtomicUsize,
}

/// Keeps each source that passes `has_edge` once, with room for as many again.
fn prune(sources: &mut Vec<Name>, has_edge: impl Fn(Name) -> bool) {
    sources.sort_unstable();
    sources.dedup();
    sources.retain(|&source| has_edge(source));
    let (kept, capacity) = (sources.len(), (2 * sources.len()).max(LEAST_CAPACITY));
    sources.shrink_to(capacity);
    sources.reserve_exact(capacity - kept);
}

impl Predecessors {
    #[inline]
    pub(crate) fn size_hint(&self) -> usize {
        self.size.load(Relaxed)
    }

    /// A full list is pruned first. So its size follows the edges, at a constant number of calls of
    /// `has_edge` for each addition.
    #[inline]
    pub(crate) fn add(&self, source: Name, has_edge: impl Fn(Name) -> bool) {
        let mut sources = self.sources.lock();
        if sources.len() == sources.capacity() {
            prune(&mut sources, has_edge);
        }
        sources.push(source);
        self.size.store(sources.len(), Relaxed);
    }

    pub(crate) fn prune(&self, has_edge: impl Fn(Name) -> bool) {
        let mut sources = self.sources.lock();
        prune(&mut sources, has_edge);
        self.size.store(sources.len(), Relaxed);
    }

    #[inline]
    pub(crate) fn name_sources(&self, names: &mut SmallVec<impl Array<Item = Name>>) {
        names.extend_from_slice(&self.sources.lock());
    }
}
