//! A transaction's life from its owner's side: begin, fail, end. Every front end's
//! transaction wraps a [`Txn`].

use std::fmt;
use std::mem;
use std::sync::Arc;

use crate::cleanup::Cleanup;
use crate::pool::{Lane, Seat};
use crate::precedence::{Aftermath, Committed, Core, Identity, Phase};
use crate::{Error, TxnId, retry};

/// The data that a core's transactions conflict over.
pub(crate) trait FrontEnd: Send + Sync + Sized + 'static {
    /// Everything that one transaction has touched.
    type Footprint: Default + Send + 'static;

    fn core(&self) -> &Core;

    /// Removes every trace of a transaction that has left the graph, and empties its footprint.
    ///
    /// Traces of such a transaction are ignored, so this only frees memory. If the user's code
    /// panics it is called again, so it marks each item as done before working on it.
    fn release(&self, record: &mut Identity, footprint: &mut Self::Footprint);
}

/// A transaction's private state, reused by the next one on its lane.
pub(crate) struct Workspace<F: FrontEnd> {
    pub(crate) record: Identity,
    pub(crate) footprint: F::Footprint,
    pub(crate) status: Status,
}

#[derive(Default)]
pub(crate) struct Status {
    /// Returned by every further call.
    pub(crate) refusal: Option<Error>,
    pub(crate) waits: u64,
    /// Whether it began inside a retry closure of the same core.
    pub(crate) nested: bool,
    pub(crate) committed: bool,
    /// Left by a call that withdrew the transaction under a latch, and is about to fail it.
    pub(crate) aftermath: Aftermath,
}

pub(crate) struct Txn<F: FrontEnd> {
    /// Taken when the transaction ends.
    seat: Option<Box<Seat<F>>>,
}

impl<F: FrontEnd> Txn<F> {
    /// Begins in `phase`: `Active`, or `Observing` if the transaction is declared read-only.
    #[inline(always)]
    pub(crate) fn begin(lane: &Arc<Lane<F>>, phase: Phase) -> Self {
        let (seat, id) = lane.check_out();
        let core = lane.front.core();
        seat.workspace.record.start(id, phase);
        let mut txn = Self { seat: Some(seat) };
        tracing::trace!(target: "sgt", txn = id.0, "begin");
        if !core.admits_freely() || retry::is_in_any_closure() {
            let (front, workspace) = txn.parts();
            workspace.admit(front);
        }
        txn
    }

    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&F, &mut Workspace<F>) {
        let seat = self.seat.as_mut().expect("present until it ends");
        (&seat.lane.front, &mut seat.workspace)
    }

    #[inline(always)]
    pub(crate) fn workspace(&self) -> &Workspace<F> {
        &self.seat.as_ref().expect("present until it ends").workspace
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

    /// What follows [`Core::commit_unnoticed`]. No latch may be held.
    #[inline(always)]
    pub(crate) fn finish_unnoticed(&mut self) {
        let (front, workspace) = self.parts();
        workspace.status.committed = true;
        let mut cleanup = Cleanup::new(front);
        cleanup.release(&mut workspace.record, &mut workspace.footprint);
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// What follows [`Core::commit`]. No latch may be held.
    pub(crate) fn finish_commit(&mut self, (place, aftermath): (Committed, Aftermath)) {
        let (front, workspace) = self.parts();
        let record = &mut workspace.record;
        workspace.status.committed = true;
        let mut cleanup = Cleanup::new(front);
        if let Committed::Retained = place {
            cleanup.retain(record, &mut workspace.footprint);
        } else {
            cleanup.free(aftermath);
            cleanup.release(record, &mut workspace.footprint);
        }
        tracing::trace!(target: "sgt", txn = record.id().0, "commit");
        cleanup.finish();
    }

    /// Drops a transaction that the caller's `lane` may have begun. If it did, that spares
    /// counting a reference to the lane.
    #[inline(always)]
    pub(crate) fn end_on(mut self, lane: &Arc<Lane<F>>) {
        if let Some(seat) = self.seat.take_if(|seat| Arc::ptr_eq(&seat.lane, lane)) {
            end(seat, lane);
        }
    }
}

impl<F: FrontEnd> Workspace<F> {
    /// Whether a fast path may be tried. Its result counts unless the record has then expired.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.status.refusal.is_none()
    }

    #[cold]
    fn admit(&mut self, front: &F) {
        let core = front.core();
        if retry::is_enclosed(core.id) {
            self.record.set_nested_in(retry::enclosing(core.id));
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
        if let Some(refusal) = &self.status.refusal {
            return Err(refusal.clone());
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
        self.status.refusal = Some(error.clone());
        let mut cleanup = Cleanup::new(front);
        cleanup.free(mem::take(&mut self.status.aftermath));
        cleanup.free(front.core().withdraw(&self.record, Phase::Failed));
        tracing::debug!(target: "sgt", txn = self.record.id().0, %error, "failed");
        cleanup.finish();
    }
}

impl<F: FrontEnd> Drop for Txn<F> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(seat) = self.seat.take() {
            end_anywhere(seat);
        }
    }
}

#[inline(never)]
fn end_anywhere<F: FrontEnd>(seat: Box<Seat<F>>) {
    let lane = Arc::clone(&seat.lane);
    end(seat, &lane);
}

/// Gives the seat back to its lane.
#[inline(always)]
fn end<F: FrontEnd>(mut seat: Box<Seat<F>>, lane: &Lane<F>) {
    let Workspace { record, status, .. } = &mut seat.workspace;
    if !status.committed || status.refusal.is_some() || record.was_latched() || record.is_shared() {
        return clear_and_end(seat, lane);
    }
    record.reclaim();
    status.committed = false;
    let waits = mem::take(&mut status.waits);
    lane.check_in(seat, true, waits);
}

#[cold]
fn clear_and_end<F: FrontEnd>(mut seat: Box<Seat<F>>, lane: &Lane<F>) {
    let workspace = &mut seat.workspace;
    let (core, record) = (lane.front.core(), &mut workspace.record);
    let status = mem::take(&mut workspace.status);
    let mut cleanup = Cleanup::new(&*lane.front);
    if !status.committed {
        cleanup.abort(record, &mut workspace.footprint);
    }
    if record.is_shared() {
        core.strike_off(record);
        *record = core.enrol();
    } else {
        record.reclaim();
        record.forget_names();
    }
    lane.check_in(seat, status.committed, status.waits);
    cleanup.finish();
}

impl<F: FrontEnd> fmt::Debug for Txn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.workspace().record.name(), f)
    }
}
