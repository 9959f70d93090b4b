//! The STM's calls for async tasks.

#![expect(clippy::manual_async_fn, reason = "callers rely on the stated `Send`")]

use super::vars::{VARS, copy, engine, refuse_nesting};
use super::{TVar, Transaction};
use crate::raw::AnyValue;
use crate::retry::{self, AsyncBody, Attempts, FromTxn, Retryable};
use crate::wait::WaitMode;
use crate::{Error, Value};

/// [`atomically`](super::atomically) for a task: [`retry`](Transaction::retry) suspends the task,
/// and the transaction may span any `.await`. It needs no particular runtime. If the future is
/// dropped, nothing is committed.
///
/// No call on the body's transaction blocks the thread: one that would wait for a claim takes it
/// over at once, so prefer its `_async` twin.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::stm::{TVar, atomically_async};
///
/// let mailbox = TVar::new(None);
/// let receive = atomically_async(async |txn| match mailbox.replace_async(txn, None).await? {
///     Some(letter) => Ok(letter),
///     None => txn.retry(),
/// });
/// let send = atomically_async(async |txn| mailbox.write(txn, Some("hello")));
/// let outcomes = futures::executor::block_on(futures::future::join(receive, send));
/// assert_eq!(outcomes, (Ok("hello"), Ok(())));
/// ```
///
/// # Errors
/// As for [`atomically`](super::atomically).
pub fn atomically_async<T: Send>(
    body: impl AsyncBody<Transaction, T, Error>,
) -> impl Future<Output = Result<T, Error>> + Send {
    atomically_with_async(Attempts::new(), body)
}

/// [`atomically_with`](super::atomically_with) for a task. For an error type of your own and
/// nothing more, pass [`Attempts::new`].
///
/// # Errors
/// As for [`atomically`](super::atomically).
pub fn atomically_with_async<T: Send, E: From<Error>>(
    attempts: Attempts,
    body: impl AsyncBody<Transaction, T, E>,
) -> impl Future<Output = Result<T, E>> + Send {
    async {
        refuse_nesting()?;
        retry::run_async(engine(), attempts, (), body).await
    }
}

/// [`begin_attempt`](super::begin_attempt) for a task. End the transaction with
/// [`commit_async`](Transaction::commit_async).
pub async fn begin_attempt_async(attempts: &mut Attempts) -> Transaction {
    Transaction::new(attempts.begin(engine(), WaitMode::Task).await)
}

impl Transaction {
    /// [`commit`](Self::commit) for a task. If the future is dropped, the transaction aborts.
    ///
    /// # Errors
    /// As for [`commit`](Self::commit).
    pub async fn commit_async(mut self) -> Result<(), Error> {
        self.try_commit_async().await
    }
}

/// # In a task
///
/// These suspend the task where their twins block the thread. A future that is dropped gives up its
/// place in the queue for the claim, and the transaction can go on.
impl<T: Value> TVar<T> {
    /// [`read_for_update`](Self::read_for_update) for a task.
    ///
    /// # Errors
    /// As for [`read_for_update`](Self::read_for_update).
    pub fn read_for_update_async(
        &self,
        txn: &mut Transaction,
    ) -> impl Future<Output = Result<T, Error>> + Send {
        async {
            Ok(txn
                .txn
                .claim_async(VARS, self.as_target(), copy::<T>)
                .await?
                .1)
        }
    }

    /// [`modify`](Self::modify) for a task.
    ///
    /// # Errors
    /// As for [`modify`](Self::modify).
    pub fn modify_async(
        &self,
        txn: &mut Transaction,
        change: impl FnOnce(T) -> T + Send,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        async {
            let (position, old) = txn
                .txn
                .claim_async(VARS, self.as_target(), copy::<T>)
                .await?;
            txn.txn
                .caller(VARS)
                .part
                .stage(position, AnyValue::new(change(old)));
            Ok(())
        }
    }

    /// [`replace`](Self::replace) for a task.
    ///
    /// # Errors
    /// As for [`replace`](Self::replace).
    pub fn replace_async(
        &self,
        txn: &mut Transaction,
        value: T,
    ) -> impl Future<Output = Result<T, Error>> + Send {
        async {
            let (position, old) = txn
                .txn
                .claim_async(VARS, self.as_target(), copy::<T>)
                .await?;
            txn.txn
                .caller(VARS)
                .part
                .stage(position, AnyValue::new(value));
            Ok(old)
        }
    }
}
