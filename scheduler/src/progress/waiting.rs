//! Waiting for another transaction: a short spin, and then a place among its record's waiters.

use std::sync::Arc;

use crate::Error;
use crate::precedence::{Attachment, Phase, Record};
use crate::wait::{Deadline, Waiter, spin};

/// How long a call waits, and whether it first keeps its core for a moment.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub(crate) deadline: Deadline,
    /// Only the call that is next to be served spins. Any other would take a core from those ahead of it.
    pub(crate) is_next: bool,
}

/// Attached to the records on both sides of a wait that has outlasted its spin.
#[derive(Default)]
struct Stalled;

impl Attachment for Stalled {}

impl Record {
    /// The error for a call that has stopped waiting for this transaction at `deadline`.
    pub(crate) fn as_obstacle(&self, deadline: Deadline) -> Error {
        let holder = self.name();
        match deadline {
            Deadline::Now => Error::WouldBlock { holder },
            _ => Error::TimedOut { holder },
        }
    }

    /// True if the transaction runs on a thread of its own, and has been on either side of a wait that outlasted its spin.
    pub(crate) fn has_stalled(&self) -> bool {
        self.was_latched()
            && !self.is_in_task()
            && self.latch().attachments.get::<Stalled>().is_some()
    }

    /// Waits until `done` accepts this transaction's phase, or until one of the `blocked` transactions, on whose behalf the
    /// caller waits, is evicted. Returns false if the deadline came first.
    pub(crate) async fn wait(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Self>],
        patience: Patience,
        done: impl Fn(Phase) -> bool,
    ) -> bool {
        let done = || done(self.phase());
        (self.spin_then_wait(waiter, blocked, patience, done, done)).await
    }

    /// Like [`Self::wait`], for any condition. The spin polls `done`. Parking calls `done_or_watched`, which gives the same
    /// answer, and may also have to ask this transaction for a notification.
    pub(crate) async fn spin_then_wait(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Self>],
        Patience { deadline, is_next }: Patience,
        done: impl Fn() -> bool,
        done_or_watched: impl Fn() -> bool,
    ) -> bool {
        if deadline.has_passed() {
            return false;
        }
        let is_evicted = || blocked.iter().any(|txn| txn.is_evicted());
        let parties = || blocked.iter().map(|txn| &***txn).chain([self]);
        // A task does not spin, because the transaction that it waits for may need its thread.
        if waiter.is_thread() && is_next {
            if spin::briefly(|| done() || is_evicted()) {
                return true;
            }
            parties().for_each(|party| _ = party.latch().attachments.get_mut::<Stalled>());
        }
        let is_over = || done_or_watched() || is_evicted();
        let wait = waiter.until(parties().map(Self::watch), deadline, is_over);
        wait.await
    }

    /// Waits until another transaction overwrites something that this one has read.
    pub(crate) async fn sleep_until_overwritten(&self, waiter: Waiter<'_>) {
        let is_woken = || self.phase() != Phase::Sleeping;
        if self.start_sleeping() && !(waiter.is_thread() && spin::briefly(is_woken)) {
            (waiter.until([self.watch()], Deadline::Never, is_woken)).await;
        }
    }
}
