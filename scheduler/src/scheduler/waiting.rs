//! Repeating an access until it is granted, and waiting for what is in its way.
//!
//! An access is ordered after a holder before it waits for that one, so a deadlock is a cycle. If the deadlock runs
//! through a queue, its waiters there first pass the queue.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use super::keys::{Caller, Keys};
use crate::precedence::{
    Ahead, Awaited, Awaiting, HeldBack, Holds, LoadToken, Patience, Phase, Record, Ring,
};
use crate::wait::{Deadline, WaitMode, Waiter};
use crate::{EdgeKind, Error, Key};

/// Why an access cannot be granted yet.
pub(super) struct Obstacle {
    pub(super) txn: Arc<Record>,
    pub(super) reason: Reason,
    /// Whether the call is the next to be served.
    pub(super) is_next: bool,
}

pub(super) enum Reason {
    /// It has an uncommitted write in the way.
    Write,
    /// It has read the key. That is worth a short spin, and no more.
    Read,
    /// It is loading the key.
    Load(LoadToken),
    /// Its call is ahead in the key's queue.
    Queue(Ahead),
    /// Its read of a range around the key was waiting first.
    WaitingRange(LoadToken),
    /// It has read the key, and has priority.
    Priority(HeldBack),
    /// The key is kept for its next call.
    KeptPlace,
}

impl Reason {
    pub(super) fn of(self, txn: &Arc<Record>) -> Obstacle {
        let txn = Arc::clone(txn);
        Obstacle {
            txn,
            reason: self,
            is_next: true,
        }
    }
}

impl From<Ahead> for Obstacle {
    fn from(ahead: Ahead) -> Self {
        let (txn, is_next) = (Arc::clone(&ahead.txn), false);
        let reason = Reason::Queue(ahead);
        Self {
            txn,
            reason,
            is_next,
        }
    }
}

impl Obstacle {
    fn as_awaited(&self) -> Awaited {
        let txn = Arc::clone(&self.txn);
        match &self.reason {
            Reason::Queue(ahead) => ahead.as_awaited(),
            Reason::WaitingRange(_) | Reason::KeptPlace => Awaited::Waiter(txn),
            Reason::Write | Reason::Read | Reason::Load(_) | Reason::Priority(_) => {
                Awaited::Holder(txn)
            }
        }
    }

    /// Notes that the `blocked` transactions wait for it. If that closes a ring, the ring's waiters pass their queues.
    fn start_awaiting<'r>(&self, blocked: &[&'r Arc<Record>]) -> Vec<Awaiting<'r>> {
        let start = |txn: &&'r Arc<Record>| {
            let (awaiting, ring) = txn.start_awaiting(self.as_awaited());
            ring.into_iter().for_each(Ring::pass_queues);
            awaiting
        };
        blocked.iter().map(start).collect()
    }

    /// Waits until it may be out of the way, and says whether that was in time.
    async fn wait(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Record>],
        deadline: Deadline,
        leaves_its_place: impl Fn() -> bool,
    ) -> bool {
        let (txn, is_next) = (&self.txn, self.is_next);
        let patience = Patience { deadline, is_next };
        let has_ended = |phase: Phase| !phase.is_open();
        match &self.reason {
            Reason::Write => {
                txn.set_holds_others_up();
                txn.wait(waiter, blocked, patience, has_released).await
            }
            Reason::Load(token) | Reason::WaitingRange(token) => {
                (txn.wait_for_load(waiter, blocked, patience, *token, leaves_its_place)).await
            }
            Reason::Queue(ahead) => {
                ahead
                    .wait(waiter, blocked, deadline, leaves_its_place)
                    .await
            }
            Reason::Priority(held) => {
                (txn.wait_while_protected(waiter, held, blocked, deadline)).await
            }
            Reason::Read => true,
            Reason::KeptPlace => txn.wait(waiter, blocked, patience, has_ended).await,
        }
    }
}

/// How a call waits, and for how long.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub(super) mode: WaitMode,
    deadline: Deadline,
}

impl Wait {
    pub(super) const BLOCKING: Self = Self::until(Deadline::Never);
    pub(super) const NOT_AT_ALL: Self = Self::until(Deadline::Now);
    pub(super) const ASYNC: Self = Self {
        mode: WaitMode::Task,
        deadline: Deadline::Never,
    };

    pub(super) fn at_most(timeout: Duration) -> Self {
        Self::until(Deadline::after(timeout))
    }

    const fn until(deadline: Deadline) -> Self {
        let mode = WaitMode::Thread;
        Self { mode, deadline }
    }

    /// A blocking call does not wait in a task, where the holder may need the same thread.
    fn in_call_of(self, txn: &Record) -> Self {
        match self.mode == WaitMode::Thread && txn.is_in_task() {
            true => Self::NOT_AT_ALL,
            false => self,
        }
    }
}

/// What an access would wait for, and the kind of its edge from a writer of that.
pub(super) type Subject<'k> = (&'k (dyn Debug + Sync), EdgeKind);

