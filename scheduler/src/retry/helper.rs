//! The retry helper of all three front ends.

use std::pin::pin;

use super::{AsyncBody, Attempts, Engine};
use crate::Error;
use crate::precedence::{Kind, Phase};
use crate::txn::{Closure, Protocol, Txn};
use crate::wait::{WaitMode, blocking};

/// A front end's public transaction type, as the helper drives it.
pub(crate) trait Retryable {
    type Front: Protocol;

    fn new(txn: Txn<Self::Front>) -> Self;

    fn txn(&self) -> &Txn<Self::Front>;

    fn txn_mut(&mut self) -> &mut Txn<Self::Front>;

    fn try_commit(&mut self) -> Result<(), Error>;

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send;

    /// Called with the error that a body has returned.
    #[inline(always)]
    fn note_error<E>(&mut self, _error: &E) {}

    /// Whether a change by another transaction could end its wait in [`Error::Retry`].
    fn check_can_be_woken(&self) -> Result<(), Error> {
        Err(Error::Retry)
    }
}

/// Makes the transaction of each attempt of one helper call, and sees it again if its body returns an error.
pub(crate) trait AttemptHook<W: Retryable> {
    #[inline(always)]
    fn wrap(&mut self, txn: Txn<W::Front>) -> W {
        W::new(txn)
    }

    #[inline(always)]
    fn note_body_error(&mut self, _txn: &W) {}
}

impl<W: Retryable> AttemptHook<W> for () {}

/// When a helper runs its body again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Again {
    AfterBackoff,
    /// Once something that it has read is overwritten.
    AfterChange,
}

/// Tells `attempts` of an attempt that did not commit, and says whether to run the body again.
///
/// That is read from the transaction, not from the body's error, so the body may wrap or swallow a
/// conflict as it likes.
#[cold]
fn note_failure<F: Protocol>(txn: &mut Txn<F>, attempts: &mut Attempts) -> Option<Again> {
    let (front, workspace) = txn.parts();
    if workspace.record.phase() == Phase::Wounded {
        // The body may have seen only a nested call fail.
        let _ = workspace.check_eviction(front);
    }
    match workspace.status.failure.as_ref()? {
        Error::Retry => {
            workspace.status.give_up_priority();
            attempts.backoff().reset();
            Some(Again::AfterChange)
        }
        failure if failure.is_retryable() => {
            (attempts.backoff()).note_failure(workspace.as_failed_attempt(front));
            Some(Again::AfterBackoff)
        }
        _ => None,
    }
}

async fn wait_for_change(txn: &mut impl Retryable, mode: WaitMode) -> Result<(), Error> {
    txn.check_can_be_woken()?;
    let (front, workspace) = txn.txn_mut().parts();
    workspace.status.waits += 1;
    let waiter = front.timer().waiter(mode);
    workspace.record.sleep_until_overwritten(waiter).await;
    Ok(())
}

#[cold]
#[inline(never)]
fn block_until_change(txn: &mut impl Retryable) -> Result<(), Error> {
    blocking(wait_for_change(txn, WaitMode::Thread))
}

#[cold]
#[inline(never)]
fn begin_after_backoff<F: Protocol>(engine: &Engine<F>, attempts: &mut Attempts) -> Txn<F> {
    blocking((attempts.backoff()).begin(engine, Kind::Attempt, None, WaitMode::Thread))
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
        if !self.txn.txn().has_committed() {
            (self.undo)(self.state);
        }
    }
}

/// Runs `body` in new transactions until one commits, or fails for a reason that is not a conflict.
#[inline]
pub(crate) fn run_with_undo<W: Retryable, S, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    mut attempts: Attempts,
    mut hook: impl AttemptHook<W>,
    state: &mut S,
    mut body: impl FnMut(&mut W, &mut S) -> Result<T, E>,
    mut undo: impl FnMut(&mut S),
) -> Result<T, E> {
    let (core, pool) = (engine.core(), engine.pools.local());
    loop {
        let mut txn = hook.wrap(match attempts.is_new() {
            true => Txn::begin(pool, Kind::Attempt),
            false => begin_after_backoff(engine, &mut attempts),
        });
        let attempt = Attempt {
            txn: &mut txn,
            state: &mut *state,
            undo: &mut undo,
        };
        let scope = Closure::of(core.id, &attempt.txn.txn().workspace().record).enter();
        let outcome = body(attempt.txn, attempt.state);
        drop(scope);
        let error = match outcome {
            Ok(value) => match attempt.txn.try_commit() {
                Ok(()) => {
                    std::mem::forget(attempt);
                    txn.txn_mut().end_on(pool);
                    return Ok(value);
                }
                Err(error) => error.into(),
            },
            Err(error) => {
                attempt.txn.note_error(&error);
                hook.note_body_error(attempt.txn);
                error
            }
        };
        if note_failure(attempt.txn.txn_mut(), &mut attempts).ok_or(error)? == Again::AfterChange {
            block_until_change(attempt.txn)?;
        }
    }
}

/// [`run`] for a task. An attempt that is dropped aborts, and nothing is awaited after a commit.
pub(crate) async fn run_async<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    mut attempts: Attempts,
    mut hook: impl AttemptHook<W>,
    body: impl AsyncBody<W, T, E>,
) -> Result<T, E> {
    let (kind, mode) = (Kind::TaskAttempt, WaitMode::Task);
    loop {
        let mut txn = hook.wrap(match attempts.is_new() {
            true => engine.begin(kind),
            false => attempts.backoff().begin(engine, kind, None, mode).await,
        });
        let closure = Closure::of(engine.core().id, &txn.txn().workspace().record);
        // The error is gone before the next await, so it need not be `Send`.
        let again = {
            let error = 'attempt: {
                let (body, attempt, hook) = (body.clone(), &mut txn, &mut hook);
                let outcome = async move {
                    let outcome = body.run(attempt).await;
                    outcome.inspect_err(|error| {
                        attempt.note_error(error);
                        hook.note_body_error(attempt);
                    })
                };
                let value = match closure.run(pin!(Some(outcome))).await {
                    Ok(value) => value,
                    Err(error) => break 'attempt error,
                };
                match txn.try_commit_async().await {
                    Ok(()) => {
                        txn.txn_mut().end_on(engine.pools.local());
                        return Ok(value);
                    }
                    Err(error) => error.into(),
                }
            };
            note_failure(txn.txn_mut(), &mut attempts).ok_or(error)?
        };
        if again == Again::AfterChange {
            wait_for_change(&mut txn, mode).await?;
        }
    }
}

/// [`run_with_undo`] for transactions whose writes are buffered.
#[inline]
pub(crate) fn run<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Front>,
    attempts: Attempts,
    hook: impl AttemptHook<W>,
    mut body: impl FnMut(&mut W) -> Result<T, E>,
) -> Result<T, E> {
    run_with_undo(
        engine,
        attempts,
        hook,
        &mut (),
        |txn, ()| body(txn),
        |()| {},
    )
}
