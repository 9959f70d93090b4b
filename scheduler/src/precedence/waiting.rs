//! Waiting for another transaction: a short spin, and then a place in its record's queue.

use std::sync::Arc;

use super::record::Flag;
use super::{HeldBack, Phase, Record};
use crate::Error;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::wait::{Deadline, Event, WaitMode, Waiter, Wakeups, spin};

/// Names the key or range that an in-place read is loading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LoadToken(u64);

/// Set in `Record::loading` by a writer about to park.
const WATCHED: u64 = 1;

impl LoadToken {
    /// Two things may share a token; a writer then waits for a load that it need not.
    #[inline]
    pub(crate) fn new(hash: u64) -> Self {
        Self(hash << 2 | 2)
    }
}

/// How many claims an open transaction had lost at some moment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LostClaims(u32);

/// How long a call waits, and whether it first keeps its core for a moment.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub(crate) deadline: Deadline,
    /// Only the one that is next to be served spins or yields. Any other would take a core from those ahead of it.
    pub(crate) is_next: bool,
}

/// One transaction's wait for another, which that one can see until this is dropped.
pub(crate) struct WaitHint<'r> {
    waiter: &'r Record,
    holder: &'r Record,
}

impl WaitHint<'_> {
    /// Spins for a moment, in the hope of saving an edge, unless the holder is waiting for the
    /// waiter. Says whether the holder's phase became `done`.
    pub(crate) fn wait_briefly(&self, done: impl Fn(Phase) -> bool) -> bool {
        let done = || done(self.holder.phase());
        spin::briefly(|| done() || self.is_mutual()) && done()
    }

    fn is_mutual(&self) -> bool {
        self.holder.waiting_for.load(Relaxed) == self.waiter.id().0
    }
}

impl Drop for WaitHint<'_> {
    fn drop(&mut self) {
        self.waiter.waiting_for.store(0, Relaxed);
    }
}

/// How a [wait for a reader](Record::wait_for_reader) ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AfterReader {
    HasEnded,
    /// It is waiting for the waiter.
    WaitsToo,
    StaysOpen,
}

impl Record {
    pub(crate) fn waiting_for<'r>(&'r self, holder: &'r Self) -> WaitHint<'r> {
        self.waiting_for.store(holder.id().0, Relaxed);
        WaitHint {
            waiter: self,
            holder,
        }
    }

    /// Spins for a moment while `reader`, which has read a key that this transaction wants, is open.
    pub(crate) fn wait_for_reader(&self, reader: &Self, mode: WaitMode) -> AfterReader {
        let hint = self.waiting_for(reader);
        let outcome = || match reader.phase() {
            Phase::Sleeping => Some(AfterReader::StaysOpen),
            phase if !phase.is_open() => Some(AfterReader::HasEnded),
            _ => hint.is_mutual().then_some(AfterReader::WaitsToo),
        };
        spin::for_reader(mode, outcome).unwrap_or(AfterReader::StaysOpen)
    }

    /// The error for a call that stopped waiting for this transaction.
    pub(crate) fn as_obstacle(&self, deadline: Deadline) -> Error {
        let holder = self.name();
        match deadline {
            Deadline::Now => Error::WouldBlock { holder },
            _ => Error::TimedOut { holder },
        }
    }

    /// The event of its changes, which it notifies from now on.
    pub(super) fn watch(&self) -> &Event {
        self.latch().is_awaited = true;
        &self.changed
    }

    /// Whether it has been on either side of a wait that outlasted its spin, outside an async helper.
    pub(crate) fn has_stalled(&self) -> bool {
        self.was_latched() && !self.is_in_task() && self.latch().has_stalled
    }

    /// Waits until the phase is `done` or one of `blocked` is evicted, and says whether it came to
    /// that.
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

