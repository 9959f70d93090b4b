//! When the next attempt begins, and whether it has priority.
//!
//! A transaction that starves gets priority on its keys. It can then lose only to a protection with an earlier turn, and
//! it waits for those that it expects to lose to. Its last resort waits for them all, so that attempt commits, unless a
//! bare transaction overwrites its reads or its protection lapses.
//!
//! After a lapse the next protection is several times as long, so the attempts grow at most with the
//! logarithm of its own length.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use crate::precedence::Kind;
use crate::progress::{Basis, Group, PriorityGuard, TouchedKeys};
use crate::tuning::{
    LARGE_ATTEMPT, LONG_ATTEMPT, MOST_FAILURES, PRIORITY_MARGIN, PRIORITY_OVERLAP,
};
use crate::txn::{AttemptStatus, FailedAttempt, FailureReport, Protocol, Txn, enclosing};
use crate::wait::{Deadline, WaitMode};

/// What has happened to the attempts of one transaction.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    /// The least length of a protection that the caller has asked for.
    pub(super) requested: Option<Duration>,
    failures: u32,
    longest_attempt: Duration,
    most_keys: usize,
    /// Of the failed attempt that got furthest.
    touched: TouchedKeys,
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
            touched,
        }: FailedAttempt,
    ) {
        if touched.len() >= self.touched.len() {
            self.touched = touched;
        }
        self.failures = self.failures.saturating_add(1);
        self.longest_attempt = self.longest_attempt.max(length);
        self.most_keys = self.most_keys.max(keys);
    }

    /// Waits as the failures so far call for, and begins an attempt.
    pub(super) async fn begin<F: Protocol>(
        &mut self,
        engine: &Engine<F>,
        kind: Kind,
        report: Option<FailureReport>,
        mode: WaitMode,
    ) -> Txn<F> {
        let has_starved = self.failures >= MOST_FAILURES
            || self.longest_attempt >= LONG_ATTEMPT
            || self.most_keys >= LARGE_ATTEMPT;
        let priority = if has_starved || self.requested.is_some() {
            self.wait_for_priority(engine, mode).await
        } else {
            if self.failures > 0 {
                mode.let_others_run().await;
            }
            None
        };
        let mut txn = engine.begin(kind);
        let workspace = txn.parts().1;
        let priority = priority.filter(|_| workspace.is_running());
        if let Some(priority) = &priority {
            let own = priority.priority();
            workspace.record.give_priority(Arc::clone(own));
            workspace.status.overlapping =
                (reads_can_wait::<F>(mode) && own.has_earlier()).then(|| Arc::clone(own));
        }
        workspace.status.attempt = Some(Box::new(AttemptStatus {
            began: (self.failures > 0).then(Instant::now),
            priority,
            report,
        }));
        txn
    }

    async fn wait_for_priority<F: Protocol>(
        &mut self,
        engine: &Engine<F>,
        mode: WaitMode,
    ) -> Option<PriorityGuard> {
        let enclosing = enclosing(engine.core());
        let with_margin = |margin| {
            self.longest_attempt
                .saturating_mul(4)
                .saturating_add(margin)
        };
        let longest = with_margin(self.requested.unwrap_or(PRIORITY_MARGIN));
        let patience = with_margin(PRIORITY_MARGIN);
        // Whoever has priority may be waiting for an outer transaction's keys, unseen by the graph.
        let holds_keys = enclosing.iter().any(|outer| outer.phase().holds_writes());
        let deadline = match holds_keys {
            true => Deadline::after(patience),
            false => Deadline::Never,
        };
        let basis = match self.failures {
            0 => Basis::Blind,
            1..=MOST_FAILURES => Basis::ByKeys,
            _ => Basis::LastResort,
        };
        let waiter = engine.front().timer().waiter(mode);
        if let Some(shared) = enclosing.iter().rev().find_map(|outer| outer.priority()) {
            if basis == Basis::LastResort {
                shared.make_last_resort();
                shared
                    .wait_for_earlier(Group::All, 0, waiter, deadline)
                    .await;
            }
            return None;
        }
        let priority = PriorityGuard::new(&engine.turns, basis, &self.touched.written);
        let own = priority.priority();
        let may_overlap = reads_can_wait::<F>(mode) && !self.has_had_priority;
        let allowed = if may_overlap { PRIORITY_OVERLAP } else { 0 };
        for group in self.groups_to_wait_for(basis) {
            let allowed = if let Group::WritersOf(_) = group {
                allowed
            } else {
                0
            };
            if !own.wait_for_earlier(group, allowed, waiter, deadline).await {
                self.longest_attempt = patience;
                return None;
            }
        }
        self.has_had_priority = true;
        priority.begin(longest);
        Some(priority)
    }

    fn groups_to_wait_for(&self, basis: Basis) -> Vec<Group> {
        match basis {
            // A writer that one protection has held back gets in before the next that follows it at once.
            Basis::Blind => vec![Group::Draining],
            Basis::LastResort => vec![Group::All, Group::Draining],
            Basis::ByKeys => {
                let keys = self.touched.written.iter().chain(&self.touched.read);
                // If it has failed in spite of priority, the winner may have been one whose keys were not known.
                let blind = self.has_had_priority.then_some(Group::Blind);
                keys.copied().map(Group::WritersOf).chain(blind).collect()
            }
        }
    }
}

/// A plain read cannot suspend a task.
fn reads_can_wait<F: Protocol>(mode: WaitMode) -> bool {
    F::READS_CAN_WAIT && mode == WaitMode::Thread
}
