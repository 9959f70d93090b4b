//! A vertex as the vertex set holds it.
//!
//! A vertex is present from its insertion until it is flagged as removed, and never again: adding
//! its key anew makes another vertex. An edge is present while it is live and both its ends are
//! present. Taking either out of its set is only tidying, which any thread may do.

use crate::edge_set::{EdgeSet, Incarnation, Sighting, Target};
use crate::order::{Label, Position};
use crate::predecessors::Predecessors;
use crate::reclaim::Ref;
use crate::set::{Entry, Node, Set};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use crate::variant::Parts;
use crate::{Key, Variant};

pub(crate) type VertexSet<K, V> = <V as Parts>::Vertices<VertexEntry<K, V>>;
pub(crate) type VertexNode<K, V> =
    Node<VertexEntry<K, V>, <VertexSet<K, V> as Set<VertexEntry<K, V>>>::Link>;
pub(crate) type VertexRef<'g, K, V> = Ref<'g, VertexNode<K, V>>;
/// An edge's source and target.
pub(crate) type Ends<'g, K, V> = (VertexRef<'g, K, V>, VertexRef<'g, K, V>);
pub(crate) type Edges<K, V> = <V as Parts>::Edges<VertexNode<K, V>>;
pub(crate) type Edge<'g, K, V> = Sighting<<Edges<K, V> as EdgeSet<VertexNode<K, V>>>::Place<'g>>;

/// What a lookup reads comes first, to share a cache line.
#[repr(C)]
pub(crate) struct VertexEntry<K, V: Variant> {
    pub(crate) key: K,
    hash: u32,
    removed: AtomicBool,
    /// In an acyclic graph that keeps no order: set before any edge to this vertex is published, and never cleared.
    targeted: AtomicBool,
    pub(crate) incarnation: Incarnation,
    pub(crate) position: Position,
    pub(crate) edges: Edges<K, V>,
    pub(crate) predecessors: Predecessors,
}

impl<K: Key, V: Variant> Entry for VertexEntry<K, V> {
    type Key = K;

    fn key(&self) -> &K {
        &self.key
    }

    fn hash(&self) -> u32 {
        self.hash
    }
}

impl<K: Key, V: Variant, L: Send + Sync + 'static> Target for Node<VertexEntry<K, V>, L> {
    fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    fn key_hash(&self) -> u32 {
        self.hash
    }

    fn is_present(&self) -> bool {
        !self.removed.load(SeqCst)
    }
}

impl<K: Key, V: Variant> VertexEntry<K, V> {
    pub(crate) fn new(key: K, hash: u32, incarnation: Incarnation) -> Self {
        Self {
            key,
            hash,
            removed: AtomicBool::new(false),
            targeted: AtomicBool::new(false),
            incarnation,
            position: Position::new(Label::initial(incarnation.0)),
            edges: EdgeSet::new(),
            predecessors: Predecessors::default(),
        }
    }

    /// Removes the vertex and, with it, all its edges. False if another call did.
    pub(crate) fn flag_removed(&self) -> bool {
        !self.removed.swap(true, SeqCst)
    }

    /// The caller's next fence publishes the flag. If another thread set it, acquiring that store
    /// puts it before the fence too.
    pub(crate) fn flag_targeted(&self) {
        if !self.was_ever_targeted() {
            self.targeted.store(true, Release);
        }
    }

    pub(crate) fn was_ever_targeted(&self) -> bool {
        self.targeted.load(Acquire)
    }
}
