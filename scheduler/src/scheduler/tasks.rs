//! The scheduler's calls for async tasks.

#![expect(clippy::manual_async_fn, reason = "callers rely on the stated `Send`")]

use std::ops::{Bound, RangeBounds};

use super::{Prepared, Scheduler, Transaction, Undoable};
use crate::in_place::{Loading, Wait};
use crate::progress::Mode;
use crate::ranges::{Direction, Span};
use crate::retry::{self, AsyncBody, Attempts, FromTxn};
use crate::wait::WaitMode;
use crate::{Error, Key};

/// # In a task
///
/// These suspend the task where their twins block the thread, and need no particular runtime.
impl<K: Key> Scheduler<K> {
    /// [`run_undoable`](Self::run_undoable) for a task. The transaction may span any `.await`. If
    /// the future is dropped before the transaction commits, that is undone and aborted.
    ///
    /// No call on the body's transaction blocks the thread: one that would returns
    /// [`Error::WouldBlock`], so use its `_async` twin.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
    /// use sgt::{Error, Scheduler};
    ///
    /// # futures::executor::block_on(async {
    /// let (scheduler, row) = (Scheduler::new(), &AtomicI64::new(100));
    /// scheduler.run_undoable_async(async |txn| {
    ///     txn.write_async(&"row").await?;
    ///     let old = row.fetch_sub(30, Relaxed);
    ///     txn.on_abort(move || row.store(old, Relaxed));
    ///     Ok::<_, Error>(())
    /// }).await?;
    ///
    /// let mut txn = scheduler.begin();
    /// assert_eq!(txn.read_async(&"row", async || row.load(Relaxed)).await?, 70);
    /// # Ok::<(), Error>(())
    /// # }).unwrap();
    /// ```
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    pub fn run_undoable_async<'u, T: Send, E: From<Error>>(
        &self,
        body: impl AsyncBody<Undoable<'u, K>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        self.run_undoable_with_async(Attempts::new(), body)
    }

    /// [`run_undoable_async`](Self::run_undoable_async) with other `attempts`, such as
    /// [`Attempts::with_priority`].
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    pub fn run_undoable_with_async<'u, T: Send, E: From<Error>>(
        &self,
        attempts: Attempts,
        body: impl AsyncBody<Undoable<'u, K>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        retry::run_async(&self.engine, attempts, (), body)
    }

    /// Another name for [`run_undoable_async`](Self::run_undoable_async).
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    pub fn run_async<'u, T: Send, E: From<Error>>(
        &self,
        body: impl AsyncBody<Undoable<'u, K>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        self.run_undoable_async(body)
    }

    /// Another name for [`run_undoable_with_async`](Self::run_undoable_with_async).
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    pub fn run_with_async<'u, T: Send, E: From<Error>>(
        &self,
        attempts: Attempts,
        body: impl AsyncBody<Undoable<'u, K>, T, E>,
    ) -> impl Future<Output = Result<T, E>> + Send {
        self.run_undoable_with_async(attempts, body)
    }

    /// [`begin_attempt`](Self::begin_attempt) for a task. The transaction is [`Undoable`], because
    /// a task can be cancelled at any `.await`.
    pub fn begin_attempt_async<'u>(
        &self,
        attempts: &mut Attempts,
    ) -> impl Future<Output = Undoable<'u, K>> + Send {
        async { Undoable::new(attempts.begin(&self.engine, WaitMode::Task).await) }
    }
}

/// # In a task
///
/// These suspend the task where their twins block the thread. A future that is dropped gives up its
/// place in the queue, so a runtime's `timeout` bounds the wait. The transaction can then go on, as
/// after [`Error::TimedOut`].
impl<K: Key> Transaction<K> {
    /// [`read`](Self::read) for a task. `load` is an async closure, and writers of the key wait
    /// until its future is done. That may await storage, but not a transaction.
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub async fn read_async<L: Future>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        load: impl FnOnce() -> L,
    ) -> Result<L::Output, Error> {
        let mut loading = Loading(&mut self.txn);
        loading.key_async(key.to_owned()).await?;
        Ok(load().await)
    }

    /// [`read_range`](Self::read_range) for a task. `load` is as for
    /// [`read_async`](Self::read_async).
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub async fn read_range_async<L: Future>(
        &mut self,
        range: impl RangeBounds<K>,
        load: impl FnOnce() -> L,
    ) -> Result<L::Output, Error> {
        let (span, mut loading) = (Span::of(&range), Loading(&mut self.txn));
        loading.range(&span, Wait::ASYNC).await?;
        Ok(load().await)
    }

    /// [`read_range_until`](Self::read_range_until) for a task. `load` is as for
    /// [`read_async`](Self::read_async), and owns the bounds of its stretch.
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub async fn read_range_until_async<R, L: Future<Output = Option<(K, R)>>>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        mut load: impl FnMut((Bound<K>, Bound<K>)) -> L,
    ) -> Result<Option<(K, R)>, Error> {
        let load = |stretch: &Span<K>| {
            let (start, end) = stretch.bounds();
            load((start.cloned(), end.cloned()))
        };
        (self.read_stretches(Span::of(&range), direction, Wait::ASYNC, load)).await
    }

    /// [`write`](Self::write) for a task.
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub fn write_async(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (keys, caller) = self.txn.parts();
        keys.access_async(caller, key.to_owned(), Mode::Write)
    }

    /// [`prepare`](Self::prepare) for a task.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn prepare_async(&mut self) -> impl Future<Output = Result<Prepared<'_, K>, Error>> + Send {
        self.prepare_waiting(Wait::ASYNC)
    }
}
