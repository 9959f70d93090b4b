//! What the theory says of a schedule.

mod conflicts;
mod cycle;
mod recovery;

pub(super) use conflicts::{Conflict, Edges, edges};
pub(super) use cycle::Cycle;
pub(super) use recovery::Recovery;

use super::schedule::{Schedule, Txn};

pub(super) struct Analysis {
    /// An equivalent serial order, or the cycle that rules one out.
    pub(super) order: Result<Vec<Txn>, Cycle>,
    pub(super) recovery: Recovery,
}

/// The steps that the searches for shortest cycles may take, over all schedules of one input.
pub(super) struct Effort(usize);

impl Effort {
    pub(super) fn new() -> Self {
        Self(50_000_000)
    }
}

pub(super) fn analyse(schedule: &Schedule, effort: &mut Effort) -> Analysis {
    Analysis {
        order: conflicts::serial_order(schedule)
            .ok_or_else(|| cycle::shortest(schedule, &mut effort.0)),
        recovery: Recovery::of(schedule),
    }
}

#[cfg(test)]
mod tests;
