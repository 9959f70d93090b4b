//! Vertices and edges as the sets hold them.
//!
//! A vertex is present from its insertion until it is flagged as removed, and never again: adding
//! its key anew makes another vertex. An edge is present while it is live and both its ends are
//! present. Unlinking either from its set is only tidying, which any thread may do.
//!
//! An edge owns a count of its target. A removed vertex's own edges are unlinked at once, so dead
//! edges keep no chain or ring of vertices allocated, and no drop recurses.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use smallvec::SmallVec;

use crate::reclaim::{Guard, Ref};
use crate::set::{Entry, Insertion, Node, Set};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU8};
use crate::variant::Parts;
use crate::{Key, Variant};

pub(crate) type SetOf<T, V> = <V as Parts>::Set<T>;
type NodeOf<T, V> = Node<T, <SetOf<T, V> as Set<T>>::Link>;
pub(crate) type VertexNode<K, V> = NodeOf<VertexEntry<K, V>, V>;
pub(crate) type VertexRef<'g, K, V> = Ref<'g, VertexNode<K, V>>;
pub(crate) type EdgeRef<'g, K, V> = Ref<'g, NodeOf<EdgeEntry<K, V>, V>>;

/// How many edges a vertex may gain between purges, beyond as many as the last purge kept.
const PURGE_SLACK: u32 = 4;

/// Tells one graph from every other in the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct GraphId(pub(crate) u64);

/// Tells a vertex from every other that its graph ever had, those of the same key included.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Incarnation(pub(crate) u64);

impl Incarnation {
    fn spread(self) -> u64 {
        let product = u128::from(self.0) * 0x9e37_79b9_7f4a_7c15;
        let folded = (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93);
        folded ^ folded >> 32
    }
}

/// What a lookup reads comes first, to share a cache line.
#[repr(C)]
pub(crate) struct VertexEntry<K, V: Variant> {
    pub(crate) key: K,
    removed: AtomicBool,
    /// Set before any edge to this vertex is published, and never cleared.
    targeted: AtomicBool,
    /// Additions left until the next purge. Only a hint, so racing updates may be lost.
    purge_countdown: AtomicU32,
    pub(crate) incarnation: Incarnation,
    pub(crate) edges: SetOf<EdgeEntry<K, V>, V>,
    pub(crate) graph: GraphId,
    hash: u64,
}

impl<K: Key, V: Variant> Entry for VertexEntry<K, V> {
    type Key = K;

    fn key(&self) -> &K {
        &self.key
    }

    fn hash(&self) -> u64 {
        self.hash
    }
}

impl<K: Key, V: Variant> VertexEntry<K, V> {
    pub(crate) fn new(key: K, hash: u64, graph: GraphId, incarnation: Incarnation) -> Self {
        Self {
            key,
            removed: AtomicBool::new(false),
            targeted: AtomicBool::new(false),
            purge_countdown: AtomicU32::new(PURGE_SLACK),
            incarnation,
            edges: Set::new(),
            graph,
            hash,
        }
    }

    pub(crate) fn is_present(&self) -> bool {
        !self.removed.load(SeqCst)
    }

    /// Removes the vertex and, with it, all its edges. False if another call did.
    pub(crate) fn flag_removed(&self) -> bool {
        !self.removed.swap(true, SeqCst)
    }

    pub(crate) fn was_ever_a_target(&self) -> bool {
        self.targeted.load(Acquire)
    }

    /// The entry for the edge to `target`, in whatever state.
    pub(crate) fn edge_to<'g>(
        &'g self,
        target: &Self,
        guard: &'g Guard,
    ) -> Option<EdgeRef<'g, K, V>> {
        self.edges
            .find(&target.incarnation, target.incarnation.spread(), guard)
    }

    /// The entry for the edge to `target`, published as pending if there was none.
    pub(crate) fn publish_edge<'g>(
        &'g self,
        target: VertexRef<'_, K, V>,
        guard: &'g Guard,
    ) -> EdgeRef<'g, K, V> {
        let pending = |incarnation| {
            if !target.was_ever_a_target() {
                target.targeted.store(true, Release);
            }
            let state = AtomicU8::new(EdgeState::Pending as u8);
            EdgeEntry {
                incarnation,
                target: target.to_arc(),
                state,
            }
        };
        match self.edges.insert(
            target.incarnation,
            target.incarnation.spread(),
            pending,
            guard,
        ) {
            Insertion::New(edge) | Insertion::Present(edge) => edge,
        }
    }

    /// Ends an edge that is in `state`, and unlinks it. False if its state has moved on.
    pub(crate) fn end_edge(
        &self,
        edge: EdgeRef<'_, K, V>,
        state: EdgeState,
        guard: &Guard,
    ) -> bool {
        let ended = edge.advance(state, EdgeState::Gone);
        if ended {
            self.edges.unlink(edge, guard);
        }
        ended
    }

    /// Counts a new edge towards a purge, so that dead edges cost amortised constant time and stay
    /// in proportion to the most live ones that the vertex has had.
    pub(crate) fn note_new_edge(&self, guard: &Guard) {
        match self.purge_countdown.load(Relaxed) {
            0 => self.purge_dead_edges(guard),
            left => self.purge_countdown.store(left - 1, Relaxed),
        }
    }

    /// Unlinks the edges whose targets were removed.
    pub(crate) fn purge_dead_edges(&self, guard: &Guard) {
        let kept = self.retain_edges(guard, |edge| edge.target.is_present());
        self.purge_countdown
            .store(kept.saturating_add(PURGE_SLACK), Relaxed);
    }

    /// Unlinks the edges that fail `keep`, and counts the rest.
    pub(crate) fn retain_edges(
        &self,
        guard: &Guard,
        keep: impl Fn(&EdgeEntry<K, V>) -> bool,
    ) -> u32 {
        let (mut kept, mut doomed) = (0u32, SmallVec::<[_; 8]>::new());
        self.edges.for_each(guard, |edge| {
            if keep(&edge) {
                kept = kept.saturating_add(1);
            } else {
                doomed.push(edge);
            }
        });
        for edge in doomed {
            self.edges.unlink(edge, guard);
        }
        kept
    }
}

/// An edge's state only moves down this list, so two equal readings prove it held in between.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum EdgeState {
    /// Announced to cycle checks, but not in the graph.
    Pending,
    Live,
    /// Withdrawn or removed.
    Gone,
}

#[repr(C)]
pub(crate) struct EdgeEntry<K, V: Variant> {
    /// The target's, copied so that a walk of the set need not follow `target`.
    pub(crate) incarnation: Incarnation,
    target: Arc<VertexNode<K, V>>,
    state: AtomicU8,
}

impl<K: Key, V: Variant> Entry for EdgeEntry<K, V> {
    type Key = Incarnation;

    fn key(&self) -> &Incarnation {
        &self.incarnation
    }

    fn hash(&self) -> u64 {
        self.incarnation.spread()
    }
}

impl<K: Key, V: Variant> EdgeEntry<K, V> {
    pub(crate) fn target(&self) -> VertexRef<'_, K, V> {
        Ref::new(&self.target)
    }

    pub(crate) fn state(&self) -> EdgeState {
        match self.state.load(SeqCst) {
            0 => EdgeState::Pending,
            1 => EdgeState::Live,
            _ => EdgeState::Gone,
        }
    }

    pub(crate) fn is_live(&self) -> bool {
        self.state() == EdgeState::Live
    }

    pub(crate) fn advance(&self, from: EdgeState, to: EdgeState) -> bool {
        self.state
            .compare_exchange(from as u8, to as u8, SeqCst, SeqCst)
            .is_ok()
    }
}
