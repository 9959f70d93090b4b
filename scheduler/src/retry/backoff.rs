//! When the next attempt begins, and whether it has priority.
//!
//! A transaction that starves gets priority, and its first protection may overlap earlier
//! ones. Its second overlaps none, so it commits, unless a bare transaction overwrites its reads or its protection lapses.
//! After a lapse the next protection is several times as long, so the attempts grow at most with the
//! logarithm of its own length.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use super::priority::Request;
use crate::MODELLED;
use crate::precedence::{Kind, Priority, Protection, WriteSet};
use crate::txn::{self, AttemptStatus, FailedAttempt, FailureReport, FrontEnd, Txn};
use crate::wait::{Deadline, WaitMode};

/// A transaction starves once it has failed this often, or has lost this much time or this many keys in
/// one attempt. A first attempt is timed only from its first edge, so its keys show its length sooner.
const MOST_FAILURES: u32 = if MODELLED { 1 } else { 12 };
const LONG_ATTEMPT: Duration = Duration::from_millis(25);
const LARGE_ATTEMPT: usize = 10_000;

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
    longest_attempt: Duration,
    most_keys: usize,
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

    pub(super) fn note_failure(
        &mut self,
        FailedAttempt {
            length,
            keys,
            writes,
        }: FailedAttempt,
    ) {
        if writes.as_ref().map(WriteSet::len) >= self.writes.as_ref().map(WriteSet::len) {
            self.writes = writes;
        }
        self.failures = self.failures.saturating_add(1);
        self.longest_attempt = self.longest_attempt.max(length);
        self.most_keys = self.most_keys.max(keys);
        self.since.get_or_insert_with(Instant::now);
    }

    /// Waits as the failures so far call for, and begins an attempt.
    pub(super) async fn begin<F: FrontEnd>(
        &mut self,
        engine: &Engine<F>,
        kind: Kind,
        report: Option<FailureReport>,
        mode: WaitMode,
    ) -> Txn<F> {
        let has_starved = self.failures >= MOST_FAILURES
            || self.longest_attempt >= LONG_ATTEMPT
            || self.most_keys >= LARGE_ATTEMPT;
        let (priority, ahead) = if has_starved || self.requested.is_some() {
            self.wait_for_priority(engine, mode).await.unzip()
        } else {
            mode.back_off(self.failures).await;
            (None, None)
        };
        let mut txn = engine.begin(kind);
        let workspace = txn.parts().1;
        let priority = priority.filter(|_| workspace.is_running());
        if let Some(priority) = &priority {
            workspace.record.protect(Arc::clone(priority.protection()));
        }
        workspace.status.protections_ahead = ahead.unwrap_or_default();
        workspace.status.attempt = Some(Box::new(AttemptStatus {
            began: (self.failures > 0).then(Instant::now),
            priority,
            report,
        }));
        txn
    }

    /// Also returns the earlier protections that the attempt's reads must wait for.
    async fn wait_for_priority<F: FrontEnd>(
        &mut self,
        engine: &Engine<F>,
        mode: WaitMode,
    ) -> Option<(Priority, Vec<Arc<Protection>>)> {
        let enclosing = txn::enclosing(engine.core());
        if enclosing.iter().any(|outer| outer.is_protected()) {
            return None;
        }
        let with_margin = |margin| {
            self.longest_attempt
                .saturating_mul(4)
                .saturating_add(margin)
        };
        let longest = with_margin(self.requested.unwrap_or(PROTECTION_MARGIN));
        let patience = with_margin(PROTECTION_MARGIN);
        // Whoever has priority may be waiting for an outer transaction's keys, unseen by the graph.
        let holds_keys = enclosing.iter().any(|outer| outer.phase().holds_writes());
        let may_overlap =
            !self.has_had_priority && self.requested.is_none() && self.writes.is_some();
        let request = Request {
            since: self.since.unwrap_or_else(Instant::now),
            longest,
            expected_writes: self.writes.clone().unwrap_or_default(),
            may_overlap,
            deadline: if holds_keys {
                Deadline::after(patience)
            } else {
                Deadline::Never
            },
        };
        let waiter = engine.core().waiter(mode);
        let Some((priority, mut ahead)) = engine.priority.acquire(waiter, request).await else {
            self.longest_attempt = patience;
            return None;
        };
        self.has_had_priority = true;
        if !may_overlap {
            // Only bare rivals or a lapse can fail this attempt. If they do it queues as a newcomer,
            // so that it cannot keep the front of the queue for ever.
            self.since = None;
        }
        if mode == WaitMode::Task {
            // A plain read cannot suspend a task. So it waits now, for those that write what it does.
            for earlier in mem::take(&mut ahead) {
                if earlier.is_expected_to_write_any_of(priority.protection()) {
                    earlier.wait_for_end(waiter).await;
                }
            }
        }
        Some((priority, ahead))
    }
}
