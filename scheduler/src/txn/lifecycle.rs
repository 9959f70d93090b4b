//! A transaction's life from its owner's side: begin, fail, end. Every front end's
//! transaction wraps a [`Txn`].

use std::fmt;
use std::mem;
use std::sync::Arc;

use super::cleanup::Cleanup;
use super::pool::{LocalPool, TxnSlot};
use super::{FailedAttempt, Status, nesting};
use crate::precedence::{
    Added, Committed, Core, Kind, Phase, Record, RecordHandle, Released, Stamp, TouchedKeys,
};
use crate::raw::KnownSend;
use crate::wait::{WaitMode, spin};
use crate::{Error, MODELLED, TxnId};

/// The data that a core's transactions conflict over.
pub(crate) trait FrontEnd: Send + Sync + Sized + 'static {
    /// Everything that one transaction has touched.
    type Footprint: Default + Send + Sync + 'static;

    /// What it keeps in one generation of [stamps](Core::add_stamps).
    type Stamps: Default + Send + 'static;

    /// Whether a thread's reads can wait for the writes that an earlier protection is expected to make.
    const READS_CAN_WAIT: bool;

    fn core(&self) -> &Core;

    /// The keys that a transaction has touched, or was about to when it failed. It runs none of the user's code.
    fn touched(&self, record: &Record, footprint: &Self::Footprint) -> TouchedKeys;

    /// How many keys a transaction has touched, if it can fail for having read them.
    fn keys(_footprint: &Self::Footprint) -> usize {
        0
    }

    /// Lets scans skip the writes of a commit that is retained, now that the clock has ticked for it. It
    /// only saves time, so the user's code may panic in it.
    fn note_retained(&self, record: &Record, footprint: &mut Self::Footprint);

    /// Moves out what a retained transaction has to keep, with about how many bytes that holds on to.
    fn take_retained(footprint: &mut Self::Footprint) -> (Self::Footprint, usize);

    /// Removes the marks of a transaction that has left the graph, and empties its footprint. It puts `stamp` in their
    /// place, unless that is `NONE`.
    ///
    /// A mark of such a transaction means the same as its stamp, so this only frees memory. If the user's code
    /// panics it is called again, so it marks each item as done before working on it.
    fn release(
        &self,
        record: &mut RecordHandle,
        footprint: &mut Self::Footprint,
        stamp: Stamp,
    ) -> Added;

    /// Empties a generation whose stamps have died. It too is called again after a panic.
    fn sweep(&self, stamps: &mut Self::Stamps);
}

/// A transaction's private state, reused by the next one on its pool.
pub(crate) struct Workspace<F: FrontEnd> {
    pub(crate) record: RecordHandle,
    pub(crate) footprint: F::Footprint,
    pub(crate) status: Status,
}

/// Whether a commit may wait for other transactions once it is past its commit point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pause {
    Never,
    IfAttempt,
}

impl From<WaitMode> for Pause {
    /// A task never pauses, because those that it would wait for may need its thread.
    fn from(mode: WaitMode) -> Self {
        match mode {
            WaitMode::Thread => Self::IfAttempt,
            WaitMode::Task => Self::Never,
        }
    }
}

pub(crate) struct Txn<F: FrontEnd> {
    /// Taken when the transaction ends.
    slot: KnownSend<Option<Box<TxnSlot<F>>>>,
}

