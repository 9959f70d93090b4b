//! One transaction's edges.
//!
//! The underlying graph stores each edge for the cycle check, and knows nothing else about it. This
//! is the core's second copy, which has the edge's cause and its target's record. Departure, the
//! explanation of a cycle and every walk read this one. [`Core::add_edge`](super::Core::add_edge)
//! is the only place that adds to either.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

use super::reason::Reason;
use super::size::{RetainedCount, Sizes};
use crate::topology::VertexHandle;
use crate::tuning::EDGE_BYTES;

/// The other end of an edge. That is always a [`Record`](super::Record), but a record contains
/// these lists, so naming it here would make the two files import each other.
pub(crate) trait Neighbour {
    fn is_in_graph(&self) -> bool;
}

/// An outgoing edge.
pub(crate) struct Successor<N> {
    pub(crate) target: Arc<N>,
    pub(super) reason: Reason,
    /// True if this edge keeps its target in the graph after the target's commit. See
    /// [`contraction`](super::contraction).
    pub(super) holds: bool,
}

impl<N: Neighbour> Successor<N> {
    /// False once the target has left the graph, by aborting or by being contracted. The source is
    /// not told, and drops such edges when it next [sweeps](Edges::sweep).
    pub(crate) fn is_live(&self) -> bool {
        self.target.is_in_graph()
    }

    /// The memory that the edge is counted as.
    pub(crate) fn bytes(&self) -> u64 {
        EDGE_BYTES + self.reason.bytes() as u64
    }
}

/// A transaction's outgoing edges, and the counts of its incoming ones.
pub(crate) struct Edges<N> {
    /// The transaction's vertex in the underlying graph, from its first edge until it leaves.
    vertex: Option<VertexHandle>,
    /// When an attempt got that vertex.
    linked_at: Option<Instant>,
    /// How many edges come in, and how many of those [hold](Successor::holds) the transaction.
    incoming: usize,
    holding: usize,
    /// True once the transaction has the edge from its era's clock vertex, or has found that it
    /// needs none.
    is_anchored: bool,
    successors: Vec<Successor<N>>,
    /// When the first of `successors` was added.
    overtaken_at: RetainedCount,
    /// The predecessors that were open when their edges were added. A tick by this transaction
    /// comes after them too.
    open_predecessors: SmallVec<[Arc<N>; 1]>,
}

impl<N> Default for Edges<N> {
    fn default() -> Self {
        Self {
            vertex: None,
            linked_at: None,
            incoming: 0,
            holding: 0,
            is_anchored: false,
            successors: Vec::new(),
            overtaken_at: RetainedCount::default(),
            open_predecessors: SmallVec::new(),
        }
    }
}

impl<N: Neighbour> Edges<N> {
    /// The transaction's vertex, which `insert` makes if there is none yet. If `is_timed`, the time
    /// of that is noted for [`Self::linked_at`].
    pub(super) fn vertex(
        &mut self,
        is_timed: bool,
        insert: impl FnOnce() -> VertexHandle,
    ) -> &VertexHandle {
        self.vertex.get_or_insert_with(|| {
            self.linked_at = is_timed.then(Instant::now);
            insert()
        })
    }

    pub(super) fn take_vertex(&mut self) -> Option<VertexHandle> {
        self.vertex.take()
    }

    /// When an attempt got its first edge. Reading the time at every `begin` would cost too much.
    pub(crate) fn linked_at(&self) -> Option<Instant> {
        self.linked_at
    }

    pub(super) fn has_incoming(&self) -> bool {
        self.incoming > 0
    }

    /// True if anything but the clock vertex of the transaction's own era precedes it.
    pub(crate) fn is_held(&self) -> bool {
        self.holding > 0
    }

    pub(super) fn count_incoming(&mut self, holds: bool) {
        self.incoming += 1;
        self.holding += usize::from(holds);
    }

    pub(super) fn discount_incoming(&mut self, holds: bool) {
        self.incoming -= 1;
        self.holding -= usize::from(holds);
    }

    /// Forgets the predecessors of a transaction that is leaving, and returns how many edges still
    /// point to it.
    pub(super) fn take_incoming(&mut self) -> usize {
        self.open_predecessors.clear();
        mem::take(&mut self.incoming)
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.is_anchored
    }

    pub(super) fn set_anchored(&mut self) {
        self.is_anchored = true;
    }

    pub(super) fn add_open_predecessor(&mut self, predecessor: &Arc<N>) {
        let earlier = &mut self.open_predecessors;
        // Sweeping only when the list is full, and leaving as much room again, takes amortised
        // constant time.
        if earlier.len() == earlier.capacity() {
            earlier.retain(|earlier| earlier.is_in_graph());
            earlier.reserve(earlier.len());
        }
        earlier.push(Arc::clone(predecessor));
    }

    pub(super) fn take_open_predecessors(&mut self) -> SmallVec<[Arc<N>; 1]> {
        mem::take(&mut self.open_predecessors)
    }

    /// The outgoing edges in the order that they were added. Some may no longer be
    /// [live](Successor::is_live).
    pub(crate) fn successors(&self) -> &[Successor<N>] {
        &self.successors
    }

    pub(super) fn live_successors(&self) -> impl DoubleEndedIterator<Item = &Successor<N>> {
        self.successors.iter().filter(|edge| edge.is_live())
    }

    /// When the transaction got the first of its outgoing edges, if it has any.
    pub(super) fn overtaken_at(&self) -> Option<RetainedCount> {
        (!self.successors.is_empty()).then_some(self.overtaken_at)
    }

    pub(super) fn add_successor(&mut self, edge: Successor<N>, sizes: &Sizes) {
        if self.successors.is_empty() {
            self.overtaken_at = sizes.ever_retained();
        }
        // As in `add_open_predecessor`.
        if self.successors.len() == self.successors.capacity() {
            self.sweep(sizes);
            self.successors.reserve_exact(self.successors.len().max(2));
        }
        sizes.add_edge(edge.bytes());
        self.successors.push(edge);
    }

    /// Drops the edges that are no longer [live](Successor::is_live).
    pub(super) fn sweep(&mut self, sizes: &Sizes) {
        for dead in self.successors.extract_if(.., |edge| !edge.is_live()) {
            sizes.free_dead_edge(dead.bytes());
        }
    }

    pub(super) fn take_successors(&mut self) -> Vec<Successor<N>> {
        mem::take(&mut self.successors)
    }
}
