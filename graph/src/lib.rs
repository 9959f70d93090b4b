//! Concurrent directed graphs, plain and acyclic.
//!
//! A [`Graph`] is shared between threads by reference. Adding, removing and testing vertices and
//! edges is linearizable. An [`Acyclic`] graph also refuses an edge if and only if it would close a
//! cycle, and returns that cycle.
//!
//! ```
//! # mod sgt { pub use sgt_graph as graph; }
//! use sgt::graph::{Acyclic, EdgeError};
//!
//! let graph = Acyclic::<&str>::new();
//! for step in ["fetch", "build", "test"] {
//!     graph.add_vertex(step);
//! }
//! graph.add_edge("fetch", "build")?;
//! graph.add_edge("build", "test")?;
//!
//! let Err(EdgeError::Cycle(cycle)) = graph.add_edge("test", "fetch") else { unreachable!() };
//! assert_eq!(cycle.vertices(), ["fetch", "build", "test"]);
//! # Ok::<(), EdgeError<&str>>(())
//! ```
//!
//! Besides, a graph lists a vertex's [predecessors](Graph::predecessors) and
//! [ancestors](Graph::ancestors), gives a consistent [`Snapshot`] while others change it, and can
//! be [built whole](Graph::try_from_edges). The feature `petgraph` converts to and from that crate.
//!
//! A graph is one set of vertices and a set of edges for each. The [`Variant`] chooses the set:
//! [`Indexed`], the default, uses hash tables; the others are sorted linked lists, each under a
//! different synchronisation.
//!
//! The examples say `sgt::graph`. A program that depends on `sgt-graph` alone writes `sgt_graph`.

mod adjacency;
mod digraph;
#[allow(
    missing_debug_implementations,
    reason = "public only to the sealed trait"
)]
mod edge_set;
mod error;
mod graph;
mod key;
mod neighbours;
mod order;
#[cfg(feature = "petgraph")]
mod petgraph;
mod predecessors;
#[allow(
    missing_debug_implementations,
    reason = "public only to the sealed trait"
)]
mod reclaim;
mod search;
#[allow(
    missing_debug_implementations,
    reason = "public only to the sealed trait"
)]
mod set;
mod snapshot;
mod tuning;
mod variant;
mod vertex;
mod visited;

use sgt_sync as sync;

pub use digraph::Digraph;
pub use error::{Cycle, EdgeError};
pub use graph::{Acyclic, Graph, IncomingEdges, Vertex};
pub use key::Key;
#[cfg(feature = "petgraph")]
pub use petgraph::FromPetgraphError;
pub use snapshot::Snapshot;
pub use variant::{Coarse, Concurrent, HandOverHand, Indexed, Lazy, LockFree, Sequential, Variant};
