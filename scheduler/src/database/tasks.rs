//! The database's calls for async tasks.

#![expect(clippy::manual_async_fn, reason = "callers rely on the stated `Send`")]

use std::borrow::Borrow;
use std::hash::Hash;

use super::transaction::HelperCall;
use super::{Database, ReadTransaction, Table, Transaction};
use crate::precedence::Kind;
use crate::retry::{self, AsyncBody, Attempts};
use crate::store::Borrowed;
use crate::wait::WaitMode;
use crate::{Error, Key, Value};

/// # In a task
///
/// These suspend the task where their twins block the thread. With a [sink](super::CommitSink),
/// every call that ends a transaction may wait, and a future that is dropped may have committed.
impl Database {
    /// [`run`](Self::run) for a task. See [`Store::run_async`](crate::Store::run_async).
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_async<T: Send, E: From<Error> + Send>(
        &self,
        body: impl AsyncBody<Transaction, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        self.run_with_async(Attempts::new(), body)
    }

    /// [`run_with`](Self::run_with) for a task.
    ///
    /// # Errors
    /// As for [`run_with`](Self::run_with).
    pub fn run_with_async<T: Send, E: From<Error> + Send>(
        &self,
        attempts: Attempts,
        body: impl AsyncBody<Transaction, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        async move {
            let mut call = HelperCall::new(&self.0);
            let outcome = retry::run_async(&self.0.engine, attempts, &mut call, body).await;
            if let Some(seen) = call.finish() {
                seen.confirm(WaitMode::Task).await?;
            }
            outcome
        }
    }

    /// [`run_read_only`](Self::run_read_only) for a task.
    ///
    /// # Errors
    /// As for [`run_read_only`](Self::run_read_only).
    pub fn run_read_only_async<T: Send, E: From<Error> + Send>(
        &self,
        body: impl AsyncBody<ReadTransaction, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        async {
            let mut txn = self.begin_short_read();
            let outcome = body.run(&mut txn).await;
            txn.commit_async().await?;
            outcome
        }
    }

    /// [`begin_attempt`](Self::begin_attempt) for a task. End the transaction with
    /// [`commit_async`](Transaction::commit_async).
    pub fn begin_attempt_async(
        &self,
        attempts: &mut Attempts,
    ) -> impl Future<Output = Transaction> + Send {
        async {
            let txn = attempts.begin(&self.0.engine, WaitMode::Task).await;
            Transaction::new(txn, &self.0.queue)
        }
    }

    /// [`get`](Self::get) for a task.
    ///
    /// # Errors
    /// As for [`get`](Self::get).
    pub fn get_async<K, V, Q>(
        &self,
        table: &Table<K, V>,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Key + Borrow<Q>,
        V: Value,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        self.run_read_only_async(async move |txn| table.get(txn, key))
    }

    /// [`put`](Self::put) for a task.
    ///
    /// # Errors
    /// As for [`put`](Self::put).
    pub fn put_async<K: Key, V: Value>(
        &self,
        table: &Table<K, V>,
        key: K,
        value: V,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        async {
            let mut txn = self.begin_as(Kind::TaskAttempt);
            table.put(&mut txn, key, value)?;
            txn.commit_async().await
        }
    }

    /// [`remove`](Self::remove) for a task.
    ///
    /// # Errors
    /// As for [`remove`](Self::remove).
    pub fn remove_async<K, V, Q>(
        &self,
        table: &Table<K, V>,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Key + Borrow<Q>,
        V: Value,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        self.run_async(async move |txn| table.remove_async(txn, key).await)
    }

    /// [`flush`](Self::flush) for a task.
    ///
    /// # Errors
    /// As for [`flush`](Self::flush).
    pub fn flush_async(&self) -> impl Future<Output = Result<(), Error>> + Send {
        self.0.flush(WaitMode::Task)
    }
}

/// # In a task
///
/// These suspend the task where their twins block the thread. If a claim's future is dropped, it
/// gives up its place in the queue, and the transaction can go on.
impl<K: Key, V: Value> Table<K, V> {
    /// [`get_for_update`](Self::get_for_update) for a task.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    pub fn get_for_update_async<Q>(
        &self,
        txn: &mut Transaction,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async { Ok(self.claim_async(txn, Borrowed(key)).await?.1) }
    }

    /// [`update`](Self::update) for a task.
    ///
    /// # Errors
    /// As for [`update`](Self::update).
    pub fn update_async<Q>(
        &self,
        txn: &mut Transaction,
        key: &Q,
        change: impl FnOnce(Option<V>) -> Option<V> + Send,
    ) -> impl Future<Output = Result<(), Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async {
            let claimed = self.claim_async(txn, Borrowed(key)).await?;
            txn.inner
                .update_claimed(self.rows(), Borrowed(key), claimed, change);
            Ok(())
        }
    }

    /// [`remove`](Self::remove) for a task.
    ///
    /// # Errors
    /// As for [`remove`](Self::remove).
    pub fn remove_async<Q>(
        &self,
        txn: &mut Transaction,
        key: &Q,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + Sync + ?Sized,
    {
        async {
            let claimed = self.claim_async(txn, Borrowed(key)).await?;
            Ok(txn.inner.remove_claimed(self.rows(), claimed))
        }
    }
}
