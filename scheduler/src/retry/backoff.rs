//! When the next attempt begins, and whether it has priority.
//!
//! After an ordinary failure, the next attempt begins at once, or in a task after one yield to the
//! executor. A transaction *starves* if it has failed many times, or if a failed attempt was long
//! or touched many keys. Its next attempt then gets priority.
//!
//! An attempt with priority can lose to another attempt only if that one has an earlier turn, so it
//! first waits for those that are expected to write its keys. If it still fails too often, its
//! *last resort* waits for every earlier turn. That attempt commits, unless a bare transaction
//! overwrites its reads or its priority lapses.
//!
//! A priority lasts at least four times as long as the longest attempt so far. So after each lapse
//! the next priority is several times as long, and the number of lapses grows only with the
//! logarithm of the transaction's length.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use crate::contention::WaitCause;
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
    /// Set if the caller has asked for priority from the first attempt. Each priority then lasts at
    /// least this long.
    pub(super) requested: Option<Duration>,
    /// The label that each attempt gets.
    pub(super) label: Option<Arc<str>>,
    failures: u32,
    longest_attempt: Duration,
    /// The most keys that a failed attempt has touched, as [`Protocol::keys`] counts them.
    most_keys: usize,
    /// The keys of the failed attempt that touched the most, which predict the next attempt's best.
    touched: TouchedKeys,
    has_had_priority: bool,
}

impl Backoff {
    /// Forgets the failures, for a new transaction.
    pub(super) fn reset(&mut self) {
        *self = Self {
            requested: self.requested,
            label: self.label.take(),
            ..Self::default()
        };
    }

    /// Counts an attempt that failed with a retryable error.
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

    /// Begins the next attempt, after waiting for priority if the transaction has starved or has
    /// asked for it. If the attempt fails with a retryable error, it says so in `report`, if there
    /// is one.
    pub(super) async fn begin<P: Protocol>(
        &mut self,
        engine: &Engine<P>,
        kind: Kind,
        report: Option<FailureReport>,
        mode: WaitMode,
    ) -> Txn<P> {
        let has_starved = self.failures >= MOST_FAILURES
            || self.longest_attempt >= LONG_ATTEMPT
            || self.most_keys >= LARGE_ATTEMPT;
        let mut waited = Duration::ZERO;
        let priority = if has_starved || self.requested.is_some() {
            let began = Instant::now();
            let priority = self.wait_for_priority(engine, mode).await;
            waited = began.elapsed();
            priority
        } else {
            if self.failures > 0 {
                mode.let_others_run().await;
            }
            None
        };
        let mut txn = engine.begin(kind);
        let workspace = txn.parts().1;
        (workspace.status.costs).add_wait(WaitCause::Priority, waited);
        if let Some(label) = &self.label {
            workspace.record.set_label(Arc::clone(label));
        }
        // A transaction that the retention limit has refused has failed already, and must hold
        // nobody back.
        let priority = priority.filter(|_| workspace.is_running());
        if let Some(priority) = &priority {
            let own = priority.priority();
            workspace.record.give_priority(Arc::clone(own));
            workspace.status.overlapping =
                (reads_can_wait::<P>(mode) && own.has_earlier()).then(|| Arc::clone(own));
        }
        workspace.status.attempt = Some(Box::new(AttemptStatus {
            began: (self.failures > 0).then(Instant::now),
            priority,
            report,
        }));
        txn
    }

    /// Takes a turn, waits for the earlier priorities that the attempt could lose to, and puts the
    /// new priority in force.
    ///
    /// Returns `None` in two cases. An enclosing transaction may have priority, which the attempt
    /// then shares. Or the wait may time out, and the attempt then runs without priority.
    async fn wait_for_priority<P: Protocol>(
        &mut self,
        engine: &Engine<P>,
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
        // An earlier priority may be waiting for a key that an enclosing transaction has written.
        // Waiting for it would be a deadlock that the graph cannot see, so set a deadline.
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
        let waiter = engine.protocol().timer().waiter(mode);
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
        // An attempt whose reads can wait for earlier writers may begin before the last of those
        // has ended. If the transaction has failed in spite of priority, it takes no such chance.
        let may_overlap = reads_can_wait::<P>(mode) && !self.has_had_priority;
        let allowed = if may_overlap { PRIORITY_OVERLAP } else { 0 };
        for group in self.groups_to_wait_for(basis) {
            let allowed = if let Group::WritersOf(_) = group {
                allowed
            } else {
                0
            };
            if !own.wait_for_earlier(group, allowed, waiter, deadline).await {
                // This makes the next wait about four times as long.
                self.longest_attempt = patience;
                return None;
            }
        }
        self.has_had_priority = true;
        priority.begin(longest);
        Some(priority)
    }

    /// The groups whose earlier members an attempt on this `basis` waits for, before it begins.
    fn groups_to_wait_for(&self, basis: Basis) -> Vec<Group> {
        match basis {
            // Let in the writers that an ended priority has held back. Otherwise one priority
            // straight after another would hold them back again.
            Basis::Blind => vec![Group::Draining],
            Basis::LastResort => vec![Group::All, Group::Draining],
            Basis::ByKeys => {
                let keys = self.touched.written.iter().chain(&self.touched.read);
                // If the transaction has failed in spite of priority, it may have lost to a blind
                // priority, which no `WritersOf` group lists.
                let blind = self.has_had_priority.then_some(Group::Blind);
                keys.copied().map(Group::WritersOf).chain(blind).collect()
            }
        }
    }
}

/// True if an attempt's reads can wait for the writes of earlier priorities. They cannot in a task,
/// because a plain read is not async, and would block the executor's thread.
fn reads_can_wait<P: Protocol>(mode: WaitMode) -> bool {
    P::READS_CAN_WAIT && mode == WaitMode::Thread
}
