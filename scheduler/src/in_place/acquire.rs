//! Repeating an access until it is granted, and waiting for what is in its way.
//!
//! An access is ordered after a key's holder before it waits for that holder, so a deadlock is a
//! cycle, which the graph refuses. A place in a queue is no edge. So if a deadlock runs through a
//! queue, its members there are told to pass the queue, and then ask for their edges.

use super::obstacle::{Obstacle, ObstacleKind, Wait, has_released};
use super::state::{Caller, InPlace};
use super::wounding::{Blocked, break_cycle, follow, wound};
use crate::contention::{Stopwatch, WaitCause};
use crate::precedence::{Phase, Record};
use crate::progress::{Awaiting, Holds};
use crate::tuning::{COURTESY_WAIT, DEADLOCK_TIMEOUT};
use std::fmt::Debug;
use std::sync::Arc;

use crate::wait::Deadline;
use crate::{EdgeKind, Error, Key};

/// The key or range of an access, and the kind of edge that it gets from a writer there. A nested
/// call needs these to order its enclosing transactions after that writer.
pub(super) type Subject<'k> = (&'k (dyn Debug + Sync), EdgeKind);

/// What a try at an access does if it meets an obstacle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// Spin briefly without joining the queue or following the holder, in the hope that this is
    /// enough. A call with no deadline starts here.
    Spinning,
    /// Join the key's queue, and wait.
    Queueing,
    /// Return an error, because the deadline has passed.
    GivingUp,
}

/// The state of one call, which it carries from each try to the next.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub(super) stage: Stage,
    /// True if the call passes all the waiters. A last resort does. So does a call whose place in a
    /// queue was part of a deadlock, or whose [`COURTESY_WAIT`] has run out.
    pub(super) goes_first: bool,
    /// True if the transaction has priority. Unless it is a last resort, the call only [moves
    /// up](crate::progress::Place::move_up). If every priority went first, an unbroken run of them
    /// would keep the other waiters out.
    pub(super) has_priority: bool,
    /// True once the call has noticed that others wait for a key that its transaction has written.
    /// The call then moves up too, so that one long queue does not stall those other keys.
    pub(super) holds_others_up: bool,
    pub(super) is_nested: bool,
    /// True once the call has waited, not counting its first spin.
    pub(super) has_waited: bool,
    /// How often priorities have held this call back.
    pub(super) holds: Holds,
}

/// True if an enclosing transaction has committed or expired. It then holds no keys, so a nested
/// transaction's wait does not involve it.
fn has_ended(outer: &Record) -> bool {
    let phase = outer.phase();
    matches!(phase, Phase::Retained | Phase::Left | Phase::Expired)
}

impl<K: Key> InPlace<K> {
    /// Calls `try_access` until that grants the access by returning `Ok(None)`, and waits for each
    /// obstacle in between. A cycle fails the call, unless the caller has priority and can
    /// [wound](super::wounding) another member.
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
        // The obstacle stays alive during the next try. If it is a `HeldBack`, a later priority
        // that waits for held-back writers to drain then lets this write go first.
        let mut last_obstacle: Option<Obstacle> = None;
        let mut stopwatch = None;
        let outcome = loop {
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
                Ok(None) => break Ok(()),
                Ok(Some(obstacle)) => {
                    caller.status.waits += u64::from(is_first);
                    let obstacle = last_obstacle.insert(obstacle);
                    let timed = (wait, subject, &mut stopwatch);
                    if let Err(error) = self.wait(caller, obstacle, timed, &mut progress).await {
                        break Err(error);
                    }
                }
                Err(error) => {
                    let me = Arc::clone(&caller.record);
                    if !self.break_cycle(caller, &me, &error) {
                        break Err(error);
                    }
                }
            }
        };
        (stopwatch.into_iter()).for_each(|stopwatch| caller.status.costs.stop(stopwatch));
        outcome
    }

    /// If `error` is a cycle that `txn` would close, tries to break it by wounding another member.
    /// Returns true if `txn` can now ask for its edge again.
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

    /// Waits for `obstacle` as far as the call's stage allows, and updates its `progress`. `Ok`
    /// means only that the caller should try the access again.
    async fn wait(
        &self,
        caller: &mut Caller<K>,
        obstacle: &Obstacle,
        (Wait { mode, deadline }, subject, stopwatch): (Wait, Subject<'_>, &mut Option<Stopwatch>),
        progress: &mut Progress,
    ) -> Result<(), Error> {
        let Obstacle { txn, kind, .. } = obstacle;
        if caller.record.is_evicted() {
            return Err(caller.record.eviction());
        }
        let cause = match kind {
            ObstacleKind::Priority(_) => WaitCause::Priority,
            _ => WaitCause::Access,
        };
        let stopwatch = stopwatch
            .get_or_insert_with(|| Stopwatch::start(cause, &caller.record, txn, subject.0));
        if progress.stage == Stage::Spinning {
            let me = &caller.record;
            match kind {
                _ if !obstacle.is_next => {}
                ObstacleKind::Write => txn.spin_for(me, || has_released(txn.phase())),
                ObstacleKind::Read => txn.spin_for(me, || !txn.phase().is_open()),
                ObstacleKind::Load(token) | ObstacleKind::WaitingRange(token) => {
                    txn.spin_for(me, || !txn.is_loading(*token));
                }
                ObstacleKind::Queue(_) | ObstacleKind::Priority(_) | ObstacleKind::KeptPlace => {}
            }
            progress.stage = Stage::Queueing;
            return Ok(());
        }
        // These waits leave the key to a call that may be unable to take it, so they last only for
        // `COURTESY_WAIT`.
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
        stopwatch.announce(txn);
        let enclosing = caller.status.enclosing.iter();
        let blocked = enclosing.filter(|outer| blocks_enclosing && !has_ended(outer));
        let blocked = Vec::from_iter(blocked.chain([me]));
        let awaiting = obstacle.start_awaiting(&blocked);
        if me.is_interrupted() {
            return Ok(());
        }
        if progress.stage == Stage::GivingUp {
            // The transaction goes on counting as a waiter, because the engine may be about to ask
            // again.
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
            // The holder may come to wait for a bare transaction that belongs to this thread. The
            // graph cannot see that deadlock, so look for it at growing intervals.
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

    /// Orders the transactions that enclose a nested one after `holder`, because they wait whenever
    /// it does. If that closes a cycle, the enclosing transaction is wounded so that it runs again,
    /// and the nested call gets [`Error::Nested`].
    fn order_enclosing(
        &self,
        caller: &mut Caller<K>,
        holder: &Arc<Record>,
        (key, kind): Subject<'_>,
    ) -> Result<(), Error> {
        for outer in caller.status.enclosing.clone() {
            // Refuse a wait that might never end, and that the graph could not judge. A bare holder
            // may belong to this very thread. An enclosing transaction that has failed keeps its
            // keys, but has no edges to show a deadlock.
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
