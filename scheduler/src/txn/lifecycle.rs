//! A transaction's life from its owner's side: begin, fail, end. Every front end's
//! transaction wraps a [`Txn`].

use std::fmt;
use std::mem;
use std::sync::Arc;

use super::cleanup::Cleanup;
use super::nesting;
use super::pool::{LocalPool, TxnSlot};
use crate::precedence::{Committed, Core, Phase, RecordHandle, ReleasedEdges};
use crate::{Error, TxnId};

/// The data that a core's transactions conflict over.
pub(crate) trait FrontEnd: Send + Sync + Sized + 'static {
    /// Everything that one transaction has touched.
    type Footprint: Default + Send + 'static;

    fn core(&self) -> &Core;

    /// Removes every trace of a transaction that has left the graph, and empties its footprint.
    ///
    /// Marks of such a transaction are ignored, so this only frees memory. If the user's code
    /// panics it is called again, so it marks each item as done before working on it.
    fn release(&self, record: &mut RecordHandle, footprint: &mut Self::Footprint);
}

/// A transaction's private state, reused by the next one on its pool.
pub(crate) struct Workspace<F: FrontEnd> {
    pub(crate) record: RecordHandle,
    pub(crate) footprint: F::Footprint,
    pub(crate) status: Status,
}

#[derive(Default)]
pub(crate) struct Status {
    /// Returned by every further call.
    pub(crate) failure: Option<Error>,
    pub(crate) waits: u64,
    /// Whether it began inside a retry closure of the same core.
    pub(crate) nested: bool,
    pub(crate) committed: bool,
    /// The edges of a transaction that a call withdrew under a latch. `fail` frees them.
    pub(crate) released: ReleasedEdges,
}

pub(crate) struct Txn<F: FrontEnd> {
    /// Taken when the transaction ends.
    slot: Option<Box<TxnSlot<F>>>,
}

impl<F: FrontEnd> Txn<F> {
    /// Begins in `phase`: `Active`, or `ReadOnly` if the transaction is declared read-only.
    #[inline(always)]
    pub(crate) fn begin(pool: &Arc<LocalPool<F>>, phase: Phase) -> Self {
        let (slot, id) = pool.take_slot();
        let core = pool.front.core();
        slot.workspace.record.start(id, phase);
        let mut txn = Self { slot: Some(slot) };
        tracing::trace!(target: "sgt", txn = id.0, "begin");
        if !core.admits_without_work() || nesting::is_in_any_closure() {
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
        cleanup.release(&mut workspace.record, &mut workspace.footprint);
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// What follows [`Core::commit`]. No latch may be held.
    pub(crate) fn finish_commit(&mut self, (place, released): (Committed, ReleasedEdges)) {
        let (front, workspace) = self.parts();
        let record = &mut workspace.record;
        workspace.status.committed = true;
        let mut cleanup = Cleanup::new(front);
        if let Committed::Retained = place {
            cleanup.retain(record, &mut workspace.footprint);
        } else {
            cleanup.free(released);
            cleanup.release(record, &mut workspace.footprint);
        }
        tracing::trace!(target: "sgt", txn = record.id().0, "commit");
        cleanup.finish();
    }

    /// Drops the transaction. If it came from `pool`, this saves cloning the pool's `Arc`.
    #[inline(always)]
    pub(crate) fn end_on(mut self, pool: &Arc<LocalPool<F>>) {
        if let Some(slot) = self.slot.take_if(|slot| Arc::ptr_eq(&slot.pool, pool)) {
            end(slot, pool);
        }
    }
}

impl<F: FrontEnd> Workspace<F> {
    /// Whether no call has failed, so that a fast path may be tried. Check for expiry after it.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.status.failure.is_none()
    }

    #[cold]
    fn admit(&mut self, front: &F) {
        let core = front.core();
        if nesting::is_in_closure_of(core.id) {
            self.record.set_nested_in(nesting::enclosing(core.id));
            self.status.nested = true;
        }
        if let Err(error) = core.admit(&self.record) {
            self.fail(front, error);
        }
    }

    /// Runs one call, unless an earlier one failed. If this one fails for good, or the transaction
    /// turns out to have been expired, the transaction leaves the graph.
    ///
    /// Expiry is checked after the call: what it read counts only if the transaction was still in
    /// the graph.
    #[inline]
    pub(crate) fn step<R>(
        &mut self,
        front: &F,
        call: impl FnOnce(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        if let Some(failure) = &self.status.failure {
            return Err(failure.clone());
        }
        match call(self) {
            Ok(result) if !self.record.has_expired() => Ok(result),
            outcome => Err(self.handle_error(front, outcome.err())),
        }
    }

    /// The end of [`Self::step`], for a fast path that has succeeded.
    #[inline(always)]
    pub(crate) fn check_expiry(&mut self, front: &F) -> Result<(), Error> {
        if self.record.has_expired() {
            return Err(self.handle_error(front, None));
        }
        Ok(())
    }

    #[cold]
    fn handle_error(&mut self, front: &F, error: Option<Error>) -> Error {
        let error = match error {
            Some(error) if !self.record.has_expired() => error,
            _ => front.core().expiry_of(&self.record),
        };
        if let Error::Conflict(_) | Error::Expired { .. } | Error::Nested = error {
            self.fail(front, error.clone());
        }
        error
    }

    #[cold]
    fn fail(&mut self, front: &F, error: Error) {
        self.status.failure = Some(error.clone());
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
fn end_anywhere<F: FrontEnd>(slot: Box<TxnSlot<F>>) {
    let pool = Arc::clone(&slot.pool);
    end(slot, &pool);
}

/// Gives the slot back to its pool.
#[inline(always)]
fn end<F: FrontEnd>(mut slot: Box<TxnSlot<F>>, pool: &LocalPool<F>) {
    let Workspace { record, status, .. } = &mut slot.workspace;
    if !status.committed || status.failure.is_some() || record.was_latched() || record.is_shared() {
        return clear_and_end(slot, pool);
    }
    record.reclaim();
    status.committed = false;
    let waits = mem::take(&mut status.waits);
    pool.return_slot(slot, true, waits);
}

#[cold]
fn clear_and_end<F: FrontEnd>(mut slot: Box<TxnSlot<F>>, pool: &LocalPool<F>) {
    let workspace = &mut slot.workspace;
    let (core, record) = (pool.front.core(), &mut workspace.record);
    let status = mem::take(&mut workspace.status);
    let mut cleanup = Cleanup::new(&*pool.front);
    if !status.committed {
        cleanup.abort(record, &mut workspace.footprint);
    }
    if record.is_shared() {
        core.unregister(record);
        *record = core.new_record();
    } else {
        record.reclaim();
        record.forget_names();
    }
    pool.return_slot(slot, status.committed, status.waits);
    cleanup.finish();
}

impl<F: FrontEnd> fmt::Debug for Txn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.workspace().record.name(), f)
    }
}
