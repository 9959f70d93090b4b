//! What the driver needs of a workload and its engine.

use sgt_scheduler::Contention;

use super::client_loop::ClientLoop;
use crate::client::ClientSlot;
use crate::{Error, Violation};

/// A workload loaded into an engine.
pub(crate) trait Loaded: Sync {
    /// Runs one client's transactions through [`ClientLoop::drive`].
    fn work(&self, slot: ClientSlot, client_loop: &mut ClientLoop<'_>) -> Result<(), Error>;

    /// Whether clients sleep inside their transactions.
    fn thinks(&self) -> bool;

    /// Untimed housekeeping between rounds.
    fn tidy(&mut self) -> Result<(), Error>;

    /// Checks the workload's invariants, while no client runs.
    fn verify(&self) -> Result<Option<Violation>, Error>;

    fn contention(&self) -> Option<Contention>;
}
