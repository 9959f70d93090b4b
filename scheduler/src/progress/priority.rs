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

use super::turns::{Group, KeyId, Members, Turn};
use crate::precedence::{Attachment, Flag, Record};
use crate::tuning::MOST_HOLDS;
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
pub(crate) struct Priority {
    turns: Arc<Turns>,
    turn: Turn,
    state: Latch<State>,
    changed: Event,
}

/// All the priorities of one graph. Its latch comes before any priority's.
#[derive(Default)]
pub(crate) struct Turns(Latch<Members<Priority>>);

/// Attached to the record of a transaction that has been given priority.
#[derive(Default)]
struct Given(Option<Arc<Priority>>);

impl Attachment for Given {}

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
pub(crate) struct PriorityGuard(Arc<Priority>);

/// A write or commit that a protection has held back. It is dropped once that has been tried again.
pub(crate) struct HeldBack(Arc<Priority>);

/// How often one write or commit has been held back.
#[derive(Clone, Copy, Default)]
pub(crate) struct Holds(u8);

impl Holds {
    pub(crate) fn count_one(&mut self) {
        self.0 = self.0.saturating_add(1);
    }
}

impl PriorityGuard {
    /// Takes the next turn, for an attempt that is expected to write the `written` keys.
    pub(crate) fn new(turns: &Arc<Turns>, basis: Basis, written: &[KeyId]) -> Self {
        let mut groups = Vec::from_iter(written.iter().copied().map(Group::WritersOf));
        groups.push(Group::All);
        groups.extend((basis == Basis::Blind).then_some(Group::Blind));
        let mut members = turns.0.lock();
        let priority = Arc::new(Priority {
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
        for &group in &priority.state.lock().groups {
            members.add(group, priority.turn, &priority);
        }
        Self(priority)
    }

    /// Starts the time after which it lapses.
    pub(crate) fn begin(&self, longest: Duration) {
        self.0.state.lock().lapse = Deadline::after(longest);
        drop(self.0.changed.notify());
    }

    pub(crate) fn priority(&self) -> &Arc<Priority> {
        &self.0
    }
}

impl Drop for PriorityGuard {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl Priority {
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

    pub(crate) fn prevails_over(&self, other: &Self) -> bool {
        self.turn < other.turn
    }

    fn end(self: &Arc<Self>) {
        let mut members = self.turns.0.lock();
        let mut state = self.state.lock();
        if mem::replace(&mut state.has_ended, true) {
            return;
        }
        for group in mem::take(&mut state.groups) {
            members.remove(group, self.turn);
        }
        if state.held_back > 0 {
            members.add(Group::Draining, self.turn, self);
        }
        drop((state, members));
        drop(self.changed.notify());
    }

    /// Waits until it has ended or `done` holds, and says whether either came to pass by `deadline`.
    /// Whoever makes `done` hold must notify one of `events`.
    async fn wait(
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

    /// The nearest of `group` that has an earlier turn, after the nearest `skipped`.
    fn earlier(&self, group: Group, skipped: usize) -> Option<Arc<Self>> {
        let members = self.turns.0.lock();
        members.before(group, self.turn).nth(skipped).cloned()
    }

    pub(crate) fn has_earlier(&self) -> bool {
        self.earlier(Group::All, 0).is_some()
    }

    /// Waits until at most `allowed` of `group` have earlier turns, and says whether that was by `deadline`.
    pub(crate) async fn wait_for_earlier(
        &self,
        group: Group,
        allowed: usize,
        waiter: Waiter<'_>,
        deadline: Deadline,
    ) -> bool {
        while let Some(earlier) = self.earlier(group, allowed) {
            let is_in_time = match group {
                Group::Draining => earlier.wait_until_drained(waiter, deadline).await,
                _ => earlier.wait(waiter, &[], deadline, || false).await,
            };
            if !is_in_time {
                return false;
            }
        }
        true
    }

    /// Waits until those whom it held back have gone on, and says whether that was by `deadline`.
    async fn wait_until_drained(&self, waiter: Waiter<'_>, deadline: Deadline) -> bool {
        let is_drained = || self.state.lock().held_back == 0;
        waiter.until([&self.changed], deadline, is_drained).await
    }
}

impl HeldBack {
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
            members.remove(Group::Draining, self.0.turn);
            drop((state, members));
            drop(self.0.changed.notify());
        }
    }
}

impl Record {
    /// Call this before the transaction's first access.
    pub(crate) fn give_priority(&self, priority: Arc<Priority>) {
        self.latch().attachments.get_mut::<Given>().0 = Some(priority);
        self.flags.set(Flag::WasGivenPriority);
    }

    /// Its protection, if that is in force and it is open.
    #[inline]
    pub(crate) fn priority(&self) -> Option<Arc<Priority>> {
        if !self.flags.has(Flag::WasGivenPriority) || !self.phase().is_open() {
            return None;
        }
        let priority = self.latch().attachments.get::<Given>()?.0.clone();
        priority.filter(|priority| priority.is_in_force())
    }

    pub(crate) fn has_priority(&self) -> bool {
        self.priority().is_some()
    }

    /// Its protection, if that holds `writer` back.
    #[inline]
    pub(crate) fn priority_over(&self, writer: &Self, holds: Holds) -> Option<Arc<Priority>> {
        let priority = self.priority().filter(|_| writer.is_attempt())?;
        let prevails = (writer.priority()).is_none_or(|own| priority.prevails_over(&own));
        let is_passed = holds.0 >= MOST_HOLDS && !priority.is_last_resort();
        (prevails && !is_passed).then_some(priority)
    }

    /// Holds back `writer`, which is about to follow this transaction, if this one is protected
    /// from it. Call it under the latch of the key that they share.
    #[inline]
    pub(crate) fn hold_back(&self, writer: &Self, holds: Holds) -> Option<HeldBack> {
        let priority = self.priority_over(writer, holds)?;
        let mut state = priority.state.lock();
        if state.has_ended {
            return None;
        }
        state.held_back += 1;
        drop(state);
        Some(HeldBack(priority))
    }

    /// Like [`Self::wait`], until this transaction has ended, or the priority that has `held` a writer back has.
    pub(crate) async fn wait_while_it_has_priority(
        &self,
        waiter: Waiter<'_>,
        held: &HeldBack,
        blocked: &[&Arc<Self>],
        deadline: Deadline,
    ) -> bool {
        let parties = blocked.iter().map(|txn| &***txn).chain([self]);
        let events = Vec::from_iter(parties.map(Self::watch));
        let done = || !self.phase().is_open() || blocked.iter().any(|txn| txn.is_evicted());
        held.0.wait(waiter, &events, deadline, done).await
    }
}
