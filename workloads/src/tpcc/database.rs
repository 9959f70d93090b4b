//! How TPC-C runs a transaction on an engine, on a thread or in a simulation.

use sgt_scheduler::Contention;

use super::access::RowTxn;
use super::tables::{Lists, Tables};
use crate::engine::{Access, Attempt};
use crate::engines::{GraphSize, Lifecycle, Updates};
use crate::simulation::Ending;
use crate::{Error, Tuning};

pub(super) type Body<'a, D> = &'a mut dyn FnMut(&mut <D as Database>::Txn<'_>) -> Attempt<Ending>;

/// An engine that holds TPC-C's tables.
pub(super) trait Database: Sync + Sized + 'static {
    type Txn<'t>: RowTxn;

    fn load(rows: Tables<Lists>, tuning: Tuning, updates: Updates) -> Result<Self, Error>;

    /// Runs `body` until it commits or asks to be rolled back.
    fn execute(
        &self,
        access: Access,
        will_roll_back: bool,
        body: Body<'_, Self>,
    ) -> Result<(), Error>;

    fn stepper(&self) -> impl RowStepper;

    fn contention(&self) -> Option<Contention> {
        None
    }

    fn graph_size(&self) -> Option<GraphSize> {
        None
    }
}

/// A simulated client of a [`Database`].
pub(super) trait RowStepper: Lifecycle {
    /// The open transaction, whose calls return `Blocked` where a thread would wait.
    fn txn(&mut self) -> impl RowTxn;
}
