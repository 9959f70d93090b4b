//! The retry helper that every front end uses: run a closure, the *body*, in a new transaction,
//! commit, and start again after a conflict.

use std::pin::pin;

use super::{AsyncBody, Attempts, Engine};
use crate::Error;
use crate::precedence::{Kind, Phase};
use crate::txn::{Closure, Protocol, Txn};
use crate::wait::{WaitMode, blocking};

/// A front end's public transaction type, as the helper drives it.
pub(crate) trait Retryable {
    /// The protocol that the transaction runs under.
    type Protocol: Protocol;

    fn txn(&self) -> &Txn<Self::Protocol>;

    fn txn_mut(&mut self) -> &mut Txn<Self::Protocol>;

    /// Commits without consuming the transaction, so that the helper can still ask why a commit
    /// failed.
    fn try_commit(&mut self) -> Result<(), Error>;

    /// [`Self::try_commit`] for a task.
    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send;

    /// Called with the error that a body has returned. The STM uses this to treat a returned
    /// [`Error::Retry`] as a call of `retry`.
    #[inline(always)]
    fn note_error<E>(&mut self, _error: &E) {}

    /// Called before the transaction itself sleeps after [`Error::Retry`]. Returns the error for
    /// the helper to fail with, if no write by another transaction could wake it. Only the STM's
    /// sleeps itself, so the default always fails.
    fn check_can_be_woken(&self) -> Result<(), Error> {
        Err(Error::Retry)
    }
}

/// A public transaction that needs nothing but its [`Txn`].
pub(crate) trait FromTxn: Retryable {
    /// Wraps a transaction that has just begun.
    fn new(txn: Txn<Self::Protocol>) -> Self;
}

/// Lets a front end keep state across the attempts of one helper call. `()` is the hook that keeps
/// none.
pub(crate) trait AttemptHook<W: Retryable> {
    /// Makes the public transaction for an attempt that has just begun.
    fn wrap(&mut self, txn: Txn<W::Protocol>) -> W;

    /// Called with the attempt's transaction if its body has returned an error.
    #[inline(always)]
    fn note_body_error(&mut self, _txn: &W) {}

    /// Sleeps until something that `txn` has read may have changed. This may end the transaction.
    fn wait_for_change(
        &mut self,
        txn: &mut W,
        mode: WaitMode,
    ) -> impl Future<Output = Result<(), Error>> + Send;
}

impl<W: FromTxn + Send> AttemptHook<W> for () {
    #[inline(always)]
    fn wrap(&mut self, txn: Txn<W::Protocol>) -> W {
        W::new(txn)
    }

    async fn wait_for_change(&mut self, txn: &mut W, mode: WaitMode) -> Result<(), Error> {
        txn.check_can_be_woken()?;
        let (protocol, workspace) = txn.txn_mut().parts();
        workspace.status.waits += 1;
        let waiter = protocol.timer().waiter(mode);
        workspace.record.sleep_until_overwritten(waiter).await;
        Ok(())
    }
}

/// When a helper runs its body again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Again {
    /// After a conflict, as soon as the backoff allows.
    AfterBackoff,
    /// After `retry`, once something that the attempt has read is overwritten.
    AfterChange,
}

/// Tells `attempts` of an attempt that did not commit. Returns when to run the body again, or
/// `None` if the helper should return the error.
///
/// The answer comes from the transaction's own failure, and not from the body's error. So the body
/// may wrap or swallow a conflict as it likes.
#[cold]
fn note_failure<P: Protocol>(txn: &mut Txn<P>, attempts: &mut Attempts) -> Option<Again> {
    let (protocol, workspace) = txn.parts();
    if workspace.record.phase() == Phase::Wounded {
        // The transaction may not have noticed its wound, if the body saw only a nested
        // transaction's call fail. This records the wound as its failure.
        let _ = workspace.check_eviction(protocol);
    }
    match workspace.status.failure.as_ref()? {
        Error::Retry => {
            workspace.status.give_up_priority();
            attempts.backoff().reset();
            Some(Again::AfterChange)
        }
        failure if failure.is_retryable() => {
            (attempts.backoff()).note_failure(workspace.as_failed_attempt(protocol));
            Some(Again::AfterBackoff)
        }
        _ => None,
    }
}

/// [`AttemptHook::wait_for_change`] for a thread. This is out of line, to keep the future out of
/// the helper's loop.
#[cold]
#[inline(never)]
fn block_until_change<W: Retryable>(
    hook: &mut impl AttemptHook<W>,
    txn: &mut W,
) -> Result<(), Error> {
    blocking(hook.wait_for_change(txn, WaitMode::Thread))
}

/// Begins a thread's attempt through its backoff. This is out of line because most first attempts
/// do not need it.
#[cold]
#[inline(never)]
fn begin_after_backoff<P: Protocol>(engine: &Engine<P>, attempts: &mut Attempts) -> Txn<P> {
    blocking((attempts.backoff()).begin(engine, Kind::Attempt, None, WaitMode::Thread))
}

/// A guard that calls `undo` for an attempt that did not commit, on every way out, including a
/// panic. The guard borrows the transaction, so `undo` runs before the transaction is dropped,
/// while it still holds its written keys.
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

/// Runs `body` in new transactions until one commits, or fails with an error that is not retryable.
/// After each attempt that does not commit, `undo` is called to reverse what the body wrote in
/// place. Both closures are lent `state`.
#[inline]
pub(crate) fn run_with_undo<W: Retryable, S, T, E: From<Error>>(
    engine: &Engine<W::Protocol>,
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
            block_until_change(&mut hook, attempt.txn)?;
        }
    }
}

/// [`run`] for a task. Dropping the future aborts the attempt that is under way. Nothing is awaited
/// after a commit, so a task cannot be cancelled between committing and returning.
pub(crate) async fn run_async<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Protocol>,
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
        // The error is dropped within this block, before the next await, so `E` need not be `Send`.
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
            hook.wait_for_change(&mut txn, mode).await?;
        }
    }
}

/// [`run_with_undo`] for transactions whose writes are buffered, and so need no undoing.
#[inline]
pub(crate) fn run<W: Retryable, T, E: From<Error>>(
    engine: &Engine<W::Protocol>,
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
