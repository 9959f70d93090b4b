//! Protecting one transaction from cycles.
//!
//! A transaction with no outgoing edge is on no cycle. So an attempt that would overwrite what a
//! *protected* transaction has read, or insert into its ranges, is held back until the protection
//! ends. Writers find those readers anyway, so other keys never notice.
//!
//! Any number of protections may be in force, and the one with the earlier [turn](super::turns) prevails.
//!
//! Only progress depends on this. The graph still gets every edge.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::record::Flag;
use super::turns::{Turn, Turns};
use super::{Group, KeyId, Record};
use crate::wait::{Deadline, Event, Latch, Waiter};

/// Which of a transaction's attempts a protection is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    /// The first, because the caller asked.
    Blind,
    /// A later one, whose keys are expected to be those of a failed attempt.
    ByKeys,
    /// The one that must not fail. No writer passes it.
    LastResort,
}

/// The state of one attempt's priority. Its nested transactions share it, and writers wait on it.
pub(crate) struct Protection {
    pub(super) turns: Arc<Turns>,
    pub(super) turn: Turn,
    state: Latch<State>,
    changed: Event,
}

struct State {
    /// The groups that it is in until it ends.
    groups: Vec<Group>,
    /// `Never` until it begins. It lapses because the protected closure may itself be waiting for a thread that is held back.
    lapse: Deadline,
    is_last_resort: bool,
    has_ended: bool,
    held_back: usize,
}

/// Keeps a protection's turn, and then keeps it in force, until dropped.
pub(crate) struct Priority(Arc<Protection>);

/// A write or commit that a protection has held back. It is dropped once that has been tried again.
pub(crate) struct HeldBack(Arc<Protection>);

/// How often one write or commit has been held back.
#[derive(Clone, Copy, Default)]
pub(crate) struct Holds(u8);

impl Holds {
    /// After so many it passes all but a last resort. Overlapping protections would otherwise hold it back for ever.
    const MOST: u8 = if crate::MODELLED { 1 } else { 4 };

    pub(crate) fn count_one(&mut self) {
        self.0 = self.0.saturating_add(1);
    }
}

impl Priority {
    /// Takes the next turn, for an attempt that is expected to write the `written` keys.
    pub(crate) fn new(turns: &Arc<Turns>, basis: Basis, written: &[KeyId]) -> Self {
        let mut groups = Vec::from_iter(written.iter().copied().map(Group::WritersOf));
        groups.push(Group::All);
        groups.extend((basis == Basis::Blind).then_some(Group::Blind));
        let mut members = turns.0.lock();
        let protection = Arc::new(Protection {
            turns: Arc::clone(turns),
            turn: members.next_turn(),
            state: Latch::new(State {
                groups,
                lapse: Deadline::Never,
                is_last_resort: basis == Basis::LastResort,
                has_ended: false,
                held_back: 0,
            }),
            changed: Event::default(),
        });
        for &group in &protection.state.lock().groups {
            members.add(group, &protection);
        }
        Self(protection)
    }