/// What a try at an access does if it meets an obstacle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// It leaves no edge or place, in the hope that a short spin will do.
    Spinning,
    /// It keeps its place, and waits.
    Queueing,
    /// It returns an error.
    GivingUp,
}

/// How far a call has come.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub(super) stage: Stage,
    /// Whether it passes those who wait. A last resort does, and so does one whose place
    /// in a queue was part of a deadlock.
    pub(super) goes_first: bool,
    /// Any other protected transaction only moves up, or an unbroken run of them would keep the waiters out.
    pub(super) is_protected: bool,
    /// Whether it has noticed that its transaction holds others up, and so [moves up](crate::precedence::Place::move_up).
    pub(super) holds_others_up: bool,
    pub(super) is_nested: bool,
    /// Whether the call has waited before.
    pub(super) has_waited: bool,
    pub(super) holds: Holds,
}

/// How long a call leaves a free key to another that may be unable to take it: the owner of a kept
/// place, or one that is queued ahead of a nested call.
const COURTESY_WAIT: Duration = Duration::from_millis(1);

/// How long a nested call waits before it first looks for a deadlock through a bare transaction.
const DEADLOCK_TIMEOUT: Duration = Duration::from_millis(50);

/// Lets a bare transaction be wounded while it is in a call that waits, which will notice.
struct Blocked(Arc<Record>);

impl Blocked {
    fn new(txn: &Arc<Record>) -> Self {
        txn.set_blocked(true);
        Self(Arc::clone(txn))
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        self.0.set_blocked(false);
    }
}

fn has_released(phase: Phase) -> bool {
    !phase.holds_writes()
}

/// Whether an outer transaction has committed or expired. It then holds nothing, so it is no party to
/// a nested one's wait.
fn has_ended(outer: &Record) -> bool {
    let phase = outer.phase();
    matches!(phase, Phase::Retained | Phase::Left | Phase::Expired)
}

impl<K: Key> Keys<K> {
    /// Repeats `try_access` until it is granted.
    pub(super) async fn acquire(
        &self,
        caller: &mut Caller<K>,
        wait: Wait,
        subject: Subject<'_>,
        mut try_access: impl FnMut(&mut Caller<K>, Progress) -> Result<Option<Obstacle>, Error>,
    ) -> Result<(), Error> {
        let wait = wait.in_call_of(&caller.record);
        let protection = caller.record.protection();
        let mut progress = Progress {
            stage: match wait.deadline {
                Deadline::Never => Stage::Spinning,
                deadline if deadline.has_passed() => Stage::GivingUp,
                _ => Stage::Queueing,
            },
            goes_first: protection.as_ref().is_some_and(|own| own.is_last_resort()),
            is_protected: protection.is_some(),
            holds_others_up: false,
            is_nested: caller.status.is_nested(),
            has_waited: false,
            holds: Holds::default(),
        };
        caller.record.forget_unqueued();
        let mut blocked = None;
        // Kept over the next try, so that a write that was held back precedes the next protection.
        let mut last_obstacle: Option<Obstacle> = None;
        loop {
            if progress.stage == Stage::Queueing && !caller.record.is_attempt() {
                blocked.get_or_insert_with(|| Blocked::new(&caller.record));
            }
            if caller.record.is_unqueued() {
                progress.goes_first = true;
                caller.record.forget_unqueued();
            }
            progress.holds_others_up |=
                progress.stage == Stage::Queueing && caller.record.holds_others_up();
            let outcome = try_access(caller, progress);
            let is_first = last_obstacle.take().is_none();
            match outcome {
                Ok(None) => return Ok(()),
                Ok(Some(obstacle)) => {
                    caller.status.waits += u64::from(is_first);
                    let obstacle = last_obstacle.insert(obstacle);
                    (self.wait(caller, obstacle, wait, subject, &mut progress)).await?;
                }
                Err(error) => {
                    let me = Arc::clone(&caller.record);
                    if !self.break_cycle(caller, &me, &error) {
                        return Err(error);
                    }
                }
            }
        }
    }

    /// Says whether `error` was a cycle that has now been broken without failing `txn`.
    fn break_cycle(&self, caller: &mut Caller<K>, txn: &Arc<Record>, error: &Error) -> bool {
        let enclosing = &caller.status.enclosing;
        let Some(released) =
            (error.cycle()).and_then(|cycle| self.core.break_cycle(txn, cycle, enclosing))
        else {
            return false;
        };
        caller.free(self, released);
        true
    }

