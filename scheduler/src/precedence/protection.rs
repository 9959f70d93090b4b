//! Protecting one transaction from cycles.
//!
//! A transaction with no outgoing edge is on no cycle. So an attempt that would overwrite what a
//! *protected* transaction has read, or insert into its ranges, is held back until the protection
//! ends. Writers find those readers anyway, so other keys never notice.
//!
//! Protections may overlap, and then the earlier one prevails. The later one waits before reading a
//! key that the earlier is expected to write, and may still fail if that was not foreseen.
//!
//! Only progress depends on this. The graph still gets every edge.

use std::sync::Arc;
use std::time::Duration;

use super::Record;
use super::record::Flag;
use crate::wait::{Deadline, Event, Latch, Waiter};

/// The state of one attempt's priority. Its nested transactions share it, and writers wait on it.
pub(crate) struct Protection {
    /// When it lapses. The protected closure may itself be waiting for a thread that is held back.
    deadline: Deadline,
    /// Its number in the order that protections began.
    turn: u64,
    expected_writes: WriteSet,
    state: Latch<State>,
    changed: Event,
}

/// The keys that an attempt wrote, by their cells' ranks. A wrong guess costs only time.
#[derive(Clone, Debug, Default)]
pub(crate) struct WriteSet(Vec<usize>);

impl WriteSet {
    pub(crate) fn new(ranks: impl Iterator<Item = usize>) -> Self {
        let mut ranks = Vec::from_iter(ranks);
        ranks.sort_unstable();
        Self(ranks)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

#[derive(Default)]
struct State {
    has_ended: bool,
    held_back: usize,
}

/// Keeps a protection in force until dropped.
pub(crate) struct Priority(Arc<Protection>);

/// A write or commit that a protection has held back. The protection is not
/// [over](Protection::is_over) until this is dropped, so later ones cannot hold it back for ever.
pub(crate) struct HeldBack(Arc<Protection>);

impl Priority {
    pub(crate) fn new(turn: u64, longest: Duration, expected_writes: WriteSet) -> Self {
        Self(Arc::new(Protection {
            deadline: Deadline::after(longest),
            turn,
            expected_writes,
            state: Latch::default(),
            changed: Event::default(),
        }))
    }

    pub(crate) fn protection(&self) -> &Arc<Protection> {
        &self.0
    }
}

impl Drop for Priority {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl Protection {
    pub(crate) fn is_expected_to_write(&self, rank: usize) -> bool {
        self.expected_writes.0.binary_search(&rank).is_ok()
    }

    pub(crate) fn is_expected_to_write_any_of(&self, other: &Self) -> bool {
        (other.expected_writes.0.iter()).any(|&rank| self.is_expected_to_write(rank))
    }

    pub(crate) fn is_in_force(&self) -> bool {
        !self.state.lock().has_ended && !self.deadline.has_passed()
    }

    fn end(&self) {
        self.state.lock().has_ended = true;
        drop(self.changed.notify());
    }

    /// Waits until it has ended or `done` holds, and says whether either came to pass by `deadline`.
    /// Whoever makes `done` hold must notify one of `events`.
    pub(super) async fn wait(
        &self,
        waiter: Waiter<'_>,
        events: &[&Event],
        deadline: Deadline,
        done: impl Fn() -> bool,
    ) -> bool {
        let done = || !self.is_in_force() || done();
        let events = events.iter().copied().chain([&self.changed]);
        let wait = waiter.until(events, deadline.min(self.deadline), done);
        if wait.await {
            return true;
        }
        let has_lapsed = self.deadline <= deadline;
        if has_lapsed {
            self.end();
        }
        has_lapsed
    }

    pub(crate) async fn wait_for_end(&self, waiter: Waiter<'_>) {
        self.wait(waiter, &[], Deadline::Never, || false).await;
    }

    pub(crate) fn turn(&self) -> u64 {
        self.turn
    }

    /// Whether it has ended, and those whom it held back have gone on.
    pub(crate) fn is_over(&self) -> bool {
        !self.is_in_force() && self.state.lock().held_back == 0
    }

    /// Waits until one of `all` is over or has just lapsed, and says whether that was by `limit`.
    pub(crate) async fn wait_for_any(
        waiter: Waiter<'_>,
        all: &[Arc<Self>],
        limit: Deadline,
    ) -> bool {
        let in_force = all
            .iter()
            .filter(|protection| !protection.state.lock().has_ended);
        let next_to_lapse = in_force.min_by_key(|protection| protection.deadline);
        let deadline = next_to_lapse.map_or(Deadline::Never, |protection| protection.deadline);
        let events = all.iter().map(|protection| &protection.changed);
        let is_any_over = || all.iter().any(|protection| protection.is_over());
        let wait = waiter.until(events, deadline.min(limit), is_any_over);
        if wait.await {
            return true;
        }
        let lapsed = next_to_lapse.filter(|_| deadline <= limit);
        lapsed.map(|protection| protection.end()).is_some()
    }
}

impl HeldBack {
    pub(crate) fn by(&self) -> &Arc<Protection> {
        &self.0
    }
}

impl Drop for HeldBack {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.held_back -= 1;
        let is_last = state.held_back == 0;
        drop(state);
        if is_last {
            drop(self.0.changed.notify());
        }
    }
}

impl Record {
    /// Call this before the transaction's first access.
    pub(crate) fn protect(&self, protection: Arc<Protection>) {
        self.latch().protection = Some(protection);
        self.set(Flag::Protected);
    }

    /// Its protection, if that is in force and it is open.
    #[inline]
    pub(crate) fn protection(&self) -> Option<Arc<Protection>> {
        if !self.has(Flag::Protected) || !self.phase().is_open() {
            return None;
        }
        let protection = self.latch().protection.clone();
        protection.filter(|protection| protection.is_in_force())
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.protection().is_some()
    }

    /// Its protection, if that holds `writer` back.
    #[inline]
    pub(crate) fn protection_from(&self, writer: &Self) -> Option<Arc<Protection>> {
        let protection = self.protection().filter(|_| writer.is_attempt())?;
        let prevails = (writer.protection()).is_none_or(|own| protection.turn < own.turn);
        prevails.then_some(protection)
    }

    /// Holds back `writer`, which is about to follow this transaction, if this one is protected
    /// from it. Call it under the latch of the key that they share.
    #[inline]
    pub(crate) fn hold_back(&self, writer: &Self) -> Option<HeldBack> {
        let protection = self.protection_from(writer)?;
        protection.state.lock().held_back += 1;
        Some(HeldBack(protection))
    }

    /// A protected transaction that it has followed, and that holds it back.
    pub(crate) fn protected_predecessor(&self) -> Option<(Arc<Self>, HeldBack)> {
        let followed = self.latch().follows_protected.clone();
        let hold = |earlier: Arc<Self>| earlier.hold_back(self).map(|held| (earlier, held));
        followed.into_iter().find_map(hold)
    }
}
