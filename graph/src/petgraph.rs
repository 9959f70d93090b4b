//! Conversions to and from petgraph's graphs.

use std::error::Error;
use std::fmt::{self, Debug, Display, Formatter};

use foldhash::HashSet;
use petgraph::Directed;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{
    EdgeRef, GraphProp, IntoEdgeReferences, IntoNodeReferences, NodeIndexable, NodeRef,
};

use crate::{Cycle, Graph, Key, Snapshot, Variant};

/// Why [`Graph::from_petgraph`] refused a graph.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FromPetgraphError<K> {
    /// Two nodes have this weight, so they would have become one vertex.
    DuplicateKey(K),
    /// An [`Acyclic`](crate::Acyclic) graph was asked for, and the edges hold this cycle.
    Cycle(Cycle<K>),
}

impl<K: Debug> Display for FromPetgraphError<K> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::DuplicateKey(key) => write!(f, "two nodes have the key {key:?}"),
            Self::Cycle(cycle) => write!(f, "the graph has the cycle {cycle}"),
        }
    }
}

impl<K: Debug> Error for FromPetgraphError<K> {}

impl<K: Ord + Clone> Snapshot<K> {
    /// The same graph for petgraph's algorithms. A node's weight is its key, and its index is that
    /// key's place in [`vertices`](Self::vertices).
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([], [(1, 2), (2, 1), (2, 3)]);
    /// let copy = graph.snapshot().to_petgraph();
    /// assert_eq!(petgraph::algo::tarjan_scc(&copy).len(), 2);
    /// ```
    ///
    /// # Panics
    /// There are more vertices or edges than petgraph's 32-bit indices can number.
    pub fn to_petgraph(&self) -> DiGraph<K, ()> {
        let mut graph = DiGraph::with_capacity(self.vertex_count(), self.edge_count());
        for key in self.vertices() {
            graph.add_node(key.clone());
        }
        for (from, to) in self.forward.edges() {
            graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
        }
        graph
    }
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// A copy of any directed petgraph graph, in the time of [`from_edges`](Graph::from_edges). The
    /// nodes' weights become the keys. Edges lose their weights, and parallel ones count once.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let mut theirs = petgraph::Graph::new();
    /// let (fetch, build) = (theirs.add_node("fetch"), theirs.add_node("build"));
    /// theirs.add_edge(fetch, build, ());
    /// let ours = sgt::graph::Acyclic::<&str>::from_petgraph(&theirs)?;
    /// assert!(ours.contains_edge("fetch", "build"));
    /// # Ok::<(), sgt::graph::FromPetgraphError<&str>>(())
    /// ```
    ///
    /// # Errors
    /// [`FromPetgraphError::DuplicateKey`] if two nodes have one weight, and
    /// [`FromPetgraphError::Cycle`] if this graph is acyclic and that one is not.
    pub fn from_petgraph<G>(graph: G) -> Result<Self, FromPetgraphError<K>>
    where
        G: IntoNodeReferences<NodeWeight = K> + IntoEdgeReferences + NodeIndexable,
        G: GraphProp<EdgeType = Directed>,
    {
        let (mut keys, mut places) = (Vec::new(), vec![0; graph.node_bound()]);
        for node in graph.node_references() {
            places[graph.to_index(node.id())] = keys.len();
            keys.push(node.weight().clone());
        }
        let mut seen = HashSet::default();
        if let Some(key) = keys.iter().find(|&key| !seen.insert(key)) {
            return Err(FromPetgraphError::DuplicateKey(key.clone()));
        }
        let place = |node| places[graph.to_index(node)];
        let edges: Vec<_> = (graph.edge_references())
            .map(|edge| (place(edge.source()), place(edge.target())))
            .collect();
        Self::build(keys, &edges).map_err(FromPetgraphError::Cycle)
    }
}
