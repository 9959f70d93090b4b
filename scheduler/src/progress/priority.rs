//! Priority, which keeps one attempt out of cycles so that it can commit.
//!
//! A transaction with no outgoing edge is on no cycle, and it gets such an edge when another
//! overwrites what it has read. So while a transaction has priority, any other attempt that would
//! overwrite its reads, or insert into its ranges, is *held back* until the priority ends. A writer
//! looks at a key's readers anyway, so this costs nothing on other keys.
//!
//! Any number of priorities may be in force. Between two of them, the one with the earlier
//! [turn](super::turns) prevails.
//!
//! Only progress depends on priority. The graph still gets every edge.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::turns::{Group, KeyId, Members, Turn};
use crate::precedence::{Attachment, Flag, Record};
use crate::tuning::MOST_HOLDS;
use crate::wait::{Deadline, Event, Latch, Waiter};

/// Why an attempt has priority, which decides whom it waits for before it begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    /// The caller asked for priority from the first attempt, so nobody knows which keys it will
    /// touch.
    Blind,
    /// An attempt has failed, and this one is expected to touch the same keys.
    ByKeys,
    /// So many attempts have failed that this one must not. It waits for every earlier turn, and a
    /// writer cannot pass it by having been held back often.
    LastResort,
}

/// The state of one attempt's priority. The attempt's nested transactions share it, and the writers
/// that it holds back wait on it.
pub(crate) struct Priority {
    turns: Arc<Turns>,
    turn: Turn,
    state: Latch<State>,
    /// Notified when the priority begins, when it ends, and when it has drained.
    changed: Event,
}

/// All the priorities of one graph. This latch is taken before the latch of any [`Priority`].
#[derive(Default)]
pub(crate) struct Turns(Latch<Members<Priority>>);

/// Attached to the record of a transaction that has been given priority.
#[derive(Default)]
struct Given(Option<Arc<Priority>>);

impl Attachment for Given {}

struct State {
    /// The groups that list this priority until it ends.
    groups: Vec<Group>,
    /// When the priority stops being in force, even if its attempt is still running. `Never` until
    /// [`PriorityGuard::begin`].
    ///
    /// Without a lapse, a closure with priority that waits for a thread that it holds back, on a
    /// channel say, would wait for ever.
    lapse: Deadline,
    is_last_resort: bool,
    has_ended: bool,
    /// How many [`HeldBack`] values exist for this priority.
    held_back: usize,
}

/// Owns a priority: first its turn, while the attempt waits to begin, and then the priority in
/// force. Dropping the guard ends the priority.
pub(crate) struct PriorityGuard(Arc<Priority>);

/// A write or commit that a priority has held back. The writer drops this only after it has tried
/// again. Until then the ended priority is [draining](Group::Draining), so that a later one can let
/// the writer in first.
pub(crate) struct HeldBack(Arc<Priority>);

/// How often one write or commit has been held back. After [`MOST_HOLDS`] times, only a last resort
/// holds it back.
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

    /// Notes that the attempt is about to begin. The priority lapses once `longest` has passed from
    /// now.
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
    /// True unless the priority has ended or lapsed.
    fn is_in_force(&self) -> bool {
        let state = self.state.lock();
        !state.has_ended && !state.lapse.has_passed()
    }

    pub(crate) fn is_last_resort(&self) -> bool {
        self.state.lock().is_last_resort
    }

    /// Makes this a last resort, because a nested transaction that shares it has failed too often.
    /// The caller must then wait for every earlier turn.
    pub(crate) fn make_last_resort(&self) {
        self.state.lock().is_last_resort = true;
    }

    /// True if this priority has an earlier turn than `other`.
    pub(crate) fn prevails_over(&self, other: &Self) -> bool {
        self.turn < other.turn
    }

    /// Ends the priority and wakes its waiters, unless it has ended already. The guard calls this,
    /// and so does a waiter that sees the priority lapse.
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

    /// Waits until this priority has ended or `done` returns true. Returns false if `deadline`
    /// comes first. If the priority lapses during the wait, this ends it.
    ///
    /// Whoever makes `done` true must notify one of `events`.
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

    /// A member of `group` with an earlier turn than this one: the nearest, after skipping
    /// `skipped` of them.
    fn earlier(&self, group: Group, skipped: usize) -> Option<Arc<Self>> {
        let members = self.turns.0.lock();
        members.before(group, self.turn).nth(skipped).cloned()
    }

    /// True if some priority with an earlier turn has not ended.
    pub(crate) fn has_earlier(&self) -> bool {
        self.earlier(Group::All, 0).is_some()
    }

    /// Waits until at most `allowed` members of `group` have earlier turns than this priority.
    /// Returns false if `deadline` comes first.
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

    /// Waits until every writer that this priority held back has tried again. Returns false if
    /// `deadline` comes first.
    async fn wait_until_drained(&self, waiter: Waiter<'_>, deadline: Deadline) -> bool {
        let is_drained = || self.state.lock().held_back == 0;
        waiter.until([&self.changed], deadline, is_drained).await
    }
}

impl HeldBack {
    /// Waits until the priority that holds the writer back has ended or lapsed.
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
    /// Attaches `priority` to this transaction. Call it before the transaction's first access, so
    /// that every writer that finds one of its reads also finds the priority.
    pub(crate) fn give_priority(&self, priority: Arc<Priority>) {
        self.latch().attachments.get_mut::<Given>().0 = Some(priority);
        self.flags.set(Flag::WasGivenPriority);
    }

    /// This transaction's priority, if the transaction is open and the priority is in force.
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

    /// This transaction's priority, if it holds `writer` back. It does not if `writer` is no
    /// attempt, or has the same priority or an earlier one. Nor does it if `writer` has been held
    /// back [`MOST_HOLDS`] times, unless the priority is a last resort.
    #[inline]
    pub(crate) fn priority_over(&self, writer: &Self, holds: Holds) -> Option<Arc<Priority>> {
        let priority = self.priority().filter(|_| writer.is_attempt())?;
        let prevails = (writer.priority()).is_none_or(|own| priority.prevails_over(&own));
        let is_passed = holds.0 >= MOST_HOLDS && !priority.is_last_resort();
        (prevails && !is_passed).then_some(priority)
    }

    /// Holds back `writer`, which is about to follow this transaction, if [`Self::priority_over`]
    /// says so. Call it under the latch of the key that they share. The writer must then release
    /// its latches and wait.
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

    /// Waits until this transaction is no longer open, or the priority behind `held` has ended, or
    /// one of the `blocked` transactions is evicted. Returns false if `deadline` comes first.
    /// `blocked` is as in [`Self::wait`].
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
