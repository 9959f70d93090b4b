//! The composition: a set of vertices, each with a set of edges.

mod bulk;
mod check;
mod consistent;
mod counters;
mod directory;
mod edges;
mod handle;
mod id;
mod indexing;
mod listing;
mod pause;
mod relatives;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;
mod vertices;

use std::borrow::Borrow;
use std::fmt::{self, Debug, Formatter};
use std::hash::{BuildHasher, Hash};

use crossbeam_utils::CachePadded;

use self::counters::Counters;
use self::directory::VertexDirectory;
pub use self::handle::Vertex;
use self::id::GraphId;
use self::indexing::Indexing;
use self::pause::Pause;
use crate::edge_set::{Directory, EdgeSet, Target};
use crate::order::{Beyond, Tickets};
use crate::reclaim::{self, Guard};
use crate::set::Set;
use crate::sync::{KeyHasher, Mutex};
use crate::variant::Gate;
use crate::vertex::{Ends, VertexNode, VertexRef, VertexSet};
use crate::{Indexed, Key, Variant};

/// When a removed vertex's incoming edges are taken out of their sources' sets. Either way they
/// leave the graph with the vertex, and no result differs.
///
/// The index of [predecessors](Graph::predecessors) is pruned lazily under either policy. Each
/// vertex's part of it stays in proportion to the most predecessors that the vertex has had.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{Graph, IncomingEdges};
///
/// let graph = Graph::<u32>::with_incoming_edges(IncomingEdges::Sweep);
/// let (one, two) = (graph.insert(1), graph.insert(2));
/// graph.connect(&one, &two)?;
/// graph.remove(&two);
/// assert_eq!(graph.successors(&1), Some(vec![]));
/// # Ok::<(), sgt::graph::EdgeError<u32>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IncomingEdges {
    /// Later: when the source's set has about doubled, a search finds it wasteful, or the source is
    /// removed. The cost is amortised into those operations, and a set's dead edges stay in
    /// proportion to the most live ones that it has had.
    #[default]
    DropLazily,
    /// At once: the removal visits every vertex.
    Sweep,
}

/// A directed graph that threads share by reference.
///
/// `V` is the [`Variant`], and not a value: vertices carry only their keys. For `ACYCLIC`, use the
/// alias [`Acyclic`].
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{EdgeError, Graph, LockFree};
///
/// let graph = Graph::<u32, LockFree>::new();
/// graph.add_vertex(0);
/// std::thread::scope(|scope| {
///     for key in 1..=3 {
///         let graph = &graph;
///         scope.spawn(move || {
///             graph.add_vertex(key);
///             graph.add_edge(&0, &key)
///         });
///     }
/// });
/// assert_eq!(graph.successors(&0), Some(vec![1, 2, 3]));
///
/// graph.remove_vertex(&2);
/// assert_eq!(graph.add_edge(&0, &2), Err(EdgeError::MissingTarget));
/// graph.add_vertex(2);
/// assert!(!graph.contains_edge(&0, &2));
/// ```
pub struct Graph<K: Key, V: Variant = Indexed, const ACYCLIC: bool = false> {
    vertices: VertexSet<K, V>,
    hasher: KeyHasher,
    incoming: IncomingEdges,
    id: GraphId,
    counters: Counters,
    indexing: Indexing,
    tickets: CachePadded<Tickets>,
    pause: CachePadded<Pause>,
    gate: CachePadded<V::Gate>,
    /// Held by an adder that suspects a cycle and could not confirm it.
    suspects_turn: CachePadded<Mutex<()>>,
}

/// A [`Graph`] that refuses an edge if and only if it would close a cycle.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::Acyclic;
///
/// let graph = Acyclic::<char>::new();
/// let (a, b) = (graph.insert('a'), graph.insert('b'));
/// let (forth, back) = std::thread::scope(|scope| {
///     let forth = scope.spawn(|| graph.connect(&a, &b));
///     let back = graph.connect(&b, &a);
///     (forth.join().unwrap(), back)
/// });
/// assert_ne!(forth.is_ok(), back.is_ok());
/// ```
pub type Acyclic<K, V = Indexed> = Graph<K, V, true>;

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// An empty graph that drops a removed vertex's incoming edges lazily.
    pub fn new() -> Self {
        Self::with_incoming_edges(IncomingEdges::default())
    }

    /// An empty graph with this policy for a removed vertex's incoming edges.
    pub fn with_incoming_edges(incoming: IncomingEdges) -> Self {
        Self {
            vertices: Set::new(),
            hasher: KeyHasher::default(),
            incoming,
            id: GraphId::next(),
            counters: Counters::default(),
            indexing: Indexing::default(),
            tickets: CachePadded::default(),
            pause: CachePadded::default(),
            gate: CachePadded::default(),
            suspects_turn: CachePadded::default(),
        }
    }

    /// Whether the vertices' labels mean anything.
    #[inline]
    fn has_order(&self) -> bool {
        ACYCLIC && V::HASHED
    }

    /// What the order, if there is one, has against a path between two different vertices.
    #[inline]
    fn beyond<'g>(&self, (vertex, goal): Ends<'g, K, V>) -> Option<Beyond<'g>> {
        let read = || Beyond::read(&vertex.get().position, &goal.get().position);
        self.has_order().then(read)?
    }

    /// Runs one operation that may change the graph.
    #[inline]
    fn update<R>(&self, operation: impl FnOnce(&Guard) -> R) -> R {
        self.pause.wait();
        self.operate(operation)
    }

    /// Runs one operation. Pinning may drop retired keys, so it comes before the gate.
    #[inline]
    fn operate<R>(&self, operation: impl FnOnce(&Guard) -> R) -> R {
        let guard = reclaim::pin();
        let _entered = self.gate.enter();
        operation(&guard)
    }

    #[inline]
    fn hash(&self, key: &(impl Hash + ?Sized)) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    #[inline]
    fn directory<'g>(&'g self, guard: &'g Guard) -> impl Directory<'g, VertexNode<K, V>> {
        VertexDirectory::<K, V> {
            vertices: &self.vertices,
            counters: &self.counters,
            guard,
        }
    }

    /// The vertex that is present under `key`.
    #[inline]
    fn lookup<'g, Q>(&'g self, key: &Q, guard: &'g Guard) -> Option<VertexRef<'g, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.vertices
            .find(key, self.hash(key), guard)
            .filter(|found| found.is_present())
    }

    /// Every vertex that is present throughout the call, and perhaps those that come or go.
    fn present_vertices<'g>(&'g self, guard: &'g Guard) -> Vec<VertexRef<'g, K, V>> {
        let mut present = Vec::new();
        self.vertices.for_each(guard, |vertex| {
            if vertex.is_present() {
                present.push(vertex);
            }
        });
        present
    }
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Default for Graph<K, V, ACYCLIC> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Key + Debug, V: Variant, const ACYCLIC: bool> Debug for Graph<K, V, ACYCLIC> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct(if ACYCLIC { "Acyclic" } else { "Graph" })
            .field("vertices", &self.vertices())
            .field("edges", &self.edges())
            .finish()
    }
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Drop for Graph<K, V, ACYCLIC> {
    /// Cuts every edge first, while the vertex set keeps each source allocated: otherwise a ring
    /// would leak and a long path would drop recursively.
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        for vertex in self.present_vertices(&reclaim::pin()) {
            // SAFETY: edge sets are used only by their own graph's operations, and none is running.
            unsafe { vertex.edges.release_targets_now() }
        }
        reclaim::flush();
    }
}