    /// `done_or_watched` is `done`, except that it also arranges to be notified.
    async fn spin_then_wait(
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
        // A task does not spin: the one that it waits for may need its thread.
        if waiter.is_thread() && is_next {
            if spin::briefly(|| done() || is_evicted()) {
                return true;
            }
            parties().for_each(|party| party.latch().has_stalled = true);
            if spin::before_parking(deadline, || done() || is_evicted()) {
                return true;
            }
        }
        let is_over = || done_or_watched() || is_evicted();
        let wait = waiter.until(parties().map(Self::watch), deadline, is_over);
        wait.await
    }

    /// Like [`Self::wait`], until this transaction has ended, or the protection that has `held` a writer back has.
    pub(crate) async fn wait_while_protected(
        &self,
        waiter: Waiter<'_>,
        held: &HeldBack,
        blocked: &[&Arc<Self>],
        deadline: Deadline,
    ) -> bool {
        let parties = blocked.iter().map(|txn| &***txn).chain([self]);
        let events = Vec::from_iter(parties.map(Self::watch));
        let done = || !self.phase().is_open() || blocked.iter().any(|txn| txn.is_evicted());
        held.by().wait(waiter, &events, deadline, done).await
    }

    /// Announces a load. The latch under which the read was granted publishes it.
    ///
    /// The store releases: a writer that sees it concludes that the previous load is over.
    #[inline]
    pub(crate) fn start_load(&self, token: LoadToken) {
        self.loading.store(token.0, Release);
    }

    #[inline]
    pub(crate) fn finish_load(&self) {
        if self.loading.swap(0, AcqRel) & WATCHED != 0 {
            drop(self.changed.notify());
        }
    }

    pub(crate) fn is_loading(&self, token: LoadToken) -> bool {
        self.loading.load(Acquire) & !WATCHED == token.0
    }

    /// Like [`Self::wait`], until the load is over or the waiter `leaves_its_place`.
    pub(crate) async fn wait_for_load(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Self>],
        patience: Patience,
        token: LoadToken,
        leaves_its_place: impl Fn() -> bool,
    ) -> bool {
        // The flag is set by a read-modify-write, so `finish_load` either comes first or sees it.
        let over_or_watch = || {
            let watch = |now: u64| (now & !WATCHED == token.0).then_some(now | WATCHED);
            self.loading.fetch_update(AcqRel, Acquire, watch).is_err()
        };
        self.spin_then_wait(
            waiter,
            blocked,
            patience,
            || !self.is_loading(token) || leaves_its_place(),
            || over_or_watch() || leaves_its_place(),
        )
        .await
    }

    /// Waits until something that this transaction read is overwritten.
    pub(crate) async fn sleep_until_overwritten(&self, waiter: Waiter<'_>) {
        let is_woken = || self.phase() != Phase::Sleeping;
        if self.start_sleeping() && !(waiter.is_thread() && spin::briefly(is_woken)) {
            (waiter.until([self.watch()], Deadline::Never, is_woken)).await;
        }
    }

    /// An overwrite is an outgoing edge, and edges are added under the latch: one added earlier is
    /// seen here, and one added later finds the transaction `Sleeping` and ends it.
    fn start_sleeping(&self) -> bool {
        let mut links = self.latch();
        if self.phase() != Phase::Active || links.live_successors().next().is_some() {
            return false;
        }
        links.stop_awaiting();
        let claimants = self.set_phase(&mut links, Phase::Sleeping);
        drop((links, claimants));
        true
    }

    pub(crate) fn lost_claims(&self) -> LostClaims {
        LostClaims(self.lost_claims.load(Relaxed))
    }

    /// Wakes those that wait for it, because it has lost a claim.
    pub(crate) fn note_lost_claim(&self) -> Wakeups {
        self.lost_claims.fetch_add(1, Relaxed);
        self.changed.notify()
    }

    /// Whether another has had to wait for a key that it has written.
    pub(crate) fn holds_others_up(&self) -> bool {
        self.has(Flag::HoldsOthersUp)
    }

    /// Also wakes it, because it can now move up in a queue.
    pub(crate) fn set_holds_others_up(&self) {
        if !self.holds_others_up() {
            self.set(Flag::HoldsOthersUp);
            drop(self.changed.notify());
        }
    }
}
