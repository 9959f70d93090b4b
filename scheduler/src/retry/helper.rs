//! The retry helper of all three front ends.

use super::{Attempts, Engine};
use crate::Error;
use crate::precedence::{Kind, Phase};
use crate::txn::{ClosureScope, FrontEnd, Txn};

/// A front end's public transaction type, as the helper drives it.
pub(crate) trait Retryable {
    type Front: FrontEnd;

    fn new(txn: Txn<Self::Front>) -> Self;

    fn txn(&self) -> &Txn<Self::Front>;

    fn txn_mut(&mut self) -> &mut Txn<Self::Front>;

    fn into_txn(self) -> Txn<Self::Front>;

    fn try_commit(&mut self) -> Result<(), Error>;

    /// Handles [`Error::Retry`]: blocks until running again could go differently.
    fn wait_for_change(&mut self) -> Result<(), Error> {
        Err(Error::Retry)
    }
}

/// Undoes an attempt that did not commit, on every path out. It borrows the transaction, so it
/// runs before that is dropped.
struct Attempt<'a, W: Retryable, S, U: FnMut(&mut S)> {
    txn: &'a mut W,
    state: &'a mut S,
    undo: &'a mut U,
}

impl<W: Retryable, S, U: FnMut(&mut S)> Drop for Attempt<'_, W, S, U> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.txn.txn().workspace().status.committed {
            (self.undo)(self.state);
        }
    }
}

/// Runs `body` in new transactions until one commits, or fails for a reason that is not a conflict.
///
/// Whether to run again is read from the transaction, not from `E`, so the body may wrap or swallow
/// a conflict as it likes.
#[inline]
pub(crate) fn run_with_undo<W: Retryable, S, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    mut attempts: Attempts,
    state: &mut S,
    mut body: impl FnMut(&mut W, &mut S) -> Result<T, E>,
    mut undo: impl FnMut(&mut S),
) -> Result<T, E> {
    let (core, pool) = (engine.core(), engine.pools.local());
    loop {
        let mut txn = W::new(match attempts.is_new() {
            true => Txn::begin(pool, Kind::Attempt),
            false => attempts.backoff().begin(engine, None),
        });
        let attempt = Attempt {
            txn: &mut txn,
            state: &mut *state,
            undo: &mut undo,
        };
        let scope = ClosureScope::enter(core.id, &attempt.txn.txn().workspace().record);
        let outcome = body(attempt.txn, attempt.state);
        drop(scope);
        let error = match outcome {
            Ok(value) => match attempt.txn.try_commit() {
                Ok(()) => {
                    std::mem::forget(attempt);
                    txn.into_txn().end_on(pool);
                    return Ok(value);
                }
                Err(error) => error.into(),
            },
            Err(error) => error,
        };
        let (front, workspace) = attempt.txn.txn_mut().parts();
        if workspace.record.phase() == Phase::Wounded {
            // The body may have seen only a nested call fail.
            let _ = workspace.check_eviction(front);
        }
        match &workspace.status.failure {
            Some(Error::Retry) => {
                workspace.status.give_up_priority();
                attempts.backoff().reset();
                attempt.txn.wait_for_change()?;
            }
            Some(failure) if failure.is_retryable() => {
                attempts
                    .backoff()
                    .note_failure(workspace.as_failed_attempt());
            }
            _ => return Err(error),
        }
    }
}

/// [`run_with_undo`] for transactions whose writes are buffered.
#[inline]
pub(crate) fn run<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    attempts: Attempts,
    mut body: impl FnMut(&mut W) -> Result<T, E>,
) -> Result<T, E> {
    run_with_undo(engine, attempts, &mut (), |txn, ()| body(txn), |()| {})
}