    /// Waits for `obstacle` as far as the call's stage allows, and updates its `progress`.
    async fn wait(
        &self,
        caller: &mut Caller<K>,
        obstacle: &Obstacle,
        Wait { mode, deadline }: Wait,
        subject: Subject<'_>,
        progress: &mut Progress,
    ) -> Result<(), Error> {
        let Obstacle { txn, reason, .. } = obstacle;
        if caller.record.is_evicted() {
            return Err(self.core.eviction_of(&caller.record));
        }
        if progress.stage == Stage::Spinning {
            let hint = caller.record.waiting_for(txn);
            match reason {
                _ if !obstacle.is_next => false,
                Reason::Write => hint.wait_briefly(has_released),
                Reason::Read => hint.wait_briefly(|phase| !phase.is_open()),
                Reason::Load(token) | Reason::WaitingRange(token) => {
                    hint.wait_briefly(|_| !txn.is_loading(*token))
                }
                Reason::Queue(_) | Reason::Priority(_) | Reason::KeptPlace => false,
            };
            progress.stage = Stage::Queueing;
            return Ok(());
        }
        let is_courtesy = match reason {
            Reason::KeptPlace => true,
            Reason::Queue(_) | Reason::WaitingRange(_) => progress.is_nested,
            _ => false,
        };
        let blocks_enclosing = progress.is_nested && deadline == Deadline::Never && !is_courtesy;
        if blocks_enclosing {
            self.order_enclosing(caller, txn, subject)?;
        }
        let me = &*caller.record;
        tracing::trace!(target: "sgt", txn = me.id().0, holder = txn.id().0, "wait");
        let enclosing = caller.status.enclosing.iter();
        let blocked = enclosing.filter(|outer| blocks_enclosing && !has_ended(outer));
        let blocked = Vec::from_iter(blocked.chain([me]));
        let awaiting = obstacle.start_awaiting(&blocked);
        if me.is_unqueued() {
            return Ok(());
        }
        if progress.stage == Stage::GivingUp {
            // It still counts as waiting, because the engine may be about to ask again.
            awaiting.into_iter().for_each(Awaiting::outlast_the_call);
            return Err(txn.as_obstacle(deadline));
        }
        let _hint = me.waiting_for(txn);
        let (waiter, held_others_up) = (self.core.waiter(mode), progress.holds_others_up);
        let leaves_its_place = || me.is_unqueued() || (!held_others_up && me.holds_others_up());
        let wait_until = |deadline| obstacle.wait(waiter, &blocked, deadline, leaves_its_place);
        progress.has_waited = true;
        if let Reason::Priority(_) = reason {
            progress.holds.count_one();
        }
        if is_courtesy {
            progress.goes_first |= !wait_until(deadline.min(Deadline::after(COURTESY_WAIT))).await;
        } else if blocks_enclosing {
            // The holder may come to wait for a bare transaction of this thread, unseen by the graph.
            let mut timeout = DEADLOCK_TIMEOUT;
            while !wait_until(Deadline::after(timeout)).await {
                if txn.waits_for_a_bare_writer() {
                    return Err(Error::Nested);
                }
                timeout = timeout.saturating_mul(2);
            }
        } else if !wait_until(deadline).await {
            progress.stage = Stage::GivingUp;
        }
        Ok(())
    }

    /// The transactions around a nested one wait with it, so they too are ordered after `holder`.
    /// If that is a deadlock the outer one fails and runs again, and this one gets `Nested`.
    fn order_enclosing(
        &self,
        caller: &mut Caller<K>,
        holder: &Arc<Record>,
        (key, kind): Subject<'_>,
    ) -> Result<(), Error> {
        for outer in caller.status.enclosing.clone() {
            // A bare holder may belong to this thread, and a failed outer one has no edges.
            if outer.is(holder)
                || !holder.is_attempt()
                || matches!(outer.phase(), Phase::Failed | Phase::Wounded)
            {
                return Err(Error::Nested);
            }
            while !has_ended(&outer)
                && let Err(error) = self.core.follow(holder, &outer, kind, key)
            {
                if self.break_cycle(caller, &outer, &error) {
                    continue;
                }
                if let Error::Conflict(cycle) = error {
                    let released = self.core.wound(&outer, || cycle);
                    caller.free(self, released.unwrap_or_default());
                }
                return Err(Error::Nested);
            }
        }
        Ok(())
    }

    /// Holds an attempt's commit back if it follows a protected transaction, as it does after giving
    /// up a wait for one. Once committed, it could not be wounded to break that one's cycle.
    pub(super) async fn wait_for_protected_predecessor(
        &self,
        me: &Arc<Record>,
        wait: Wait,
    ) -> Result<(), Error> {
        let mut holds = Holds::default();
        while me.was_latched()
            && me.is_attempt()
            && let Some((earlier, held)) = me.protected_predecessor(holds)
        {
            holds.count_one();
            tracing::trace!(target: "sgt", txn = me.id().0, holder = earlier.id().0, "wait");
            let Wait { mode, deadline } = wait.in_call_of(me);
            let obstacle = Reason::Priority(held).of(&earlier);
            let _awaiting = obstacle.start_awaiting(&[me]);
            if !(obstacle.wait(self.core.waiter(mode), &[me], deadline, || false)).await {
                return Err(earlier.as_obstacle(deadline));
            }
        }
        Ok(())
    }
}
