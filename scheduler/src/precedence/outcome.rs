//! What a record keeps of how its transaction ended.

use std::any::Any;

use super::snapshots::{Epoch, Snapshot};
use crate::Error;

/// The details that go with a [`Phase`](super::Phase).
#[derive(Default)]
pub(super) enum Outcome {
    /// There is nothing to add to the phase.
    #[default]
    None,
    /// The transaction is retained, and has left its footprint here for the thread that will free
    /// it.
    Retained {
        footprint: Box<dyn Any + Send>,
        bytes: u64,
    },
    /// The transaction committed, and left the graph in this epoch.
    Left(Epoch),
    /// The transaction is declared read-only, and has left the graph to read this snapshot.
    Snapshot(Snapshot),
    /// The transaction failed on a cycle, or was evicted.
    Failed(Box<Error>),
}
