//! Transactions that are begun, stepped and ended by their caller.

use crossbeam_utils::Backoff;

use crate::Error;
use crate::engine::{Access, Attempt, Engine, Request, Session, Txn};

/// One transaction after another, under the caller's control.
pub(crate) trait Lifecycle {
    /// May be `Blocked`, and is then called again.
    fn begin(&mut self, _access: Access) -> Attempt<()> {
        Ok(())
    }

    /// After a `Conflict`, here or in an operation, the caller calls `abort`.
    fn commit(&mut self) -> Attempt<()>;

    fn abort(&mut self);
}

pub(crate) trait Stepper: Lifecycle + Txn {}

impl<T: Lifecycle + Txn> Stepper for T {}

/// An engine that one thread can drive for many clients.
pub(crate) trait Steppable: Engine {
    /// A client whose calls return `Blocked` where a thread would wait.
    fn stepper(&self) -> Box<dyn Stepper + '_>;

    /// The vertices and edges of the engine's serialization graph, if it has one.
    fn graph_size(&self) -> Option<GraphSize> {
        None
    }
}

/// The size of a serialization graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GraphSize {
    /// The number of vertices.
    pub vertices: usize,
    /// The number of edges.
    pub edges: usize,
}

impl GraphSize {
    pub(crate) fn of(stats: sgt_scheduler::Stats) -> Self {
        Self {
            vertices: stats.vertices,
            edges: stats.edges,
        }
    }
}

/// What an operation does when it meets another transaction's hold on a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waiting {
    Park,
    Return,
}

/// The session of an engine that has no retry loop of its own, and nothing to do at `begin`.
pub(super) struct Retrying<T>(pub(super) T);

impl<T: Stepper> Session for Retrying<T> {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        let backoff = Backoff::new();
        while (request.run(&mut self.0).and_then(|()| self.0.commit())).is_err() {
            self.0.abort();
            backoff.snooze();
        }
        Ok(())
    }
}
