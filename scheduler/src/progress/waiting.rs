//! Waiting for another transaction: a short spin, and then a place among its record's waiters.

use std::sync::Arc;

use crate::Error;
use crate::precedence::{Attachment, Phase, Record};
use crate::wait::{Deadline, Waiter, spin};

/// How long a call may wait, and whether it spins before it parks.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub(crate) deadline: Deadline,
    /// True if the call is the next to be served. Only such a call spins, because any other would
    /// take a core from the calls ahead of it.
    pub(crate) is_next: bool,
}

/// Attached to the records on both sides of a wait that has outlasted its spin.
#[derive(Default)]
struct Stalled;

impl Attachment for Stalled {}

impl Record {
    /// The error for a call that has given up waiting for this transaction: `WouldBlock` if
    /// `deadline` allowed no wait, and otherwise `TimedOut`.
    pub(crate) fn as_obstacle(&self, deadline: Deadline) -> Error {
        let holder = self.name();
        match deadline {
            Deadline::Now => Error::WouldBlock { holder },
            _ => Error::TimedOut { holder },
        }
    }

    /// True if the transaction has been on either side of a wait that outlasted its spin, so that
    /// its thread should yield once it has ended. Always false in a task, whose thread belongs to
    /// an executor.
    pub(crate) fn has_stalled(&self) -> bool {
        self.was_latched()
            && !self.is_in_task()
            && self.latch().attachments.get::<Stalled>().is_some()
    }

    /// Spins [briefly](spin::briefly) until `done`, on behalf of `me`, in the hope of needing no
    /// edge and no place in a queue. It stops early if this transaction is spinning for `me`.
    pub(crate) fn spin_for(&self, me: &Self, done: impl Fn() -> bool) {
        me.signals.set_awaited(Some(self.id()));
        spin::briefly(|| done() || self.signals.is_awaiting(me.id()));
        me.signals.set_awaited(None);
    }

    /// Waits until `done` accepts this transaction's phase, or one of the `blocked` transactions is
    /// evicted. Returns false if the deadline comes first.
    ///
    /// `blocked` lists the transactions that cannot go on during the wait: the caller's own, and
    /// perhaps those that it is nested in.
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

    /// Like [`Self::wait`], for a condition other than the phase.
    ///
    /// The spin polls `done`. After the spin the wait tests `done_or_watched` instead. That must
    /// give the same answer, and if the answer is false, must make sure that this transaction will
    /// notify its waiters of the change.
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
            if spin::before_parking(deadline, || done() || is_evicted()) {
                return true;
            }
        }
        let is_over = || done_or_watched() || is_evicted();
        let wait = waiter.until(parties().map(Self::watch), deadline, is_over);
        wait.await
    }

    /// Waits until another transaction overwrites something that this one has read, as the STM's
    /// `retry` does. Returns at once if that has happened already.
    pub(crate) async fn sleep_until_overwritten(&self, waiter: Waiter<'_>) {
        let is_woken = || self.phase() != Phase::Sleeping;
        if self.start_sleeping() && !(waiter.is_thread() && spin::briefly(is_woken)) {
            (waiter.until([self.watch()], Deadline::Never, is_woken)).await;
        }
    }
}
