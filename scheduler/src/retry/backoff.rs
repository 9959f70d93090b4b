//! When the next attempt begins, and whether it has priority.
//!
//! A transaction that starves gets priority, and only once may that overlap an earlier protection.
//! After that it commits, unless a bare transaction overwrites its reads or its protection lapses.
//! After a lapse the next protection is several times as long, so the attempts grow at most with the
//! logarithm of its own length.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use super::priority::Request;
use crate::MODELLED;
use crate::precedence::{Kind, WriteSet};
use crate::txn::{self, AttemptStatus, FailedAttempt, FailureReport, FrontEnd, Txn};
use crate::wait::spin;

/// A transaction starves once it has failed this often, or has lost this much time.
const MOST_FAILURES: u32 = if MODELLED { 1 } else { 12 };
const MOST_TIME_LOST: Duration = Duration::from_millis(30);

/// A protection lasts this much longer than four of the longest attempt so far. In a model it does
/// not lapse, because that would hide a lost wake-up.
const PROTECTION_MARGIN: Duration = match MODELLED {
    true => Duration::MAX,
    false => Duration::from_millis(50),
};

/// What has happened to the attempts of one transaction.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    /// The least length of a protection that the caller has asked for.
    pub(super) requested: Option<Duration>,
    failures: u32,
    time_lost: Duration,
    longest_attempt: Duration,
    /// Its age in the queue for priority.
    since: Option<Instant>,
    /// The largest write set of a failed attempt, if the front end says.
    writes: Option<WriteSet>,
    has_had_priority: bool,
}

impl Backoff {
    /// Forgets the failures, for a new transaction.
    pub(super) fn reset(&mut self) {
        *self = Self {
            requested: self.requested,
            ..Self::default()
        };
    }

    pub(super) fn note_failure(&mut self, FailedAttempt { length, writes }: FailedAttempt) {
        if writes.as_ref().map(WriteSet::len) >= self.writes.as_ref().map(WriteSet::len) {
            self.writes = writes;
        }
        self.failures = self.failures.saturating_add(1);
        self.time_lost = self.time_lost.saturating_add(length);
        self.longest_attempt = self.longest_attempt.max(length);
        self.since.get_or_insert_with(Instant::now);
    }

    /// Waits as the failures so far call for, and begins an attempt.
    pub(super) fn begin<F: FrontEnd>(
        &mut self,
        engine: &Engine<F>,
        report: Option<FailureReport>,
    ) -> Txn<F> {
        let has_starved = self.failures >= MOST_FAILURES || self.time_lost >= MOST_TIME_LOST;
        let shares_priority =
            || (txn::enclosing(engine.core()).iter()).any(|outer| outer.is_protected());
        let (mut priority, mut ahead) = (None, Vec::new());
        if (has_starved || self.requested.is_some()) && !shares_priority() {
            let granted = engine.priority.acquire(self.request());
            (priority, ahead) = (Some(granted.0), granted.1);
        } else {
            spin::after_failures(self.failures);
        }
        let mut txn = engine.begin(Kind::Attempt);
        let workspace = txn.parts().1;
        priority.take_if(|_| !workspace.is_running());
        if let Some(priority) = &priority {
            workspace.record.protect(Arc::clone(priority.protection()));
        }
        workspace.status.protections_ahead = ahead;
        workspace.status.attempt = Some(Box::new(AttemptStatus {
            began: (self.failures > 0).then(Instant::now),
            priority,
            has_starved,
            report,
        }));
        txn
    }

    fn request(&mut self) -> Request {
        let is_first = !mem::replace(&mut self.has_had_priority, true);
        let may_overlap = is_first && self.requested.is_none() && self.writes.is_some();
        // One that fails with nobody ahead goes to the back, or bare rivals could keep it first for good.
        let since = if may_overlap {
            self.since
        } else {
            self.since.take()
        };
        let margin = self.requested.unwrap_or(PROTECTION_MARGIN);
        Request {
            since: since.unwrap_or_else(Instant::now),
            longest: margin.saturating_add(self.longest_attempt.saturating_mul(4)),
            expected_writes: self.writes.clone().unwrap_or_default(),
            may_overlap,
        }
    }
}