impl<F: FrontEnd> Txn<F> {
    #[inline(always)]
    pub(crate) fn begin(pool: &Arc<LocalPool<F>>, kind: Kind) -> Self {
        let core = pool.front.core();
        if !MODELLED && kind == Kind::Attempt && core.clock.has_vertex() {
            pool.give_way_after_a_tick();
        }
        let (slot, id) = pool.take_slot();
        core.begin(&slot.workspace.record, id, kind);
        let slot = KnownSend::new(Some(slot));
        let mut txn = Self { slot };
        tracing::trace!(target: "sgt", txn = id.0, "begin");
        if core.is_overloaded() || nesting::is_in_any_closure() {
            let (front, workspace) = txn.parts();
            workspace.admit(front);
        }
        txn
    }

    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&F, &mut Workspace<F>) {
        let slot = self.slot.as_mut().expect("present until it ends");
        (&slot.pool.front, &mut slot.workspace)
    }

    #[inline(always)]
    pub(crate) fn workspace(&self) -> &Workspace<F> {
        &self.slot.as_ref().expect("present until it ends").workspace
    }

    #[inline]
    pub(crate) fn id(&self) -> TxnId {
        self.workspace().record.id()
    }

    /// It can be asked after [`Self::end_on`] too, which only a committed transaction gets to.
    #[inline]
    pub(crate) fn has_committed(&self) -> bool {
        (self.slot.as_ref()).is_none_or(|slot| slot.workspace.status.committed)
    }

    pub(crate) fn set_label(&mut self, label: Arc<str>) {
        self.workspace().record.set_label(label);
    }

    /// Runs one call of the transaction: see [`Workspace::step`].
    #[inline]
    pub(crate) fn step<R>(
        &mut self,
        call: impl FnOnce(&F, &mut Workspace<F>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (front, workspace) = self.parts();
        workspace.step(front, |workspace| call(front, workspace))
    }

    /// What follows [`Core::commit_uncontended`]. No latch may be held.
    #[inline(always)]
    pub(crate) fn finish_uncontended(&mut self) {
        let (front, workspace) = self.parts();
        workspace.status.committed = true;
        let mut cleanup = Cleanup::new(front);
        cleanup.release_own(&mut workspace.record, &mut workspace.footprint);
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// What follows [`Core::commit`]. No latch may be held.
    pub(crate) fn finish_commit(&mut self, (place, released): (Committed, Released), pause: Pause) {
        let TxnSlot {
            pool, workspace, ..
        } = &mut **self.slot.as_mut().expect("present until it ends");
        let front = &*pool.front;
        workspace.status.committed = true;
        workspace.status.give_up_priority();
        let mut cleanup = Cleanup::new(front);
        cleanup.free(mem::take(&mut workspace.status.released));
        cleanup.free(released);
        if let Committed::Retained = place {
            if pause == Pause::IfAttempt {
                workspace.wait_to_leave();
            }
            front
                .core()
                .tick(&workspace.record, || pool.take_unused_ids());
            cleanup.retain(&mut workspace.record, &mut workspace.footprint);
        } else {
            cleanup.release_own(&mut workspace.record, &mut workspace.footprint);
        }
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// If a committed transaction came from `pool`, which must be borrowed from its `Pools`, this ends it without
    /// cloning the pool's `Arc` or latching it. It can only be dropped afterwards.
    #[inline(always)]
    pub(crate) fn end_on(&mut self, pool: &Arc<LocalPool<F>>) {
        if let Some(mut slot) = self.slot.take_if(|slot| Arc::ptr_eq(&slot.pool, pool)) {
            match slot.workspace.reuse_if_uncontended() {
                true => pool.return_committed(slot),
                false => clear_and_end(slot, pool),
            }
        }
    }
}

impl<F: FrontEnd> Workspace<F> {
    /// Whether no call has failed, so that a fast path may be tried. Check for eviction after it.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.status.failure.is_none()
    }

    pub(crate) fn as_failed_attempt(&self, front: &F) -> FailedAttempt {
        FailedAttempt {
            length: self.status.elapsed(&self.record),
            keys: F::keys(&self.footprint),
            touched: front.touched(&self.record, &self.footprint),
        }
    }

    /// Readies it for the next transaction, if this one committed and left nothing to clear.
    #[inline(always)]
    fn reuse_if_uncontended(&mut self) -> bool {
        let Self { record, status, .. } = self;
        let is_clear = status.committed
            && status.failure.is_none()
            && status.attempt.is_none()
            && status.waits == 0
            && !record.was_latched()
            && !record.is_shared();
        if is_clear {
            record.reclaim();
            status.committed = false;
        }
        is_clear
    }

    #[cold]
    fn admit(&mut self, front: &F) {
        let core = front.core();
        if nesting::is_in_any_closure() {
            self.status.enclosing = nesting::enclosing(core);
        }
        if self.status.is_nested() {
            let outer = self.status.enclosing.iter();
            (self.record).set_nested_in(outer.clone().map(|outer| outer.id()).collect());
            if let Some(protection) = outer.rev().find_map(|outer| outer.protection()) {
                self.record.protect(protection);
            }
        }
        if let Err(error) = core.check_overload() {
            self.fail(front, error);
        }
    }

    /// Runs one call, unless an earlier one failed. If this one fails for good, or the transaction
    /// turns out to have been evicted, the transaction leaves the graph.
    ///
    /// Eviction is checked after the call: what it read counts only if the transaction was still in
    /// the graph.
    #[inline]
    pub(crate) fn step<R>(
        &mut self,
        front: &F,
        call: impl FnOnce(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.start_step()?;
        let outcome = call(self);
        self.finish_step(front, outcome)
    }

    /// The start of [`Self::step`], for a call that awaits.
    #[inline(always)]
    pub(crate) fn start_step(&self) -> Result<(), Error> {
        match &self.status.failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    /// The end of [`Self::step`], for a call that awaits.
    #[inline(always)]
    pub(crate) fn finish_step<R>(
        &mut self,
        front: &F,
        outcome: Result<R, Error>,
    ) -> Result<R, Error> {
        match outcome {
            Ok(result) if !self.record.is_evicted() => Ok(result),
            outcome => Err(self.handle_error(front, outcome.err())),
        }
    }

    /// The end of [`Self::step`], for a fast path that has succeeded.
    #[inline(always)]
    pub(crate) fn check_eviction(&mut self, front: &F) -> Result<(), Error> {
        if self.record.is_evicted() {
            return Err(self.handle_error(front, None));
        }
        Ok(())
    }

    /// Frees what this transaction's call has released of another's. No latch may be held.
    pub(crate) fn free(&self, front: &F, released: Released) {
        let mut cleanup = Cleanup::new(front);
        cleanup.free_for_another(released);
        cleanup.finish();
    }

    /// Gives the open predecessors of a retained attempt a moment to end, which spares the clock a tick. They are usually
    /// about to fail. It does not yield: until it has ticked, every commit on its keys is retained too.
    fn wait_to_leave(&self) {
        if self.record.is_attempt() && !self.status.is_nested() && self.record.follows_open() {
            let has_left = || (self.record.phase() != Phase::Retained).then_some(());
            spin::for_reader(WaitMode::Thread, has_left);
        }
    }

    #[cold]
    fn handle_error(&mut self, front: &F, error: Option<Error>) -> Error {
        let error = match error {
            Some(error) if !self.record.is_evicted() => error,
            _ => front.core().eviction_of(&self.record),
        };
        if let Error::Conflict(_) | Error::Expired { .. } | Error::Nested | Error::Refused { .. } =
            error
        {
            self.fail(front, error.clone());
        }
        error
    }

    #[cold]
    fn fail(&mut self, front: &F, error: Error) {
        self.status.failure = Some(error.clone());
        self.status.give_up_priority();
        if let Some(cycle) = error.cycle() {
            self.record.set_fatal_cycle(cycle.clone());
        }
        if let Some(report) =
            (self.status.attempt.as_ref()).and_then(|attempt| attempt.report.as_ref())
            && error.is_retryable()
        {
            let failed = self.as_failed_attempt(front);
            *report.lock() = Some(failed);
        }
        let mut cleanup = Cleanup::new(front);
        cleanup.free(mem::take(&mut self.status.released));
        cleanup.free(front.core().withdraw(&self.record, Phase::Failed));
        tracing::debug!(target: "sgt", txn = self.record.id().0, %error, "failed");
        cleanup.finish();
    }
}

impl<F: FrontEnd> Drop for Txn<F> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(slot) = self.slot.take() {
            end_anywhere(slot);
        }
    }
}

#[inline(never)]
fn end_anywhere<F: FrontEnd>(mut slot: Box<TxnSlot<F>>) {
    let pool = Arc::clone(&slot.pool);
    match slot.workspace.reuse_if_uncontended() {
        true => pool.return_slot(slot, true, 0),
        false => clear_and_end(slot, &pool),
    }
}

#[cold]
fn clear_and_end<F: FrontEnd>(mut slot: Box<TxnSlot<F>>, pool: &LocalPool<F>) {
    let workspace = &mut slot.workspace;
    let record = &mut workspace.record;
    let mut status = mem::take(&mut workspace.status);
    status.give_up_priority();
    let mut cleanup = Cleanup::new(&*pool.front);
    cleanup.free(mem::take(&mut status.released));
    if !status.committed {
        cleanup.abort(record, &mut workspace.footprint);
    }
    let has_stalled = record.has_stalled();
    slot.renew_record();
    pool.return_slot(slot, status.committed, status.waits);
    cleanup.finish();
    // A long wait suggests that threads outnumber cores. This one now holds nothing, so it lets those
    // that hold keys finish, instead of beginning a transaction that would wait for them too.
    if has_stalled {
        spin::give_way(|| false);
    }
}

impl<F: FrontEnd> fmt::Debug for Txn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.workspace().record.name(), f)
    }
}
