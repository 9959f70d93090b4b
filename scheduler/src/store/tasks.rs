//! The store's calls for async tasks.

#![expect(clippy::manual_async_fn, reason = "callers rely on the stated `Send`")]

use std::borrow::Borrow;
use std::hash::Hash;

use super::lookup::Borrowed;
use super::{Store, Transaction};
use crate::precedence::Kind;
use crate::retry::{self, AsyncBody, Attempts, FromTxn, Retryable};
use crate::wait::WaitMode;
use crate::{Error, Key, Value};

/// # In a task
///
/// These suspend the task where their twins block the thread. They need no particular runtime, and
/// a future that is dropped has committed nothing. The other calls that a task needs never wait.
impl<K: Key, V: Value> Store<K, V> {
    /// [`run`](Self::run) for a task. The transaction may span any `.await`.
    ///
    /// No call on the body's transaction blocks the thread: one that would wait for a claim takes
    /// it over at once, so prefer its `_async` twin.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Error, Store};
    ///
    /// # async fn fetch_quantity(_: &str) -> u32 { 3 }
    /// # futures::executor::block_on(async {
    /// let store = Store::from_iter([("tea", 10)]);
    /// store.run_async(async |txn| {
    ///     let stock = txn.get_for_update_async(&"tea").await?.unwrap_or(0);
    ///     let wanted = fetch_quantity("tea").await;
    ///     txn.put("tea", stock - wanted)
    /// }).await?;
    /// assert_eq!(store.get(&"tea")?, Some(7));
    /// # Ok::<(), Error>(())
    /// # }).unwrap();
    /// ```
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_async<T: Send, E: From<Error>>(
        &self,
        body: impl AsyncBody<Transaction<K, V>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        self.run_with_async(Attempts::new(), body)
    }

    /// [`run_with`](Self::run_with) for a task.
    ///
    /// # Errors
    /// As for [`run_with`](Self::run_with).
    pub fn run_with_async<T: Send, E: From<Error>>(
        &self,
        attempts: Attempts,
        body: impl AsyncBody<Transaction<K, V>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        retry::run_async(&self.engine, attempts, self.sleeper(), body)
    }

    /// [`begin_attempt`](Self::begin_attempt) for a task. End the transaction with
    /// [`commit_async`](Transaction::commit_async).
    ///
    /// This loop serves a body that is not `Send` or not `Clone`, or whose steps come from a
    /// client:
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Attempts, Error, Store};
    ///
    /// async fn count_visit(store: &Store<&'static str, u32>) -> Result<(), Error> {
    ///     let mut attempts = Attempts::new();
    ///     loop {
    ///         let mut txn = store.begin_attempt_async(&mut attempts).await;
    ///         let counted = txn.update_async(&"visits", |old| Some(old.unwrap_or(0) + 1)).await;
    ///         let outcome = match counted {
    ///             Ok(()) => txn.commit_async().await,
    ///             failed => failed,
    ///         };
    ///         match outcome {
    ///             Err(error) if error.is_retryable() => continue,
    ///             outcome => return outcome,
    ///         }
    ///     }
    /// }
    /// ```
    pub fn begin_attempt_async(
        &self,
        attempts: &mut Attempts,
    ) -> impl Future<Output = Transaction<K, V>> + Send {
        async { Transaction::new(attempts.begin(&self.engine, WaitMode::Task).await) }
    }

    /// [`put`](Self::put) for a task.
    ///
    /// # Errors
    /// As for [`put`](Self::put).
    pub fn put_async(&self, key: K, value: V) -> impl Future<Output = Result<(), Error>> + Send {
        async {
            let mut txn = Transaction::new(self.engine.begin(Kind::TaskAttempt));
            txn.put(key, value)?;
            txn.commit_async().await
        }
    }

    /// [`remove`](Self::remove) for a task.
    ///
    /// # Errors
    /// As for [`remove`](Self::remove).
    pub fn remove_async<Q>(&self, key: &Q) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        self.run_async(async move |txn| txn.remove_async(key).await)
    }
}

/// # In a task
///
/// These suspend the task where their twins block the thread. If a claim's future is dropped, it
/// gives up its place in the queue, and the transaction can go on.
impl<K: Key, V: Value> Transaction<K, V> {
    /// [`get_for_update`](Self::get_for_update) for a task.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    pub fn get_for_update_async<Q>(
        &mut self,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async { Ok(self.inner.claim_async(Self::TABLE, Borrowed(key)).await?.1) }
    }

    /// [`update`](Self::update) for a task.
    ///
    /// # Errors
    /// As for [`update`](Self::update).
    pub fn update_async<Q>(
        &mut self,
        key: &Q,
        change: impl FnOnce(Option<V>) -> Option<V> + Send,
    ) -> impl Future<Output = Result<(), Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async {
            let claimed = self.inner.claim_async(Self::TABLE, Borrowed(key)).await?;
            self.inner
                .update_claimed(Self::TABLE, Borrowed(key), claimed, change);
            Ok(())
        }
    }

    /// [`remove`](Self::remove) for a task.
    ///
    /// # Errors
    /// As for [`remove`](Self::remove).
    pub fn remove_async<Q>(
        &mut self,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async {
            let claimed = self.inner.claim_async(Self::TABLE, Borrowed(key)).await?;
            Ok(self.inner.remove_claimed(Self::TABLE, claimed))
        }
    }

    /// [`commit`](Self::commit) for a task. If the future is dropped, the transaction aborts.
    ///
    /// # Errors
    /// As for [`commit`](Self::commit).
    pub fn commit_async(mut self) -> impl Future<Output = Result<(), Error>> + Send {
        async move { self.try_commit_async().await }
    }
}
