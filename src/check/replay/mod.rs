//! Playing a schedule through the real [`Scheduler`], on one thread, with its non-blocking calls.

mod meter;
mod player;

use sgt::{EdgeKind, Options, Scheduler};

use super::schedule::{Action, Item, Op, Schedule, Txn};
use meter::Meter;
use player::Player;

/// What a transaction asks of the scheduler.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) txn: Txn,
    pub(super) action: Action,
    /// `None` for the commit that ends a transaction which the schedule leaves unfinished.
    pub(super) op: Option<Op>,
}

#[derive(Debug)]
pub(super) enum Outcome {
    Runs,
    /// Runs, after it waited or was queued.
    Resumes,
    Waits(Txn),
    /// An earlier request of its transaction is waiting.
    Queued,
    Aborts(Box<[Link]>),
    /// The scheduler has aborted its transaction.
    Dropped,
}

/// An edge of the cycle behind an abort.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) from: Txn,
    pub(super) to: Txn,
    pub(super) kind: EdgeKind,
    /// A real-time edge has none.
    pub(super) item: Option<Item>,
}

#[derive(Debug)]
pub(super) struct Event {
    pub(super) request: Request,
    pub(super) outcome: Outcome,
}

impl Event {
    fn ran(&self) -> bool {
        matches!(self.outcome, Outcome::Runs | Outcome::Resumes)
    }
}

pub(super) struct Replay {
    pub(super) events: Vec<Event>,
    /// False if it stopped at the work limit.
    pub(super) complete: bool,
}

impl Replay {
    pub(super) fn committed(&self) -> impl Iterator<Item = Txn> {
        self.those(|event| event.ran() && event.request.action == Action::Commit)
    }

    /// Those that asked to abort, and those that the scheduler aborted.
    pub(super) fn aborted(&self) -> impl Iterator<Item = Txn> {
        self.those(|event| {
            matches!(event.outcome, Outcome::Aborts(_))
                || (event.ran() && event.request.action == Action::Abort)
        })
    }

    fn those(&self, chosen: fn(&&Event) -> bool) -> impl Iterator<Item = Txn> {
        self.events
            .iter()
            .filter(chosen)
            .map(|event| event.request.txn)
    }
}

/// Replays the schedules of one input, which share a scheduler and a work limit.
pub(super) struct Replayer {
    /// Its keys are the items' indices. It is empty between schedules.
    scheduler: Scheduler<usize>,
    credit: u64,
}

impl Replayer {
    pub(super) fn new() -> Self {
        Self {
            // The work limit bounds memory here, so that every abort has a cycle behind it.
            scheduler: Scheduler::with_options(Options::new().retention_limit(usize::MAX)),
            credit: meter::FIRST_CREDIT,
        }
    }

    pub(super) fn replay(&mut self, schedule: &Schedule) -> Replay {
        let meter = Meter::new(schedule, &mut self.credit);
        Player::new(schedule, &self.scheduler, meter).play()
    }
}

#[cfg(test)]
mod tests;
