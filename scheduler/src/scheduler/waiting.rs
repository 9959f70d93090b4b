//! Repeating an access until it is granted, and waiting for what is in its way.
//!
//! An access is ordered after a transaction before it waits for that one, so a deadlock is a cycle.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use super::keys::{Caller, Keys};
use crate::precedence::{HeldBack, LoadToken, Phase, Record};
use crate::wait::Deadline;
use crate::{EdgeKind, Error, Key};

/// Why an access cannot be granted yet.
pub(super) struct Obstacle {
    pub(super) txn: Arc<Record>,
    pub(super) reason: Reason,
}

pub(super) enum Reason {
    /// It has an uncommitted write in the way.
    Write,
    /// It is loading the key.
    Load(LoadToken),
    /// Its call was waiting first.
    Queue(LoadToken),
    /// It has read the key, and has priority.
    Priority(HeldBack),
    /// The key is kept for its next call.
    KeptPlace,
}

impl Reason {
    pub(super) fn of(self, txn: &Arc<Record>) -> Obstacle {
        let txn = Arc::clone(txn);
        Obstacle { txn, reason: self }
    }
}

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
    /// Whether it passes those who wait. A protected transaction does, and so does one whose place
    /// in a queue was part of a cycle.
    pub(super) goes_first: bool,
    pub(super) is_nested: bool,
    /// Whether the call has waited before.
    pub(super) has_waited: bool,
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
    /// Repeats `try_access` until it is granted. `subject` is what it would wait for, and how.
    pub(super) fn acquire(
        &self,
        caller: &mut Caller<K>,
        deadline: Deadline,
        subject: (&dyn Debug, EdgeKind),
        mut try_access: impl FnMut(&mut Caller<K>, Progress) -> Result<Option<Obstacle>, Error>,
    ) -> Result<(), Error> {
        let mut progress = Progress {
            stage: match deadline {
                Deadline::Never => Stage::Spinning,
                _ if deadline.has_passed() => Stage::GivingUp,
                _ => Stage::Queueing,
            },
            goes_first: caller.record.is_protected(),
            is_nested: caller.status.is_nested(),
            has_waited: false,
        };
        caller.record.forget_unqueued();
        let mut blocked = None;
        // Kept over the next try, so that a write that was held back precedes the next protection.
        let mut last_obstacle = None;
        loop {
            if progress.stage == Stage::Queueing && !caller.record.is_attempt() {
                blocked.get_or_insert_with(|| Blocked::new(&caller.record));
            }
            if caller.record.is_unqueued() {
                progress.goes_first = true;
                caller.record.forget_unqueued();
            }
            let outcome = try_access(caller, progress);
            let is_first = last_obstacle.take().is_none();
            match outcome {
                Ok(None) => return Ok(()),
                Ok(Some(obstacle)) => {
                    caller.status.waits += u64::from(is_first);
                    self.wait(
                        caller,
                        last_obstacle.insert(obstacle),
                        deadline,
                        subject,
                        &mut progress,
                    )?;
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
    fn wait(
        &self,
        caller: &mut Caller<K>,
        obstacle: &Obstacle,
        deadline: Deadline,
        subject: (&dyn Debug, EdgeKind),
        progress: &mut Progress,
    ) -> Result<(), Error> {
        let Obstacle { txn, reason } = obstacle;
        if caller.record.is_evicted() {
            return Err(self.core.eviction_of(&caller.record));
        }
        if progress.stage == Stage::Spinning {
            let hint = caller.record.waiting_for(txn);
            match reason {
                Reason::Write => hint.wait_briefly(has_released),
                Reason::Load(token) | Reason::Queue(token) => {
                    hint.wait_briefly(|_| !txn.is_loading(*token))
                }
                Reason::Priority(_) | Reason::KeptPlace => false,
            };
            progress.stage = Stage::Queueing;
            return Ok(());
        }
        let is_courtesy = match reason {
            Reason::KeptPlace => true,
            Reason::Queue(_) => progress.is_nested,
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
        let waiters = Vec::from_iter(blocked.chain([me]));
        let set_awaiting = |holder| {
            waiters
                .iter()
                .for_each(|waiter| waiter.set_awaiting(holder))
        };
        set_awaiting(Some(txn));
        if progress.stage == Stage::GivingUp {
            // It still counts as waiting, because the engine may be about to ask again.
            return Err(txn.as_obstacle(deadline));
        }
        let _hint = me.waiting_for(txn);
        let wait_until = |deadline| match reason {
            Reason::Write => txn.wait(&waiters, deadline, has_released),
            Reason::Load(token) | Reason::Queue(token) => {
                txn.wait_for_load(&waiters, deadline, *token)
            }
            Reason::Priority(held) => txn.wait_while_protected(held.by(), &waiters, deadline),
            Reason::KeptPlace => txn.wait(&waiters, deadline, |phase| !phase.is_open()),
        };
        progress.has_waited = true;
        if is_courtesy {
            progress.goes_first |= !wait_until(deadline.min(Deadline::after(COURTESY_WAIT)));
        } else if blocks_enclosing {
            // The holder may come to wait for a bare transaction of this thread, unseen by the graph.
            let mut timeout = DEADLOCK_TIMEOUT;
            while !wait_until(Deadline::after(timeout)) {
                if txn.waits_for_a_bare_writer() {
                    set_awaiting(None);
                    return Err(Error::Nested);
                }
                timeout = timeout.saturating_mul(2);
            }
        } else if !wait_until(deadline) {
            progress.stage = Stage::GivingUp;
        }
        set_awaiting(None);
        Ok(())
    }

    /// The transactions around a nested one wait with it, so they too are ordered after `holder`.
    /// If that is a deadlock the outer one fails and runs again, and this one gets `Nested`.
    fn order_enclosing(
        &self,
        caller: &mut Caller<K>,
        holder: &Arc<Record>,
        (key, kind): (&dyn Debug, EdgeKind),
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
    pub(super) fn wait_for_protected_predecessor(&self, caller: &Caller<K>) {
        let me = &*caller.record;
        if me.was_latched()
            && me.is_attempt()
            && let Some((earlier, held)) = me.protected_predecessor()
        {
            tracing::trace!(target: "sgt", txn = me.id().0, holder = earlier.id().0, "wait");
            earlier.wait_while_protected(held.by(), &[me], Deadline::Never);
        }
    }
}
