//! How TPC-C runs a transaction on an engine, on a thread or in a simulation.

use super::access::RowTxn;
use crate::Error;
use crate::engine::{Access, Attempt};
use crate::engines::{GraphSize, Lifecycle};
use crate::simulation::Ending;

pub(super) type Body<'a> = &'a mut dyn FnMut(&mut dyn RowTxn) -> Attempt<Ending>;

/// An engine that holds TPC-C's rows.
pub(super) trait Database: Sync {
    /// Runs `body` until it commits or asks to be rolled back.
    fn execute(&self, access: Access, will_roll_back: bool, body: Body<'_>) -> Result<(), Error>;

    fn stepper(&self) -> Box<dyn RowStepper + '_>;

    fn graph_size(&self) -> Option<GraphSize> {
        None
    }
}

/// A simulated client of a [`Database`].
pub(super) trait RowStepper: Lifecycle {
    /// Lends the open transaction, whose calls return `Blocked` where a thread would wait.
    fn with_txn(&mut self, body: Body<'_>) -> Attempt<Ending>;
}
