//! What one transaction has lost time to. It keeps that to itself until it ends, so that a wait
//! adds no work while the transaction holds a key.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::cycle::key_text;
use crate::precedence::Record;
use crate::tuning::{COSTS_PER_TXN, LEAST_CONFLICT_COST};
use crate::{Cycle, EdgeKind, MODELLED, TxnId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WaitCause {
    Claim,
    /// A `Scheduler`'s key or range.
    Access,
    Priority,
    Sink,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    Wait(WaitCause),
    /// A cycle, which counts for the transaction's label.
    Conflict,
    /// One of the keys or ranges of that cycle.
    ConflictAt {
        is_lost_update: bool,
    },
    Expiry {
        could_be_declared: bool,
    },
}

/// Where a transaction met another.
#[derive(PartialEq, Eq)]
pub(super) struct Meeting {
    pub(super) key: String,
    pub(super) other: Option<Arc<str>>,
}

pub(super) struct Cost {
    pub(super) loss: Loss,
    pub(super) time: Duration,
    pub(super) at: Option<Meeting>,
}

/// One transaction's costs.
#[derive(Default)]
pub(crate) struct Costs(pub(super) Vec<Cost>);

/// Times one wait for a key.
pub(crate) struct Stopwatch {
    cause: WaitCause,
    began: Instant,
    waiter: TxnId,
    at: Meeting,
}

impl Stopwatch {
    /// Starts timing a wait of `waiter` for `other`. This runs the key's `Debug`.
    pub(crate) fn start(
        cause: WaitCause,
        waiter: &Record,
        other: &Record,
        key: &dyn Debug,
    ) -> Self {
        let (key, other) = (key_text(key), other.label());
        Self {
            cause,
            began: Instant::now(),
            waiter: waiter.id(),
            at: Meeting { key, other },
        }
    }

    /// Emits the event for a wait that is about to block until `holder` is out of the way.
    pub(crate) fn announce(&self, holder: &Record) {
        let (txn, holder, key) = (self.waiter.0, holder.id().0, &self.at.key);
        tracing::trace!(target: "sgt", txn, holder, %key, "wait");
    }
}

impl Costs {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Ends the wait that `stopwatch` has timed.
    pub(crate) fn stop(&mut self, stopwatch: Stopwatch) {
        let (txn, key, length) = (
            stopwatch.waiter.0,
            &stopwatch.at.key,
            stopwatch.began.elapsed(),
        );
        tracing::trace!(target: "sgt", txn, %key, ?length, "waited");
        let (loss, at) = (Loss::Wait(stopwatch.cause), Some(stopwatch.at));
        let has_room = self.0.len() < COSTS_PER_TXN;
        match self.0.last_mut() {
            // A caller that times out and asks again is still in one wait.
            Some(last) if last.loss == loss && last.at == at => last.time += length,
            _ if has_room => self.push(loss, length, at),
            _ => self.add_wait(stopwatch.cause, length),
        }
    }

    /// Adds a wait that has no key.
    #[inline]
    pub(crate) fn add_wait(&mut self, cause: WaitCause, length: Duration) {
        let is_alike = |cost: &&mut Cost| cost.loss == Loss::Wait(cause) && cost.at.is_none();
        if !length.is_zero() {
            match self.0.iter_mut().rfind(is_alike) {
                Some(earlier) => earlier.time += length,
                None => self.push(Loss::Wait(cause), length, None),
            }
        }
    }

    /// Adds the failure of an attempt that had run for `length`. It is blamed on the keys of the
    /// two edges that touch the transaction, and on the `ranges` of its own that were written into.
    pub(crate) fn add_conflict(&mut self, cycle: &Cycle, length: Duration, ranges: Vec<String>) {
        let [first, .., last] = cycle.edges() else {
            return;
        };
        let length = length.max(LEAST_CONFLICT_COST);
        self.push(Loss::Conflict, length, None);
        let is_stale_read = first.kind() == EdgeKind::ReadWrite;
        let is_one_key = first.key() == last.key();
        let mut blame = |key: String, other: &Option<Arc<str>>, is_lost_update| {
            let at = Meeting {
                key,
                other: other.clone(),
            };
            self.push(Loss::ConflictAt { is_lost_update }, length, Some(at));
        };
        if let Some(key) = first.key() {
            blame(key.into(), &first.to().label, is_stale_read && is_one_key);
        }
        if let Some(key) = last.key().filter(|_| !is_one_key) {
            blame(key.into(), &last.from().label, false);
        }
        for range in ranges.into_iter().filter(|_| is_stale_read) {
            blame(range, &first.to().label, false);
        }
    }

    pub(crate) fn add_expiry(&mut self, length: Duration, could_be_declared: bool) {
        let length = length.max(LEAST_CONFLICT_COST);
        self.push(Loss::Expiry { could_be_declared }, length, None);
    }

    /// A model checker has no clock, and the ledger's latch would only multiply its schedules.
    fn push(&mut self, loss: Loss, time: Duration, at: Option<Meeting>) {
        if !MODELLED {
            self.0.push(Cost { loss, time, at });
        }
    }
}
