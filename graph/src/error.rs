//! Why an edge operation failed.

use std::error::Error;
use std::fmt::{self, Debug, Display, Formatter};

/// Why an edge could not be added or removed. The graph is unchanged.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{EdgeError, Graph};
///
/// let graph = Graph::<u32>::new();
/// assert_eq!(graph.add_edge(&1, &2), Err(EdgeError::MissingSource));
/// graph.add_vertex(1);
/// assert_eq!(graph.add_edge(&1, &2), Err(EdgeError::MissingTarget));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EdgeError<K> {
    /// The edge's source is not in the graph. Its target may be missing too.
    MissingSource,
    /// The edge's source is in the graph, but its target is not.
    MissingTarget,
    /// The edge would close this cycle in an [`Acyclic`](crate::Acyclic) graph.
    Cycle(Cycle<K>),
}

/// The cycle that a refused edge would have closed, or one that a whole graph holds.
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{Acyclic, EdgeError};
///
/// let graph = Acyclic::<u32>::new();
/// let (one, two) = (graph.insert(1), graph.insert(2));
/// graph.connect(&one, &two)?;
/// let Err(EdgeError::Cycle(cycle)) = graph.connect(&two, &one) else { unreachable!() };
/// assert_eq!(cycle.vertices(), [1, 2]);
/// assert_eq!(cycle.to_string(), "1 -> 2 -> 1");
/// # Ok::<(), EdgeError<u32>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle<K> {
    vertices: Vec<K>,
}

impl<K> Cycle<K> {
    pub(crate) fn new(vertices: Vec<K>) -> Self {
        Self { vertices }
    }

    /// The vertices in turn: an edge leads from each to the next, and from the last to the first.
    ///
    /// For a refused edge, it is a path from the edge's target to its source, not always a shortest
    /// one, whose edges all existed at one moment during the call. For an edge from a vertex to
    /// itself, it is that one vertex.
    pub fn vertices(&self) -> &[K] {
        &self.vertices
    }
}

impl<K: Debug> Display for Cycle<K> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.vertices
            .iter()
            .try_for_each(|vertex| write!(f, "{vertex:?} -> "))?;
        write!(f, "{:?}", self.vertices[0])
    }
}

impl<K: Debug> Error for Cycle<K> {}

impl<K: Debug> Display for EdgeError<K> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingSource => f.write_str("the edge's source is not in the graph"),
            Self::MissingTarget => f.write_str("the edge's target is not in the graph"),
            Self::Cycle(cycle) => write!(f, "the edge would close the cycle {cycle}"),
        }
    }
}

impl<K: Debug> Error for EdgeError<K> {}
