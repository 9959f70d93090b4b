//! A graph at one moment.

use std::borrow::Borrow;
use std::fmt::{self, Debug, Formatter};

use crate::Cycle;
use crate::adjacency::{Adjacency, LeastFirst};

/// A graph as it was at one moment, from [`Graph::snapshot`](crate::Graph::snapshot).
///
/// It owns its keys and never changes, so its answers agree with one another. Its queries are those
/// of a graph: lists are in the order of their keys, and `None` means that the vertex is missing.
/// A search costs what it visits, and stops at its goal.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// let graph = sgt::graph::Graph::<&str>::from_edges([], [("fetch", "build"), ("build", "test")]);
/// let snapshot = graph.snapshot();
/// assert_eq!((snapshot.vertex_count(), snapshot.edge_count()), (3, 2));
/// assert_eq!(snapshot.ancestors("test"), Some(vec!["build", "fetch"]));
/// assert_eq!(snapshot.topological_order(), Ok(vec!["fetch", "build", "test"]));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Snapshot<K> {
    /// In order. A vertex's number is its key's place here.
    keys: Vec<K>,
    pub(crate) forward: Adjacency,
    backward: Adjacency,
}

impl<K: Ord + Clone> Snapshot<K> {
    /// Each vertex's successors must be in order.
    pub(crate) fn new(keys: Vec<K>, forward: Adjacency) -> Self {
        Self {
            keys,
            backward: forward.reversed(),
            forward,
        }
    }

    fn number<Q: Ord + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        (self.keys.binary_search_by(|other| other.borrow().cmp(key))).ok()
    }

    fn keys_of(&self, numbers: &[usize]) -> Vec<K> {
        (numbers.iter().map(|&number| self.keys[number].clone())).collect()
    }

    /// The keys of all vertices.
    pub fn vertices(&self) -> &[K] {
        &self.keys
    }

    /// All edges as `(from, to)`.
    pub fn edges(&self) -> Vec<(K, K)> {
        (self.forward.edges())
            .map(|(from, to)| (self.keys[from].clone(), self.keys[to].clone()))
            .collect()
    }

    /// The number of vertices.
    pub fn vertex_count(&self) -> usize {
        self.keys.len()
    }

    /// The number of edges.
    pub fn edge_count(&self) -> usize {
        self.forward.edge_count()
    }

    /// Whether the vertex is there.
    pub fn contains_vertex<Q: Ord + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.number(key).is_some()
    }

    /// Whether both vertices and the edge between them are there.
    pub fn contains_edge<Q: Ord + ?Sized>(&self, from: &Q, to: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        (self.number(from).zip(self.number(to)))
            .is_some_and(|(from, to)| self.forward.successors(from).binary_search(&to).is_ok())
    }

    /// The targets of a vertex's edges.
    pub fn successors<Q: Ord + ?Sized>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
    {
        Some(self.keys_of(self.forward.successors(self.number(key)?)))
    }

    /// The sources of the edges to a vertex.
    pub fn predecessors<Q: Ord + ?Sized>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
    {
        Some(self.keys_of(self.backward.successors(self.number(key)?)))
    }

    /// The number of edges from a vertex.
    pub fn out_degree<Q: Ord + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        Some(self.forward.successors(self.number(key)?).len())
    }

    /// The number of edges to a vertex.
    pub fn in_degree<Q: Ord + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        Some(self.backward.successors(self.number(key)?).len())
    }

    /// What a vertex reaches by one or more edges: itself too, if it is on a cycle.
    pub fn descendants<Q: Ord + ?Sized>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
    {
        Some(self.keys_of(&self.forward.reached(self.number(key)?)))
    }

    /// What reaches a vertex by one or more edges: itself too, if it is on a cycle.
    pub fn ancestors<Q: Ord + ?Sized>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
    {
        Some(self.keys_of(&self.backward.reached(self.number(key)?)))
    }

    /// A shortest path, with both its ends, if there is one. A vertex reaches itself by no edges.
    pub fn path<Q: Ord + ?Sized>(&self, from: &Q, to: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
    {
        Some(self.keys_of(&self.forward.path(self.number(from)?, self.number(to)?)?))
    }

    /// Whether there is a [`path`](Self::path).
    pub fn has_path<Q: Ord + ?Sized>(&self, from: &Q, to: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        (self.number(from).zip(self.number(to)))
            .is_some_and(|(from, to)| self.forward.has_path(from, to))
    }

    /// Every vertex, each before the targets of its edges. Where there is a choice the least key
    /// comes first, so equal graphs give equal orders.
    ///
    /// # Errors
    /// A [`Cycle`] that the graph has.
    pub fn topological_order(&self) -> Result<Vec<K>, Cycle<K>> {
        match self.forward.topological_order::<LeastFirst>() {
            Ok(order) => Ok(self.keys_of(&order)),
            Err(cycle) => Err(Cycle::new(self.keys_of(&cycle))),
        }
    }
}

impl<K: Ord + Clone + Debug> Debug for Snapshot<K> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("vertices", &self.keys)
            .field("edges", &self.edges())
            .finish()
    }
}
