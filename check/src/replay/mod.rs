//! Playing a schedule through the real [`Scheduler`], on one thread, with its non-blocking calls.

mod event;
mod meter;
mod player;

use sgt_scheduler::{Options, Scheduler};

pub(crate) use event::{Event, Link, Outcome, Replay, Request};

use crate::schedule::Schedule;
use meter::Meter;
use player::Player;

/// Replays the schedules of one input, which share a scheduler and a work limit.
pub(crate) struct Replayer {
    /// Its keys are the items' indices. It is empty between schedules.
    scheduler: Scheduler<usize>,
    credit: u64,
}

impl Replayer {
    pub(crate) fn new() -> Self {
        Self {
            // The work limit bounds memory here, so that every abort has a cycle behind it.
            scheduler: Scheduler::with_options(Options::new().retention_limit(usize::MAX)),
            credit: meter::FIRST_CREDIT,
        }
    }

    pub(crate) fn replay(&mut self, schedule: &Schedule) -> Replay {
        let meter = Meter::new(schedule, &mut self.credit);
        Player::new(schedule, &self.scheduler, meter).play()
    }
}

#[cfg(test)]
mod tests;
