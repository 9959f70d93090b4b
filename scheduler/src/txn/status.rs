//! What only a transaction's owner knows of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Error;
use crate::contention::Costs;
use crate::precedence::{Record, Released};
use crate::progress::{Priority, PriorityGuard, TouchedKeys};
use crate::wait::Latch;

/// What the next attempt learns from one that failed with a retryable error.
pub(crate) struct FailedAttempt {
    /// How long the attempt ran: see [`Status::elapsed`].
    pub(crate) length: Duration,
    /// How many keys the attempt had touched, as [`Protocol::keys`](super::Protocol::keys) counts
    /// them.
    pub(crate) keys: usize,
    pub(crate) touched: TouchedKeys,
}

/// Where an attempt records its failure for [`Attempts`](crate::Attempts) to find. A retry helper
/// needs no report, because it sees its attempts end.
pub(crate) type FailureReport = Arc<Latch<Option<FailedAttempt>>>;

#[derive(Default)]
pub(crate) struct Status {
    /// The error that ended the transaction. Every further call returns it.
    pub(crate) failure: Option<Error>,
    /// How many of the transaction's calls have had to wait, for [`Stats`](crate::Stats).
    pub(crate) waits: u64,
    /// What the transaction has lost time to, for [`Contention`](crate::Contention).
    pub(crate) costs: Costs,
    pub(crate) committed: bool,
    /// True for a transaction that the library has begun for its own ends, so that its abort does
    /// not count in [`Stats`](crate::Stats).
    pub(crate) is_internal: bool,
    /// When the sleep that [`Self::retry`] asks for is to end, at the latest.
    pub(crate) wakes_at: Option<Instant>,
    /// The transactions of the same core in whose retry closures this one began, outermost first.
    pub(crate) enclosing: Box<[Arc<Record>]>,
    /// What a call has released under a latch, to be freed once it holds none.
    pub(crate) released: Released,
    /// The attempt's own priority, if it began before every earlier priority had ended and its
    /// reads can wait. A read then first waits for the earlier priorities that are expected to
    /// write its key.
    pub(crate) overlapping: Option<Arc<Priority>>,
    /// What the backoff has given this attempt. `None` if the transaction began without a backoff,
    /// as a bare one does, and usually a helper's first attempt.
    pub(crate) attempt: Option<Box<AttemptStatus>>,
}

pub(crate) struct AttemptStatus {
    /// When the attempt began. To save reading the time, this is `None` for a first attempt.
    pub(crate) began: Option<Instant>,
    /// The attempt's own priority, until it commits or fails. A priority that it shares with an
    /// enclosing transaction is not here.
    pub(crate) priority: Option<PriorityGuard>,
    pub(crate) report: Option<FailureReport>,
}

impl Status {
    pub(crate) fn is_nested(&self) -> bool {
        !self.enclosing.is_empty()
    }

    /// Fails the transaction with [`Error::Retry`], and returns its failure. It stays in the graph,
    /// so that an overwrite of its reads still finds it. An earlier failure stays as it is.
    pub(crate) fn retry(&mut self, wakes_at: Option<Instant>) -> Error {
        let failure = self.failure.get_or_insert_with(|| {
            self.wakes_at = wakes_at;
            Error::Retry
        });
        failure.clone()
    }

    /// Ends the attempt's own priority, if it has one. That wakes the writers that it held back, so
    /// no latch may be held.
    pub(crate) fn give_up_priority(&mut self) {
        if let Some(attempt) = &mut self.attempt {
            attempt.priority = None;
        }
    }

    /// How long an attempt has run. A first attempt is timed only from its first edge, and counts
    /// as zero if it has none.
    pub(crate) fn elapsed(&self, record: &Record) -> Duration {
        let began = self.attempt.as_ref().and_then(|attempt| attempt.began);
        (began.or_else(|| record.latch().edges.linked_at()))
            .map_or(Duration::ZERO, |began| began.elapsed())
    }
}
