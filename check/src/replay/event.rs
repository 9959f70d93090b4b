//! What a replay records: each request to the scheduler, and what became of it.

use sgt_scheduler::EdgeKind;

use crate::schedule::{Action, Item, Op, Txn};

/// What a transaction asks of the scheduler.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) txn: Txn,
    pub(crate) action: Action,
    /// `None` for the commit that ends a transaction which the schedule leaves unfinished.
    pub(crate) op: Option<Op>,
}

#[derive(Debug)]
pub(crate) enum Outcome {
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
pub(crate) struct Link {
    pub(crate) from: Txn,
    pub(crate) to: Txn,
    pub(crate) kind: EdgeKind,
    /// A real-time edge has none.
    pub(crate) item: Option<Item>,
}

#[derive(Debug)]
pub(crate) struct Event {
    pub(crate) request: Request,
    pub(crate) outcome: Outcome,
}

impl Event {
    pub(super) fn ran(&self) -> bool {
        matches!(self.outcome, Outcome::Runs | Outcome::Resumes)
    }
}

pub(crate) struct Replay {
    pub(crate) events: Vec<Event>,
    /// False if it stopped at the work limit.
    pub(crate) complete: bool,
}

impl Replay {
    pub(crate) fn committed(&self) -> impl Iterator<Item = Txn> {
        self.those(|event| event.ran() && event.request.action == Action::Commit)
    }

    /// Those that asked to abort, and those that the scheduler aborted.
    pub(crate) fn aborted(&self) -> impl Iterator<Item = Txn> {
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
