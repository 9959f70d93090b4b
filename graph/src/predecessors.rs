//! The sources of a vertex's incoming edges.
//!
//! The list is only an index: the edge itself is in its source's set. An adder lists the source
//! while its edge is pending, and an entry is dropped only under the lock, when that set has no such
//! edge. So every live edge is listed. Removals leave the list as it is, so an edge that is gone may be
//! listed too, and one that is added again, twice.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::{Array, SmallVec};

use crate::edge_set::Name;
use crate::sync::Mutex;
use crate::tuning::LEAST_PREDECESSORS;

#[derive(Default)]
pub(crate) struct Predecessors {
    sources: Mutex<Vec<Name>>,
    /// Their number, for a search to weigh. Like the next, it orders nothing.
    size: AtomicU32,
    /// How many of their edges have been removed since the list was pruned.
    removed: AtomicU32,
}

impl Predecessors {
    #[inline]
    pub(crate) fn size_hint(&self) -> usize {
        self.size.load(Relaxed) as usize
    }

    #[inline]
    pub(crate) fn count_removal(&self) {
        self.removed.fetch_add(1, Relaxed);
    }

    /// Whether the removals have paid for a pruning.
    #[inline]
    pub(crate) fn is_mostly_stale(&self) -> bool {
        self.removed.load(Relaxed) > self.size.load(Relaxed) / 2
    }

    /// A full list is pruned first. So its size follows the edges, at a constant number of calls of
    /// `has_edge` for each addition.
    #[inline]
    pub(crate) fn add(&self, source: Name, has_edge: impl Fn(Name) -> bool) {
        let mut sources = self.sources.lock();
        if sources.len() == sources.capacity() {
            self.prune_locked(&mut sources, has_edge);
        }
        sources.push(source);
        self.note_size(&sources);
    }

    /// Keeps each source that passes `has_edge` once, with room for as many again.
    pub(crate) fn prune(&self, has_edge: impl Fn(Name) -> bool) {
        self.prune_locked(&mut self.sources.lock(), has_edge);
    }

    fn prune_locked(&self, sources: &mut Vec<Name>, has_edge: impl Fn(Name) -> bool) {
        self.removed.store(0, Relaxed);
        sources.sort_unstable();
        sources.dedup();
        sources.retain(|&source| has_edge(source));
        let (kept, capacity) = (sources.len(), (2 * sources.len()).max(LEAST_PREDECESSORS));
        sources.shrink_to(capacity);
        sources.reserve_exact(capacity - kept);
        self.note_size(sources);
    }

    #[inline]
    fn note_size(&self, sources: &[Name]) {
        (self.size).store(sources.len().try_into().unwrap_or(u32::MAX), Relaxed);
    }

    #[inline]
    pub(crate) fn name_sources(&self, names: &mut SmallVec<impl Array<Item = Name>>) {
        names.extend_from_slice(&self.sources.lock());
    }
}
