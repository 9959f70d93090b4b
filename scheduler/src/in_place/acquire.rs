//! Repeating an access until it is granted, and waiting for what is in its way.
//!
//! An access is ordered after a holder before it waits for that one, so a deadlock is a cycle. If the deadlock runs
//! through a queue, its waiters there first pass the queue.

use super::obstacle::{Obstacle, ObstacleKind, Wait, has_released};
use super::state::{Caller, InPlace};
use super::wounding::{Blocked, break_cycle, follow, wound};
use crate::precedence::{Phase, Record};
use crate::progress::{Awaiting, Holds};
use crate::tuning::{COURTESY_WAIT, DEADLOCK_TIMEOUT};
use crate::wait::spin;
use std::fmt::Debug;
use std::sync::Arc;

use crate::wait::Deadline;
use crate::{EdgeKind, Error, Key};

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
    pub(super) has_priority: bool,
    /// Whether it has noticed that its transaction holds others up, and so [moves up](crate::precedence::Place::move_up).
    pub(super) holds_others_up: bool,
    pub(super) is_nested: bool,
    /// Whether the call has waited before.
    pub(super) has_waited: bool,
    pub(super) holds: Holds,
}

/// Whether an outer transaction has committed or expired. It then holds nothing, so it is no party to
/// a nested one's wait.
fn has_ended(outer: &Record) -> bool {
    let phase = outer.phase();
    matches!(phase, Phase::Retained | Phase::Left | Phase::Expired)
}

impl<K: Key> InPlace<K> {
    /// Repeats `try_access` until it is granted.
    pub(super) async fn acquire(
        &self,
        caller: &mut Caller<K>,
        wait: Wait,
        subject: Subject<'_>,
        mut try_access: impl FnMut(&mut Caller<K>, Progress) -> Result<Option<Obstacle>, Error>,
    ) -> Result<(), Error> {
        let wait = wait.in_call_of(&caller.record);
        let priority = caller.record.priority();
        let mut progress = Progress {
            stage: match wait.deadline {
                Deadline::Never => Stage::Spinning,
                deadline if deadline.has_passed() => Stage::GivingUp,
                _ => Stage::Queueing,
            },
            goes_first: priority.as_ref().is_some_and(|own| own.is_last_resort()),
            has_priority: priority.is_some(),
            holds_others_up: false,
            is_nested: caller.status.is_nested(),
            has_waited: false,
            holds: Holds::default(),
        };
        caller.record.clear_interrupt();
        let mut blocked = None;
        // Kept over the next try, so that a write that was held back precedes the next protection.
        let mut last_obstacle: Option<Obstacle> = None;
        loop {
            if progress.stage == Stage::Queueing && !caller.record.is_attempt() {
                blocked.get_or_insert_with(|| Blocked::new(&caller.record));
            }
            if caller.record.is_interrupted() {
                progress.goes_first = true;
                caller.record.clear_interrupt();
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
            (error.cycle()).and_then(|cycle| break_cycle(&self.core, txn, cycle, enclosing))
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
        let Obstacle { txn, kind, .. } = obstacle;
        if caller.record.is_evicted() {
            return Err(caller.record.eviction());
        }
        if progress.stage == Stage::Spinning {
            match kind {
                _ if !obstacle.is_next => false,
                ObstacleKind::Write => spin::briefly(|| has_released(txn.phase())),
                ObstacleKind::Load(token) | ObstacleKind::WaitingRange(token) => {
                    spin::briefly(|| !txn.is_loading(*token))
                }
                ObstacleKind::Queue(_) | ObstacleKind::Priority(_) | ObstacleKind::KeptPlace => {
                    false
                }
            };
            progress.stage = Stage::Queueing;
            return Ok(());
        }
        let is_courtesy = match kind {
            ObstacleKind::KeptPlace => true,
            ObstacleKind::Queue(_) | ObstacleKind::WaitingRange(_) => progress.is_nested,
            _ => false,
        };
        let blocks_enclosing = progress.is_nested && deadline == Deadline::Never && !is_courtesy;
        if blocks_enclosing {
            self.order_enclosing(caller, txn, subject)?;
        }
        let me = &caller.record;
        tracing::trace!(target: "sgt", txn = me.id().0, holder = txn.id().0, "wait");
        let enclosing = caller.status.enclosing.iter();
        let blocked = enclosing.filter(|outer| blocks_enclosing && !has_ended(outer));
        let blocked = Vec::from_iter(blocked.chain([me]));
        let awaiting = obstacle.start_awaiting(&blocked);
        if me.is_interrupted() {
            return Ok(());
        }
        if progress.stage == Stage::GivingUp {
            // It still counts as waiting, because the engine may be about to ask again.
            awaiting.into_iter().for_each(Awaiting::outlast_the_call);
            return Err(txn.as_obstacle(deadline));
        }
        let (waiter, held_others_up) = (self.timer.waiter(mode), progress.holds_others_up);
        let leaves_its_place = || me.is_interrupted() || (!held_others_up && me.holds_others_up());
        let wait_until = |deadline| obstacle.wait(waiter, &blocked, deadline, leaves_its_place);
        progress.has_waited = true;
        if let ObstacleKind::Priority(_) = kind {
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
                && let Err(error) = follow(&self.core, holder, &outer, kind, key)
            {
                if self.break_cycle(caller, &outer, &error) {
                    continue;
                }
                if let Error::Conflict(cycle) = error {
                    let released = wound(&self.core, &outer, || cycle);
                    caller.free(self, released.unwrap_or_default());
                }
                return Err(Error::Nested);
            }
        }
        Ok(())
    }
}
