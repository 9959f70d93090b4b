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
    /// It is loading the key, or is ahead in the queue for it.
    Call(LoadToken),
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

/// One try at an access.
#[derive(Clone, Copy)]
pub(super) struct Try {
    pub(super) stage: Stage,
    /// Whether it passes those who wait. A protected transaction does, and so does a nested one, for
    /// whose outer transaction they may be waiting.
    pub(super) goes_first: bool,
    /// Whether the call has waited before.
    pub(super) has_waited: bool,
}

/// How long a call waits for a kept place's owner, which may be on the same thread.
const KEPT_PLACE_WAIT: Duration = Duration::from_millis(1);

/// Lets a bare transaction be wounded while it is in a call that waits, which will notice.
struct Blocked(Arc<Record>);

impl Blocked {
    fn new(txn: &Arc<Record>) -> Self {
        txn.set_may_be_wounded(true);
        Self(Arc::clone(txn))
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        self.0.set_may_be_wounded(false);
    }
}

fn has_released(phase: Phase) -> bool {
    !phase.holds_writes()
}

impl<K: Key> Keys<K> {
    /// Repeats `try_access` until it is granted. `subject` is what it would wait for, and how.
    pub(super) fn acquire(
        &self,
        caller: &mut Caller<K>,
        deadline: Deadline,
        subject: (&dyn Debug, EdgeKind),
        mut try_access: impl FnMut(&mut Caller<K>, Try) -> Result<Option<Obstacle>, Error>,
    ) -> Result<(), Error> {
        let mut this = Try {
            stage: match deadline {
                Deadline::Never => Stage::Spinning,
                _ if deadline.has_passed() => Stage::GivingUp,
                _ => Stage::Queueing,
            },
            goes_first: caller.status.is_nested() || caller.record.is_protected(),
            has_waited: false,
        };
        let mut blocked = None;
        // Kept over the next try, so that a write that was held back precedes the next protection.
        let mut last_obstacle = None;
        loop {
            if this.stage == Stage::Queueing && !caller.record.is_attempt() {
                blocked.get_or_insert_with(|| Blocked::new(&caller.record));
            }
            let outcome = try_access(caller, this);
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
                        &mut this,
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

    /// If `error` is a cycle that the protected `txn` would close, fails another of its members.
    fn break_cycle(&self, caller: &mut Caller<K>, txn: &Arc<Record>, error: &Error) -> bool {
        let cycle = error.cycle().filter(|_| txn.is_protected());
        let Some(released) = cycle.and_then(|cycle| self.core.break_cycle(txn, cycle)) else {
            return false;
        };
        caller.free(self, released);
        true
    }

    /// Waits for `obstacle` as far as `this` try's stage allows, and moves it to the next stage.
    fn wait(
        &self,
        caller: &mut Caller<K>,
        obstacle: &Obstacle,
        deadline: Deadline,
        subject: (&dyn Debug, EdgeKind),
        this: &mut Try,
    ) -> Result<(), Error> {
        let Obstacle { txn, reason } = obstacle;
        if caller.record.is_evicted() {
            return Err(self.core.eviction_of(&caller.record));
        }
        if this.stage == Stage::Spinning {
            let hint = caller.record.waiting_for(txn);
            match reason {
                Reason::Write => hint.wait_briefly(has_released),
                Reason::Call(token) => hint.wait_briefly(|_| !txn.is_loading(*token)),
                Reason::Priority(_) | Reason::KeptPlace => false,
            };
            this.stage = Stage::Queueing;
            return Ok(());
        }
        let blocks_enclosing = caller.status.is_nested() && deadline == Deadline::Never;
        if blocks_enclosing {
            self.order_enclosing(caller, txn, subject)?;
        }
        let me = &*caller.record;
        tracing::trace!(target: "sgt", txn = me.id().0, holder = txn.id().0, "wait");
        if this.stage == Stage::GivingUp {
            return Err(txn.as_obstacle(deadline));
        }
        let enclosing = caller.status.enclosing.iter().filter(|_| blocks_enclosing);
        let waiters = Vec::from_iter(enclosing.chain([me]));
        let _hint = me.waiting_for(txn);
        let is_in_time = match reason {
            Reason::Write => txn.wait(&waiters, deadline, has_released),
            Reason::Call(token) => txn.wait_for_load(&waiters, deadline, *token),
            Reason::Priority(held) => txn.wait_while_protected(held.by(), &waiters, deadline),
            Reason::KeptPlace => {
                let deadline = deadline.min(Deadline::after(KEPT_PLACE_WAIT));
                txn.wait(&waiters, deadline, |phase| !phase.is_open());
                true
            }
        };
        if !is_in_time {
            this.stage = Stage::GivingUp;
        }
        this.has_waited = true;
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
            if outer.is(holder) || !holder.is_attempt() || !outer.phase().is_open() {
                return Err(Error::Nested);
            }
            while let Err(error) = self.core.follow(holder, &outer, kind, key) {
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
        if me.is_attempt()
            && let Some(earlier) = me.protected_predecessor()
            && let Some(held) = earlier.hold_back(me)
        {
            tracing::trace!(target: "sgt", txn = me.id().0, holder = earlier.id().0, "wait");
            earlier.wait_while_protected(held.by(), &[me], Deadline::Never);
        }
    }
}
