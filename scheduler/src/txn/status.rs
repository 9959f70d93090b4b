//! What only a transaction's owner knows of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Error;
use crate::precedence::{Record, Released};
use crate::progress::{Priority, PriorityGuard, TouchedKeys};
use crate::wait::Latch;

/// What the next attempt learns from one that failed with a retryable error.
pub(crate) struct FailedAttempt {
    pub(crate) length: Duration,
    /// How many keys it had touched, if the front end says.
    pub(crate) keys: usize,
    pub(crate) touched: TouchedKeys,
}

/// Where an attempt that no helper watches leaves word of its failure.
pub(crate) type FailureReport = Arc<Latch<Option<FailedAttempt>>>;

#[derive(Default)]
pub(crate) struct Status {
    /// Returned by every further call.
    pub(crate) failure: Option<Error>,
    pub(crate) waits: u64,
    pub(crate) committed: bool,
    /// The transactions of the same core in whose retry closures it began.
    pub(crate) enclosing: Box<[Arc<Record>]>,
    /// What a call has released under a latch, to be freed once it holds none.
    pub(crate) released: Released,
    /// Its own protection, if its reads are to wait for the writes of earlier ones.
    pub(crate) overlapping: Option<Arc<Priority>>,
    /// What its backoff has given it. A bare transaction has none, nor has a helper's first attempt.
    pub(crate) attempt: Option<Box<AttemptStatus>>,
}

pub(crate) struct AttemptStatus {
    pub(crate) began: Option<Instant>,
    pub(crate) priority: Option<PriorityGuard>,
    pub(crate) report: Option<FailureReport>,
}

impl Status {
    pub(crate) fn is_nested(&self) -> bool {
        !self.enclosing.is_empty()
    }

    pub(crate) fn give_up_priority(&mut self) {
        if let Some(attempt) = &mut self.attempt {
            attempt.priority = None;
        }
    }

    /// How long an attempt has run. A first attempt is timed only from its first edge.
    pub(crate) fn elapsed(&self, record: &Record) -> Duration {
        let began = self.attempt.as_ref().and_then(|attempt| attempt.began);
        (began.or_else(|| record.latch().edges.linked_at()))
            .map_or(Duration::ZERO, |began| began.elapsed())
    }
}
