//! Handles, through which operations look nothing up.

use std::fmt::{self, Debug, Formatter};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::Graph;
use super::id::GraphId;
use crate::edge_set::Target;
use crate::reclaim::Ref;
use crate::set::Insertion;
use crate::vertex::{VertexNode, VertexRef};
use crate::{EdgeError, Indexed, Key, Variant};

/// A handle to one vertex of one graph, from [`Graph::insert`].
///
/// Once that vertex is removed the handle names a missing vertex for good, even if its key is added
/// again. To any other graph it names a missing vertex too. It keeps only its own vertex allocated.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::Graph;
///
/// let (graph, other) = (Graph::<&str>::new(), Graph::<&str>::new());
/// let vertex = graph.insert("a");
/// other.add_vertex("a");
/// assert!(!other.remove(&vertex));
/// assert!(graph.remove(&vertex));
/// assert_eq!(vertex.key(), &"a");
/// ```
pub struct Vertex<K, V: Variant = Indexed> {
    node: Arc<VertexNode<K, V>>,
    graph: GraphId,
}

// A handle shows only its key, which never changes.
impl<K: RefUnwindSafe, V: Variant> UnwindSafe for Vertex<K, V> {}
impl<K: RefUnwindSafe, V: Variant> RefUnwindSafe for Vertex<K, V> {}

impl<K, V: Variant> Vertex<K, V> {
    /// The vertex's key.
    pub fn key(&self) -> &K {
        &self.node.key
    }
}

impl<K, V: Variant> Clone for Vertex<K, V> {
    fn clone(&self) -> Self {
        Self {
            node: Arc::clone(&self.node),
            graph: self.graph,
        }
    }
}

impl<K: Debug, V: Variant> Debug for Vertex<K, V> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Vertex").field(self.key()).finish()
    }
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// A handle to the vertex of `key`, which is added if it is absent.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// use sgt::graph::{EdgeError, Graph};
    ///
    /// let graph = Graph::<u32>::new();
    /// let (one, two) = (graph.insert(1), graph.insert(2));
    /// assert_eq!(graph.connect(&one, &two), Ok(true));
    /// assert!(graph.remove(&two));
    /// graph.add_vertex(2);
    /// assert_eq!(graph.connect(&one, &two), Err(EdgeError::MissingTarget));
    /// ```
    pub fn insert(&self, key: K) -> Vertex<K, V> {
        self.update(|guard| match self.find_or_add(key, guard) {
            Insertion::New(vertex) | Insertion::Present(vertex) => Vertex {
                node: vertex.to_arc(),
                graph: self.id,
            },
        })
    }

    /// [`add_edge`](Self::add_edge) by handle: true if the edge is new.
    ///
    /// # Errors
    /// As for [`add_edge`](Self::add_edge).
    pub fn connect(&self, from: &Vertex<K, V>, to: &Vertex<K, V>) -> Result<bool, EdgeError<K>> {
        self.update(|guard| {
            let target = self.resolve(to);
            let source = self.resolve(from).ok_or(EdgeError::MissingSource)?;
            self.link((source, target.ok_or(EdgeError::MissingTarget)?), guard)
        })
    }

    /// [`remove_vertex`](Self::remove_vertex) by handle: true if the vertex was there.
    pub fn remove(&self, vertex: &Vertex<K, V>) -> bool {
        self.update(|guard| {
            self.resolve(vertex)
                .is_some_and(|found| self.evict(found, guard))
        })
    }

    /// The handle's vertex, if it is present in this graph.
    fn resolve<'a>(&self, vertex: &'a Vertex<K, V>) -> Option<VertexRef<'a, K, V>> {
        (vertex.graph == self.id && vertex.node.is_present()).then(|| Ref::new(&vertex.node))
    }
}
