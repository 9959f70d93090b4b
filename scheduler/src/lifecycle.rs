//! A transaction's life from its owner's side: begin, fail, end, clean up. Every front end's
//! transaction wraps a [`Txn`].

use std::any::Any;
use std::fmt;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use crate::pool::{Engine, Lane};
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
    /// panics it is called again, so it takes each item out of the footprint before working on it.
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
    labelled: bool,
}

impl<F: FrontEnd> Workspace<F> {
    #[cold]
    pub(crate) fn new(core: &Core) -> Box<Self> {
        Box::new(Self {
            record: core.enrol(),
            footprint: F::Footprint::default(),
            status: Status::default(),
        })
    }
}

pub(crate) struct Txn<F: FrontEnd> {
    lane: Arc<Lane<F>>,
    /// Taken only by `drop`.
    workspace: Option<Box<Workspace<F>>>,
}

impl<F: FrontEnd> Txn<F> {
    #[inline]
    pub(crate) fn begin(engine: &Engine<F>) -> Self {
        let lane = Arc::clone(engine.lane());
        let (mut workspace, id) = lane.check_out();
        let core = lane.front.core();
        workspace.record.start(id);
        if retry::is_enclosed(core.id) {
            workspace.record.set_nested_in(retry::enclosing(core.id));
            workspace.status.nested = true;
        }
        let admitted = core.admit(&workspace.record);
        let workspace = Some(workspace);
        let mut txn = Self { lane, workspace };
        tracing::trace!(target: "sgt", txn = id.0, "begin");
        if let Err(error) = admitted {
            txn.fail(error);
        }
        txn
    }

    #[inline]
    pub(crate) fn parts(&mut self) -> (&F, &mut Workspace<F>) {
        let workspace = self.workspace.as_mut().expect("present until dropped");
        (&self.lane.front, workspace)
    }

    #[inline]
    pub(crate) fn workspace(&self) -> &Workspace<F> {
        self.workspace.as_ref().expect("present until dropped")
    }

    #[inline]
    pub(crate) fn id(&self) -> TxnId {
        self.workspace().record.id()
    }

    pub(crate) fn set_label(&mut self, label: Arc<str>) {
        let (_, workspace) = self.parts();
        workspace.status.labelled = true;
        workspace.record.set_label(Some(label));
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

    fn fail(&mut self, error: Error) {
        let (front, workspace) = self.parts();
        workspace.fail(front, error);
    }

    /// Everything that follows the commit point. No latch may be held.
    #[inline]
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
}

impl<F: FrontEnd> Workspace<F> {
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
            Ok(result) if self.record.phase() != Phase::Expired => Ok(result),
            outcome => Err(self.handle_error(front, outcome.err())),
        }
    }

    #[cold]
    fn handle_error(&mut self, front: &F, error: Option<Error>) -> Error {
        let error = match error {
            Some(error) if self.record.phase() != Phase::Expired => error,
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
    #[inline]
    fn drop(&mut self) {
        let Some(mut workspace) = self.workspace.take() else {
            return;
        };
        let (front, record) = (&*self.lane.front, &mut workspace.record);
        let core = front.core();
        let status = mem::take(&mut workspace.status);
        let mut cleanup = Cleanup::new(front);
        if !status.committed {
            cleanup.abort(record, &mut workspace.footprint);
        }
        if record.is_shared() {
            core.strike_off(record);
            *record = core.enrol();
        } else {
            record.reclaim();
            if status.labelled || status.nested {
                record.set_label(None);
                record.set_nested_in(Box::default());
            }
        }
        self.lane
            .check_in(workspace, status.committed, status.waits);
        cleanup.finish();
    }
}

impl<F: FrontEnd> fmt::Debug for Txn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.workspace().record.name(), f)
    }
}

/// Releases footprints to the end even if the user's `Drop`, `Hash` or `Ord` panics, and passes the
/// first panic on afterwards.
struct Cleanup<'f, F> {
    front: &'f F,
    panic: Option<Box<dyn Any + Send>>,
}

impl<'f, F: FrontEnd> Cleanup<'f, F> {
    #[inline]
    fn new(front: &'f F) -> Self {
        Self { front, panic: None }
    }

    #[inline]
    fn release(&mut self, record: &mut Identity, footprint: &mut F::Footprint) {
        let front = self.front;
        while let Err(panic) =
            panic::catch_unwind(AssertUnwindSafe(|| front.release(record, footprint)))
        {
            self.panic.get_or_insert(panic);
        }
    }

    #[inline]
    fn free(&mut self, aftermath: Aftermath) {
        if !aftermath.is_empty() {
            self.free_successors(aftermath);
        }
    }

    #[cold]
    fn retain(&mut self, record: &mut Identity, footprint: &mut F::Footprint) {
        let core = self.front.core();
        core.tick(record);
        if !core.bequeath(record, footprint) {
            self.release(record, footprint);
        }
        core.let_cascade_end();
        self.free(core.enforce_limit());
    }

    #[cold]
    fn abort(&mut self, record: &mut Identity, footprint: &mut F::Footprint) {
        self.free(self.front.core().withdraw(record, Phase::Aborted));
        self.release(record, footprint);
        tracing::trace!(target: "sgt", txn = record.id().0, "abort");
    }

    #[cold]
    fn free_successors(&mut self, aftermath: Aftermath) {
        for (record, mut footprint) in self.front.core().free(aftermath) {
            let footprint = footprint.downcast_mut().expect("one type a core");
            self.release(&mut Identity::new(record), footprint);
        }
    }

    #[inline]
    fn finish(self) {
        if let Some(panic) = self.panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }
}
