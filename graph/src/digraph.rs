//! The six operations, behind one trait.

use crate::{EdgeError, Graph, Key, Variant};

/// The linearizable operations of every graph, of any variant, plain or acyclic.
///
/// [`Graph`] has the same methods of its own, and those also take borrowed forms of the key.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{Acyclic, Digraph, Graph, Lazy};
///
/// let graphs: [Box<dyn Digraph<u8>>; 2] =
///     [Box::new(Graph::<u8, Lazy>::new()), Box::new(Acyclic::<u8>::new())];
/// let takes_a_loop = graphs.map(|graph| graph.add_vertex(0) && graph.add_edge(&0, &0).is_ok());
/// assert_eq!(takes_a_loop, [true, false]);
/// ```
pub trait Digraph<K> {
    /// Adds a vertex with no edges. True if it is new.
    fn add_vertex(&self, key: K) -> bool;

    /// Removes a vertex and all its edges. True if it was there.
    fn remove_vertex(&self, key: &K) -> bool;

    /// Whether the vertex is there.
    fn contains_vertex(&self, key: &K) -> bool;

    /// Adds an edge. True if it is new.
    ///
    /// # Errors
    /// [`EdgeError::MissingSource`] or [`EdgeError::MissingTarget`] if that vertex is missing.
    /// [`EdgeError::Cycle`] if the graph is [`Acyclic`](crate::Acyclic) and the edge would close a
    /// cycle, as an edge from a vertex to itself does.
    fn add_edge(&self, from: &K, to: &K) -> Result<bool, EdgeError<K>>;

    /// Removes an edge. True if it was there.
    ///
    /// # Errors
    /// [`EdgeError::MissingSource`] or [`EdgeError::MissingTarget`] if that vertex is missing.
    fn remove_edge(&self, from: &K, to: &K) -> Result<bool, EdgeError<K>>;

    /// Whether both vertices and the edge between them are there.
    fn contains_edge(&self, from: &K, to: &K) -> bool;
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Digraph<K> for Graph<K, V, ACYCLIC> {
    fn add_vertex(&self, key: K) -> bool {
        Graph::add_vertex(self, key)
    }

    fn remove_vertex(&self, key: &K) -> bool {
        Graph::remove_vertex(self, key)
    }

    fn contains_vertex(&self, key: &K) -> bool {
        Graph::contains_vertex(self, key)
    }

    fn add_edge(&self, from: &K, to: &K) -> Result<bool, EdgeError<K>> {
        Graph::add_edge(self, from, to)
    }

    fn remove_edge(&self, from: &K, to: &K) -> Result<bool, EdgeError<K>> {
        Graph::remove_edge(self, from, to)
    }

    fn contains_edge(&self, from: &K, to: &K) -> bool {
        Graph::contains_edge(self, from, to)
    }
}
