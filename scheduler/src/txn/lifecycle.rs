//! A transaction's life from its owner's side: begin, fail, end. Every front end's
//! transaction wraps a [`Txn`].

use std::fmt;
use std::mem;
use std::sync::Arc;

use super::nesting;
use super::pool::{Ending, LocalPool, TxnSlot};
use super::protocol::Protocol;
use super::workspace::Workspace;
use crate::precedence::{Committed, Kind, Released};
use crate::raw::KnownSend;
use crate::retention::Cleanup;
use crate::wait::spin;
use crate::{Error, MODELLED, TxnId};

/// The owner's handle on a transaction. Dropping it aborts the transaction unless that has
/// committed, and returns its slot to the pool.
pub(crate) struct Txn<P: Protocol> {
    /// `None` once the transaction has ended.
    slot: KnownSend<Option<Box<TxnSlot<P>>>>,
}

impl<P: Protocol> Txn<P> {
    /// Begins a transaction on a slot from `pool`. This never returns an error: a transaction that
    /// the retention limit refuses begins as failed, and its first call reports that.
    #[inline(always)]
    pub(crate) fn begin(pool: &Arc<LocalPool<P>>, kind: Kind) -> Self {
        let core = pool.protocol.core();
        if !MODELLED && kind == Kind::Attempt && core.clock.has_vertex() {
            pool.give_way_after_a_tick();
        }
        let (slot, id) = pool.take_slot();
        core.begin(&slot.workspace.record, id, kind);
        let slot = KnownSend::new(Some(slot));
        let mut txn = Self { slot };
        tracing::trace!(target: "sgt", txn = id.0, "begin");
        if pool.protocol.retention().limit.is_overloaded() || nesting::is_in_any_closure() {
            let (protocol, workspace) = txn.parts();
            workspace.admit(protocol);
        }
        txn
    }

    /// The protocol and the workspace, borrowed together.
    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&P, &mut Workspace<P>) {
        let slot = self.slot.as_mut().expect("present until it ends");
        (&slot.pool.protocol, &mut slot.workspace)
    }

    #[inline(always)]
    pub(crate) fn workspace(&self) -> &Workspace<P> {
        &self.slot.as_ref().expect("present until it ends").workspace
    }

    #[inline]
    pub(crate) fn id(&self) -> TxnId {
        self.workspace().record.id()
    }

    /// True once the transaction has committed. Unlike the other methods, this may be called after
    /// the transaction has ended, and is then true because there is nothing left to undo.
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
        call: impl FnOnce(&P, &mut Workspace<P>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (protocol, workspace) = self.parts();
        workspace.step(protocol, |workspace| call(protocol, workspace))
    }

    /// Cleans up after [`Core::commit_uncontended`](crate::precedence::Core::commit_uncontended)
    /// has committed the transaction. No latch may be held.
    #[inline(always)]
    pub(crate) fn finish_uncontended(&mut self) {
        let (protocol, workspace) = self.parts();
        workspace.status.committed = true;
        let mut cleanup = Cleanup::new(protocol);
        cleanup.release_own(&workspace.record, &mut workspace.footprint);
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// Cleans up after [`Core::commit`](crate::precedence::Core::commit), given its result. This
    /// ends the transaction's priority and frees what it held back. A commit that has left the
    /// graph then releases its footprint. A retained one ticks, and keeps what it needs of the
    /// footprint. No latch may be held.
    pub(crate) fn finish_commit(&mut self, (place, released): (Committed, Released)) {
        let TxnSlot {
            pool, workspace, ..
        } = &mut **self.slot.as_mut().expect("present until it ends");
        let protocol = &*pool.protocol;
        workspace.status.committed = true;
        workspace.status.give_up_priority();
        let mut cleanup = Cleanup::new(protocol);
        cleanup.free(mem::take(&mut workspace.status.released));
        cleanup.free(released);
        if let Committed::Retained = place {
            protocol
                .core()
                .tick(&workspace.record, || pool.take_unused_ids());
            cleanup.retain(&workspace.record, &mut workspace.footprint);
        } else {
            cleanup.release_own(&workspace.record, &mut workspace.footprint);
        }
        tracing::trace!(target: "sgt", txn = workspace.record.id().0, "commit");
        cleanup.finish();
    }

    /// Ends the transaction now, as dropping it would. Afterwards it may only be dropped, or asked
    /// [`Self::has_committed`].
    pub(crate) fn end(&mut self) {
        self.slot.take().into_iter().for_each(end_anywhere);
    }

    /// Ends a committed transaction now if it came from `pool`, which saves the clone of the pool's
    /// `Arc` that dropping it would make. Afterwards the transaction may only be dropped, or asked
    /// [`Self::has_committed`].
    #[inline(always)]
    pub(crate) fn end_on(&mut self, pool: &Arc<LocalPool<P>>) {
        if let Some(mut slot) = self.slot.take_if(|slot| Arc::ptr_eq(&slot.pool, pool)) {
            match slot.workspace.reuse_if_uncontended() {
                true => pool.return_slot(slot, Ending::Commit, 0),
                false => clear_and_end(slot, pool),
            }
        }
    }
}

impl<P: Protocol> Drop for Txn<P> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(slot) = self.slot.take() {
            end_anywhere(slot);
        }
    }
}

/// Ends a transaction on any thread, and returns its slot to the pool that it came from.
#[inline(never)]
fn end_anywhere<P: Protocol>(mut slot: Box<TxnSlot<P>>) {
    let pool = Arc::clone(&slot.pool);
    match slot.workspace.reuse_if_uncontended() {
        true => pool.return_slot(slot, Ending::Commit, 0),
        false => clear_and_end(slot, &pool),
    }
}

/// Ends a transaction whose slot cannot be reused as it is. This aborts the transaction unless it
/// has committed, resets the slot, and returns it to `pool`.
#[cold]
fn clear_and_end<P: Protocol>(mut slot: Box<TxnSlot<P>>, pool: &LocalPool<P>) {
    let workspace = &mut slot.workspace;
    let record = &workspace.record;
    let mut status = mem::take(&mut workspace.status);
    status.give_up_priority();
    let mut cleanup = Cleanup::new(&*pool.protocol);
    cleanup.free(mem::take(&mut status.released));
    if !status.committed {
        cleanup.abort(record, &mut workspace.footprint);
    }
    let has_stalled = record.has_stalled();
    if !status.costs.is_empty() {
        pool.add_costs(&record.label(), mem::take(&mut status.costs));
    }
    slot.renew_record();
    let ending = match status.committed {
        true => Ending::Commit,
        false if status.is_internal => Ending::Uncounted,
        false => Ending::Abort,
    };
    pool.return_slot(slot, ending, status.waits);
    cleanup.finish();
    // A long wait suggests that threads outnumber cores. This thread now holds nothing, so it
    // yields to let the threads that hold keys finish, instead of beginning a transaction that
    // would wait for them too.
    if has_stalled {
        spin::give_way(|| false);
    }
}

impl<P: Protocol> fmt::Debug for Txn<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.workspace().record.name(), f)
    }
}
