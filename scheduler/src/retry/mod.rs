//! The retry helper of all three front ends.

mod backoff;

use crate::Error;
use crate::precedence::Phase;
use crate::txn::Engine;
use crate::txn::{ClosureScope, FrontEnd, Txn};

use backoff::Pacing;

/// A front end's public transaction type, as the helper drives it.
pub(crate) trait Retryable {
    type Front: FrontEnd;

    fn new(txn: Txn<Self::Front>) -> Self;

    fn txn(&self) -> &Txn<Self::Front>;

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
    state: &mut S,
    mut body: impl FnMut(&mut W, &mut S) -> Result<T, E>,
    mut undo: impl FnMut(&mut S),
) -> Result<T, E> {
    let (core, pool) = (engine.front.core(), engine.pool());
    let mut pacing = Pacing::default();
    loop {
        pacing.before_attempt(core);
        let mut txn = W::new(Txn::begin(pool, Phase::Active));
        let attempt = Attempt {
            txn: &mut txn,
            state: &mut *state,
            undo: &mut undo,
        };
        let scope = ClosureScope::enter(core.id, attempt.txn.txn().id());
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
        match &attempt.txn.txn().workspace().status.failure {
            Some(Error::Retry) => {
                pacing = Pacing::default();
                attempt.txn.wait_for_change()?;
            }
            Some(failure) if failure.is_retryable() => {
                drop(attempt);
                drop(txn);
                pacing.after_failure();
            }
            _ => return Err(error),
        }
    }
}

/// [`run_with_undo`] for transactions whose writes are buffered.
#[inline]
pub(crate) fn run<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    mut body: impl FnMut(&mut W) -> Result<T, E>,
) -> Result<T, E> {
    run_with_undo(engine, &mut (), |txn, ()| body(txn), |()| {})
}
