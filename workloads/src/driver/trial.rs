//! What the driver needs of a workload and its engine.

use super::pacer::Pacer;
use crate::client::Seat;
use crate::{Error, Violation};

/// A workload loaded into an engine.
pub(crate) trait Trial: Sync {
    /// Runs one client's transactions through [`Pacer::drive`].
    fn work(&self, seat: Seat, pacer: &mut Pacer<'_>) -> Result<(), Error>;

    /// Untimed housekeeping between rounds.
    fn tidy(&mut self) -> Result<(), Error>;

    /// Checks the workload's invariants, while no client runs.
    fn verify(&self) -> Result<Option<Violation>, Error>;
}
