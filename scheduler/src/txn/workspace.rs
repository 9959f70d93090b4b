//! One transaction's own state, and what happens to it when a call fails.

use std::mem;
use std::sync::Arc;

use super::nesting;
use super::protocol::Protocol;
use super::status::{FailedAttempt, Status};
use crate::precedence::{Phase, Record, Released};
use crate::retention::Cleanup;
use crate::{Error, MODELLED};

/// A transaction's private state. A later transaction from the same pool reuses it.
pub(crate) struct Workspace<P: Protocol> {
    pub(crate) record: Arc<Record>,
    pub(crate) footprint: P::Footprint,
    pub(crate) status: Status,
}

impl<P: Protocol> Workspace<P> {
    /// True if the transaction has not failed, so that a fast path may be tried. This does not
    /// notice an eviction, so call [`Self::check_eviction`] after the fast path.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.status.failure.is_none()
    }

    /// What the backoff needs to know of this transaction, which has failed.
    pub(crate) fn as_failed_attempt(&self, protocol: &P) -> FailedAttempt {
        FailedAttempt {
            length: self.status.elapsed(&self.record),
            keys: P::keys(&self.footprint),
            touched: protocol.touched(&self.record, &self.footprint),
        }
    }

    /// Readies the workspace for the next transaction, if this one committed and left nothing to
    /// clear. Otherwise it returns false, and changes nothing.
    #[inline(always)]
    pub(super) fn reuse_if_uncontended(&mut self) -> bool {
        let Self { record, status, .. } = self;
        let is_clear = status.committed
            && status.failure.is_none()
            && status.attempt.is_none()
            && status.waits == 0
            && status.costs.is_empty()
            && !record.was_latched()
            && !record.is_shared();
        if is_clear {
            record.reclaim();
            status.committed = false;
        }
        is_clear
    }

    /// The rare part of beginning a transaction. A nested one notes the transactions around it, and
    /// shares the priority of the innermost that has one. Then the transaction fails if the
    /// retention limit is refusing new ones.
    #[cold]
    pub(super) fn admit(&mut self, protocol: &P) {
        let core = protocol.core();
        if nesting::is_in_any_closure() {
            self.status.enclosing = nesting::enclosing(core);
        }
        if self.status.is_nested() {
            let outer = self.status.enclosing.iter();
            (self.record).set_nested_in(outer.clone().map(|outer| outer.id()).collect());
            if let Some(priority) = outer.rev().find_map(|outer| outer.priority()) {
                self.record.give_priority(priority);
            }
        }
        if let Err(error) = protocol.retention().limit.check_overload(core) {
            self.fail(protocol, error);
        }
    }

    /// Runs one call of the transaction, or returns the error that has already ended it. If the
    /// call's error [ends the transaction](Self::handle_error), or the transaction turns out to
    /// have been evicted, it fails and leaves the graph.
    ///
    /// Eviction is checked after the call, because what the call read is consistent only if the
    /// transaction was still in the graph at the time.
    #[inline]
    pub(crate) fn step<R>(
        &mut self,
        protocol: &P,
        call: impl FnOnce(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.start_step()?;
        let outcome = call(self);
        self.finish_step(protocol, outcome)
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
        protocol: &P,
        outcome: Result<R, Error>,
    ) -> Result<R, Error> {
        match outcome {
            Ok(result) if !self.record.is_evicted() => Ok(result),
            outcome => Err(self.handle_error(protocol, outcome.err())),
        }
    }

    /// The end of [`Self::step`], for a fast path that has succeeded.
    #[inline(always)]
    pub(crate) fn check_eviction(&mut self, protocol: &P) -> Result<(), Error> {
        if self.record.is_evicted() {
            return Err(self.handle_error(protocol, None));
        }
        Ok(())
    }

    /// Frees what another transaction held back, after this one's call has put it out of the graph,
    /// as by wounding it. No latch may be held.
    pub(crate) fn free(&self, protocol: &P, released: Released) {
        let mut cleanup = Cleanup::new(protocol);
        cleanup.free_for_another(released);
        cleanup.finish();
    }

    /// Returns the error that a call should report: the eviction if there was one, and otherwise
    /// `error`. `error` may be `None` only after an eviction.
    ///
    /// A conflict, an expiry, `Nested`, `Refused` or `Duplicate` also fails the transaction. After
    /// any other error, such as a timeout, it can go on.
    #[cold]
    fn handle_error(&mut self, protocol: &P, error: Option<Error>) -> Error {
        let error = match error {
            Some(error) if !self.record.is_evicted() => error,
            _ => self.record.eviction(),
        };
        if let Error::Conflict(_)
        | Error::Expired { .. }
        | Error::Nested
        | Error::Refused { .. }
        | Error::Duplicate { .. } = error
        {
            self.fail(protocol, error.clone());
        }
        error
    }

    /// Ends the transaction with `error`, which every later call returns. The transaction gives up
    /// its priority and leaves the graph now, but keeps its footprint until it is dropped, so that
    /// its owner can first undo any writes in place.
    #[cold]
    fn fail(&mut self, protocol: &P, error: Error) {
        self.status.failure = Some(error.clone());
        self.status.give_up_priority();
        if error.cycle().is_some() {
            self.record.set_failure(error.clone());
        }
        if let Some(report) =
            (self.status.attempt.as_ref()).and_then(|attempt| attempt.report.as_ref())
            && error.is_retryable()
        {
            let failed = self.as_failed_attempt(protocol);
            *report.lock() = Some(failed);
        }
        let mut cleanup = Cleanup::new(protocol);
        cleanup.free(mem::take(&mut self.status.released));
        cleanup.free(protocol.core().withdraw(&self.record, Phase::Failed));
        tracing::debug!(target: "sgt", txn = self.record.id().0, %error, "failed");
        cleanup.finish();
        if !MODELLED && error.is_retryable() {
            self.note_cost_of(&error);
        }
    }

    /// Adds a conflict or an expiry to the transaction's costs. This runs the keys' `Debug`, so it
    /// comes after the transaction has left the graph.
    fn note_cost_of(&mut self, error: &Error) {
        let length = self.status.elapsed(&self.record);
        match error.cycle() {
            Some(cycle) => {
                let ranges = P::ranges_written_into(&self.footprint);
                self.status.costs.add_conflict(cycle, length, ranges);
            }
            None => (self.status.costs).add_expiry(length, P::could_be_declared(&self.footprint)),
        }
    }
}
