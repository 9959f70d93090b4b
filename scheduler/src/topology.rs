//! The acyclic graph behind the core, whichever variant was chosen.
//!
//! Only conflicts reach the graph, so a dynamic call costs nothing that shows, and no public type
//! needs the variant as a parameter.

use std::any::{Any, type_name};
use std::fmt;

use sgt_graph::{Acyclic, Concurrent, EdgeError, Vertex};

use crate::TxnId;

/// A [`Vertex`] of the core's own graph.
pub(crate) struct VertexHandle(Box<dyn Any + Send + Sync>);

impl VertexHandle {
    fn typed<G: Concurrent>(&self) -> &Vertex<u64, G> {
        self.0.downcast_ref().expect("a core has one graph")
    }
}

pub(crate) trait Topology: Send + Sync {
    fn insert(&self, id: TxnId) -> VertexHandle;

    /// Adds an edge and says whether it is new, or returns the path from `to` to `from`.
    fn connect(&self, from: &VertexHandle, to: &VertexHandle) -> Result<bool, Vec<TxnId>>;

    fn remove(&self, vertex: &VertexHandle);
}

impl<G: Concurrent> Topology for Acyclic<u64, G> {
    fn insert(&self, id: TxnId) -> VertexHandle {
        VertexHandle(Box::new(Acyclic::insert(self, id.0)))
    }

    fn connect(&self, from: &VertexHandle, to: &VertexHandle) -> Result<bool, Vec<TxnId>> {
        Acyclic::connect(self, from.typed(), to.typed()).map_err(|error| match error {
            EdgeError::Cycle(cycle) => {
                // A shortest cycle explains an abort best, and the check may have found another.
                let (found, [from, to]) = (
                    cycle.vertices(),
                    [from, to].map(|end| end.typed::<G>().key()),
                );
                let shortest = (found.len() > 2).then(|| self.path(to, from)).flatten();
                shortest
                    .as_deref()
                    .unwrap_or(found)
                    .iter()
                    .map(|&id| TxnId(id))
                    .collect()
            }
            _ => unreachable!("a latched vertex cannot leave (rule 4)"),
        })
    }

    fn remove(&self, vertex: &VertexHandle) {
        Acyclic::remove(self, vertex.typed());
    }
}

/// A graph variant, as a value.
#[derive(Clone, Copy)]
pub(crate) struct GraphChoice {
    name: &'static str,
    build: fn() -> Box<dyn Topology>,
}

impl GraphChoice {
    pub(crate) fn of<G: Concurrent>() -> Self {
        Self {
            name: type_name::<G>(),
            build: || Box::new(Acyclic::<u64, G>::new()),
        }
    }

    pub(crate) fn build(self) -> Box<dyn Topology> {
        (self.build)()
    }
}

impl fmt::Debug for GraphChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