    /// Starts the time after which it lapses.
    pub(crate) fn begin(&self, longest: Duration) {
        self.0.state.lock().lapse = Deadline::after(longest);
        drop(self.0.changed.notify());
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
    fn is_in_force(&self) -> bool {
        let state = self.state.lock();
        !state.has_ended && !state.lapse.has_passed()
    }

    pub(crate) fn is_last_resort(&self) -> bool {
        self.state.lock().is_last_resort
    }

    /// For a nested transaction that shares it. The caller then waits for every earlier turn.
    pub(crate) fn make_last_resort(&self) {
        self.state.lock().is_last_resort = true;
    }

    pub(super) fn prevails_over(&self, other: &Self) -> bool {
        self.turn < other.turn
    }

    fn end(self: &Arc<Self>) {
        let mut members = self.turns.0.lock();
        let mut state = self.state.lock();
        if mem::replace(&mut state.has_ended, true) {
            return;
        }
        for group in mem::take(&mut state.groups) {
            members.remove(group, self);
        }
        if state.held_back > 0 {
            members.add(Group::Draining, self);
        }
        drop((state, members));
        drop(self.changed.notify());
    }

    /// Waits until it has ended or `done` holds, and says whether either came to pass by `deadline`.
    /// Whoever makes `done` hold must notify one of `events`.
    pub(super) async fn wait(
        self: &Arc<Self>,
        waiter: Waiter<'_>,
        events: &[&Event],
        deadline: Deadline,
        done: impl Fn() -> bool,
    ) -> bool {
        loop {
            let lapse = self.state.lock().lapse;
            let has_changed = || {
                let state = self.state.lock();
                state.has_ended || state.lapse != lapse
            };
            let events = events.iter().copied().chain([&self.changed]);
            let wait = waiter.until(events, deadline.min(lapse), || has_changed() || done());
            if !wait.await {
                if deadline < lapse {
                    return false;
                }
                self.end();
            }
            if self.state.lock().has_ended || done() {
                return true;
            }
        }
    }

    /// Waits until those whom it held back have gone on, and says whether that was by `deadline`.
    pub(super) async fn wait_until_drained(&self, waiter: Waiter<'_>, deadline: Deadline) -> bool {
        let is_drained = || self.state.lock().held_back == 0;
        waiter.until([&self.changed], deadline, is_drained).await
    }
}

impl HeldBack {
    pub(super) fn by(&self) -> &Arc<Protection> {
        &self.0
    }

    pub(crate) async fn wait_for_end(&self, waiter: Waiter<'_>) {
        self.0.wait(waiter, &[], Deadline::Never, || false).await;
    }
}

impl Drop for HeldBack {
    fn drop(&mut self) {
        let mut members = self.0.turns.0.lock();
        let mut state = self.0.state.lock();
        state.held_back -= 1;
        if state.held_back == 0 && state.has_ended {
            members.remove(Group::Draining, &self.0);
            drop((state, members));
            drop(self.0.changed.notify());
        }
    }
}

impl Record {
    /// Call this before the transaction's first access.
    pub(crate) fn protect(&self, protection: Arc<Protection>) {
        self.latch().rare_mut().protection = Some(protection);
        self.set(Flag::Protected);
    }

    /// Its protection, if that is in force and it is open.
    #[inline]
    pub(crate) fn protection(&self) -> Option<Arc<Protection>> {
        if !self.has(Flag::Protected) || !self.phase().is_open() {
            return None;
        }
        let protection = self.latch().rare.as_ref()?.protection.clone();
        protection.filter(|protection| protection.is_in_force())
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.protection().is_some()
    }

    /// Its protection, if that holds `writer` back.
    #[inline]
    pub(crate) fn protection_from(&self, writer: &Self, holds: Holds) -> Option<Arc<Protection>> {
        let protection = self.protection().filter(|_| writer.is_attempt())?;
        let prevails = (writer.protection()).is_none_or(|own| protection.prevails_over(&own));
        let is_passed = holds.0 >= Holds::MOST && !protection.is_last_resort();
        (prevails && !is_passed).then_some(protection)
    }

    /// Holds back `writer`, which is about to follow this transaction, if this one is protected
    /// from it. Call it under the latch of the key that they share.
    #[inline]
    pub(crate) fn hold_back(&self, writer: &Self, holds: Holds) -> Option<HeldBack> {
        let protection = self.protection_from(writer, holds)?;
        let mut state = protection.state.lock();
        if state.has_ended {
            return None;
        }
        state.held_back += 1;
        drop(state);
        Some(HeldBack(protection))
    }

    /// A protected transaction that it has followed, and that holds it back.
    pub(crate) fn protected_predecessor(&self, holds: Holds) -> Option<(Arc<Self>, HeldBack)> {
        let followed = self.latch().rare.as_ref()?.follows_protected.clone();
        let hold =
            |earlier: Arc<Self>| (earlier.hold_back(self, holds)).map(|held| (earlier, held));
        followed.into_iter().find_map(hold)
    }
}
