//! Waiting for another transaction: a short spin, then parking on its record.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Phase, Record};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::wait::stalls::Stall;
use crate::{Error, MODELLED, sync};

/// How long a call may wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deadline {
    Now,
    At(Instant),
    Never,
}

impl Deadline {
    pub(crate) fn after(longest: Duration) -> Self {
        (Instant::now().checked_add(longest)).map_or(Self::Never, Self::At)
    }

    pub(crate) fn has_passed(self) -> bool {
        match self {
            Self::Now => true,
            // A model has no time. There, only parking times out.
            Self::At(deadline) => !MODELLED && Instant::now() >= deadline,
            Self::Never => false,
        }
    }

    /// The error for a call that stopped waiting for `holder`.
    pub(crate) fn exhausted(self, holder: &Record) -> Error {
        let holder = holder.name();
        match self {
            Self::Now => Error::WouldBlock { holder },
            _ => Error::TimedOut { holder },
        }
    }
}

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

/// Polls `done` up to `polls` times, some 100 ns apart: each poll takes a cache line from the
/// thread that is being waited for.
fn spin(polls: u32, done: impl Fn() -> bool) -> bool {
    for _ in 0..if MODELLED { 0 } else { polls } {
        if done() {
            return true;
        }
        (0..4).for_each(|_| sync::spin_loop());
    }
    done()
}

/// Long enough for a short transaction on another core to finish.
const BRIEF_POLLS: u32 = 20;
/// Polls, and then yields, that together take about what parking and being woken would.
const POLLS: u32 = 30;
const YIELDS: u32 = if MODELLED { 0 } else { 100 };

/// Polls `done`, then yields, then calls `park`.
fn spin_then_park(
    deadline: Deadline,
    done: impl Fn() -> bool,
    park: impl FnOnce() -> bool,
) -> bool {
    if deadline.has_passed() {
        return false;
    }
    if spin(POLLS, &done) {
        return true;
    }
    let _stall = Stall::begin();
    let mut yields = (0..YIELDS).take_while(|_| !deadline.has_passed());
    yields.any(|_| {
        sync::yield_now();
        done()
    }) || park()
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
        let is_mutual = || self.holder.waiting_for.load(Relaxed) == self.waiter.id().0;
        spin(BRIEF_POLLS, || done() || is_mutual()) && done()
    }
}

impl Drop for WaitHint<'_> {
    fn drop(&mut self) {
        self.waiter.waiting_for.store(0, Relaxed);
    }
}

impl Record {
    pub(crate) fn waiting_for<'r>(&'r self, holder: &'r Self) -> WaitHint<'r> {
        self.waiting_for.store(holder.id().0, Relaxed);
        WaitHint {
            waiter: self,
            holder,
        }
    }

    /// Waits until the phase is `done`, and says whether it came to that.
    pub(crate) fn wait(&self, deadline: Deadline, done: impl Fn(Phase) -> bool) -> bool {
        let done = || done(self.phase());
        spin_then_park(deadline, done, || self.park(deadline, done))
    }

    /// `done` is tested under the latch, which whoever makes it true takes before signalling.
    fn park(&self, deadline: Deadline, done: impl Fn() -> bool) -> bool {
        let mut links = self.latch();
        while !done() {
            match deadline {
                Deadline::At(at) => {
                    if self.changed.wait_until(&mut links, at).timed_out() {
                        return done();
                    }
                }
                _ => self.changed.wait(&mut links),
            }
        }
        true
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
            let _latched = self.latch();
            self.changed.notify_all();
        }
    }

    pub(crate) fn is_loading(&self, token: LoadToken) -> bool {
        self.loading.load(Acquire) & !WATCHED == token.0
    }

    pub(crate) fn wait_for_load(&self, deadline: Deadline, token: LoadToken) -> bool {
        // The flag is set by a read-modify-write, so `finish_load` either comes first or sees it.
        let over_or_watch = || {
            let watch = |now: u64| (now & !WATCHED == token.0).then_some(now | WATCHED);
            self.loading.fetch_update(AcqRel, Acquire, watch).is_err()
        };
        spin_then_park(
            deadline,
            || !self.is_loading(token),
            || self.park(deadline, over_or_watch),
        )
    }

    /// Parks until something that this transaction read is overwritten.
    ///
    /// An overwrite is an outgoing edge, and edges are added under the latch: one added earlier is
    /// seen here, and one added later finds the transaction `Sleeping` and ends it.
    pub(crate) fn sleep_until_overwritten(&self) {
        {
            let mut links = self.latch();
            if self.phase() != Phase::Active || links.live_successors().next().is_some() {
                return;
            }
            links.awaiting = None;
            self.set_phase(&mut links, Phase::Sleeping);
        }
        // It holds nobody up, so this is no stall.
        let woken = || self.phase() != Phase::Sleeping;
        if !spin(POLLS, woken) {
            self.park(Deadline::Never, woken);
        }
    }

    /// Notes that this transaction waits for `claimant`, and says whether that is a deadlock.
    ///
    /// Claims are advice, so a wrong answer costs only an abort or a bounded wait.
    pub(crate) fn await_claimant(&self, claimant: &Arc<Self>) -> bool {
        const LONGEST_CHAIN: usize = 256;
        self.latch().awaiting = Some(Arc::clone(claimant));
        let awaited = |waiter: &Arc<Self>| waiter.latch().awaiting.clone();
        std::iter::successors(awaited(claimant), awaited)
            .take(LONGEST_CHAIN)
            .any(|record| self.is(&record))
    }

    pub(crate) fn stop_awaiting(&self) {
        self.latch().awaiting = None;
    }
}
