//! A database's transactions: the store's, and their waits for the sink.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::handover::Handover;
use super::queue::CommitQueue;
use super::seen::{Seen, timed};
use super::shared::Shared;
use crate::contention::WaitCause;
use crate::mvcc::Mvcc;
use crate::precedence::Snapshot;
use crate::retry::{AttemptHook, Retryable};
use crate::store::{RowsTxn, Savepoint, Sleeper, View};
use crate::txn::Txn;
use crate::wait::{WaitMode, blocking};
use crate::{Error, TxnId};

/// A transaction of a [`Database`](super::Database), to hand to the calls of its
/// [tables](super::Table). Dropping it aborts it.
///
/// It sees its own writes. Nobody else does until it commits.
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction {
    pub(super) inner: RowsTxn,
    pub(super) seen: Seen,
}

/// A transaction that cannot write, as [a store's](crate::store::ReadTransaction).
#[must_use = "dropping a transaction aborts it"]
pub struct ReadTransaction {
    pub(super) txn: Txn<Mvcc>,
    snapshot: Option<Snapshot>,
    pub(super) seen: Seen,
}

impl Transaction {
    #[inline(always)]
    pub(super) fn new(txn: Txn<Mvcc>, queue: &Option<Arc<CommitQueue>>) -> Self {
        let (inner, seen) = (RowsTxn::new(txn), Seen::nothing(queue));
        Self { inner, seen }
    }

    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.inner.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.inner.txn.set_label(label.into());
    }

    /// Marks the writes so far, in every table.
    pub fn savepoint(&mut self) -> Savepoint {
        self.inner.savepoint()
    }

    /// Takes back every write since `savepoint`. See
    /// [`store::Transaction::rollback_to`](crate::store::Transaction::rollback_to).
    ///
    /// # Errors
    /// [`Error::UnknownSavepoint`] if the savepoint is another transaction's or was discarded, or
    /// the error of a [failed transaction](Error#a-failed-transaction).
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<(), Error> {
        self.inner.rollback_to(savepoint)
    }

    /// Discards `savepoint` and later ones. The writes stay.
    ///
    /// # Errors
    /// As for [`rollback_to`](Self::rollback_to).
    pub fn release_savepoint(&mut self, savepoint: Savepoint) -> Result<(), Error> {
        self.inner.release_savepoint(&savepoint)
    }

    /// Gives up this attempt, for the helper to sleep until something that it read changes. See
    /// [`store::Transaction::retry`](crate::store::Transaction::retry).
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let jobs = db.table::<u64, &str>("jobs")?;
    /// # db.put(&jobs, 1, "brew tea")?;
    /// let job = db.run(|txn| match jobs.first(txn)? {
    ///     Some((id, job)) => jobs.delete(txn, &id).map(|()| job),
    ///     None => txn.retry(),
    /// })?;
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for a store's. The helper also returns [`Error::Stopped`] if the sink fails or is closed
    /// while it sleeps.
    pub fn retry<T>(&mut self) -> Result<T, Error> {
        self.inner.retry(None)
    }

    /// [`retry`](Self::retry), with the sleep ending at `deadline` at the latest. See
    /// [`store::Transaction::retry_until`](crate::store::Transaction::retry_until).
    ///
    /// # Errors
    /// As for [`retry`](Self::retry).
    pub fn retry_until<T>(&mut self, deadline: Instant) -> Result<T, Error> {
        self.inner.retry(Some(deadline))
    }

    /// Calls [`retry`](Self::retry) unless `condition` holds.
    ///
    /// # Errors
    /// That of `retry`, unless `condition` holds.
    pub fn guard(&mut self, condition: bool) -> Result<(), Error> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Makes all the writes visible at once, or none of them if that would close a cycle. With a
    /// [sink](super::CommitSink), it then waits until what it wrote and read is safe.
    ///
    /// # Errors
    /// Those of [a store's commit](crate::store::Transaction::commit), [`Error::Duplicate`] from a
    /// unique index, or a [sink's error](Error#from-a-sink).
    #[inline]
    pub fn commit(mut self) -> Result<(), Error> {
        self.try_commit()
    }

    /// [`commit`](Self::commit) for a task. If the future is dropped the transaction aborts, except
    /// that with a sink it may have committed by then.
    ///
    /// # Errors
    /// As for [`commit`](Self::commit).
    pub async fn commit_async(mut self) -> Result<(), Error> {
        self.commit_waiting(WaitMode::Task).await
    }

    /// Discards the writes. With a sink, a crash may still take back what it read.
    pub fn abort(self) {}

    /// Discards the writes, and with a [sink](super::CommitSink) waits until what it read is safe,
    /// as a helper does before it returns its body's error.
    ///
    /// # Errors
    /// Only a [sink's error](Error#from-a-sink).
    pub fn abort_confirmed(self) -> Result<(), Error> {
        blocking(self.abort_waiting(WaitMode::Thread))
    }

    /// [`abort_confirmed`](Self::abort_confirmed) for a task.
    ///
    /// # Errors
    /// As for [`abort_confirmed`](Self::abort_confirmed).
    pub async fn abort_confirmed_async(self) -> Result<(), Error> {
        self.abort_waiting(WaitMode::Task).await
    }

    async fn abort_waiting(self, mode: WaitMode) -> Result<(), Error> {
        drop(self.inner);
        self.seen.confirm(mode).await
    }

    #[inline(never)]
    fn commit_blocking(&mut self) -> Result<(), Error> {
        blocking(self.commit_waiting(WaitMode::Thread))
    }

    async fn commit_waiting(&mut self, mode: WaitMode) -> Result<(), Error> {
        let Self { inner, seen } = self;
        let Some(queue) = seen
            .queue
            .as_deref()
            .filter(|_| inner.txn.workspace().footprint.has_written())
        else {
            return seen.commit_reads(&mut inner.txn, mode).await;
        };
        let mut handover = Handover::new(queue);
        let mut outcome = inner.txn.workspace().start_step();
        if outcome.is_ok() {
            handover.encode_ahead(&inner.txn.workspace().footprint)?;
            let waited = queue.wait_for_room(mode).await?;
            (inner.txn.parts().1.status.costs).add_wait(WaitCause::Sink, waited);
            outcome = inner.txn.commit_with(mode, &mut handover).await;
        }
        let number = handover.finish();
        if let Err(Error::Refused { .. } | Error::Duplicate { .. }) = outcome {
            // A refusal tells what the commit met, so it waits for that as a read does.
            queue.acknowledge_reads(queue.issued(), mode).await?;
        }
        outcome?;
        let Some(number) = number else {
            return seen.confirm_timed(&mut inner.txn, mode).await;
        };
        let confirmed = match queue.acknowledges_early() {
            true => Ok(()),
            false => timed(&mut inner.txn, queue.wait_until_safe(number, mode)).await,
        };
        (confirmed.and_then(|()| queue.check(number))).map_err(|error| match error {
            Error::Stopped(cause) => Error::InDoubt(cause),
            error => error,
        })
    }
}

impl ReadTransaction {
    #[inline(always)]
    pub(super) fn new(txn: Txn<Mvcc>, queue: &Option<Arc<CommitQueue>>) -> Self {
        let (snapshot, seen) = (None, Seen::nothing(queue));
        Self {
            txn,
            snapshot,
            seen,
        }
    }

    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.txn.set_label(label.into());
    }

    /// Ends the transaction, so that every one begun later is ordered after it. With a
    /// [sink](super::CommitSink), it then waits until what it read is safe.
    ///
    /// # Errors
    /// Only a [sink's error](Error#from-a-sink).
    #[inline]
    pub fn commit(mut self) -> Result<(), Error> {
        match self.seen.queue {
            None => self.txn.commit(),
            Some(_) => blocking(self.seen.commit_reads(&mut self.txn, WaitMode::Thread)),
        }
    }

    /// [`commit`](Self::commit) for a task.
    ///
    /// # Errors
    /// As for [`commit`](Self::commit).
    pub async fn commit_async(mut self) -> Result<(), Error> {
        (self.seen.commit_reads(&mut self.txn, WaitMode::Task)).await
    }

    /// Ends the transaction without those promises.
    pub fn abort(self) {}
}

/// A [`Transaction`] or a [`ReadTransaction`], or a [`Scan`](super::Scan) that has borrowed one.
/// Take `&mut impl Reader` in code that reads with either, or `&mut dyn Reader` if which is known
/// only at run time. This trait is sealed.
pub trait Reader: sealed::Reader + Send {}

pub(super) mod sealed {
    use super::Seen;
    use crate::store::View;

    pub trait Reader {
        #[doc(hidden)]
        fn reading(&mut self) -> Reading<'_>;
    }

    #[expect(missing_debug_implementations, reason = "nobody outside can name it")]
    pub struct Reading<'t> {
        pub(in crate::database) view: View<'t>,
        pub(in crate::database) seen: &'t mut Seen,
    }
}

impl Reader for Transaction {}

impl sealed::Reader for Transaction {
    #[inline(always)]
    fn reading(&mut self) -> sealed::Reading<'_> {
        let (txn, snapshot) = (&mut self.inner.txn, None);
        let (view, seen) = (View { txn, snapshot }, &mut self.seen);
        sealed::Reading { view, seen }
    }
}

impl Reader for ReadTransaction {}

impl sealed::Reader for ReadTransaction {
    #[inline(always)]
    fn reading(&mut self) -> sealed::Reading<'_> {
        let (txn, snapshot) = (&mut self.txn, Some(&mut self.snapshot));
        let (view, seen) = (View { txn, snapshot }, &mut self.seen);
        sealed::Reading { view, seen }
    }
}

/// One call of a retry helper. A body's own error may tell what it read, so the call has to confirm
/// those reads.
pub(super) struct HelperCall<'d> {
    shared: &'d Shared,
    sleeper: Sleeper<'d>,
    /// What the last attempt had read, if its body returned an error.
    unconfirmed: Option<Seen>,
}

impl<'d> HelperCall<'d> {
    #[inline(always)]
    pub(super) fn new(shared: &'d Shared) -> Self {
        Self {
            shared,
            sleeper: Sleeper::new(&shared.engine, &shared.sleepers),
            unconfirmed: None,
        }
    }

    /// Returns the reads that the call has yet to confirm.
    #[inline(always)]
    pub(super) fn finish(self) -> Option<Seen> {
        self.unconfirmed
    }
}

impl AttemptHook<Transaction> for &mut HelperCall<'_> {
    #[inline(always)]
    fn wrap(&mut self, txn: Txn<Mvcc>) -> Transaction {
        self.unconfirmed = None;
        Transaction::new(txn, &self.shared.queue)
    }

    fn note_body_error(&mut self, txn: &Transaction) {
        self.unconfirmed = Some(txn.seen.clone());
    }

    async fn wait_for_change(
        &mut self,
        txn: &mut Transaction,
        mode: WaitMode,
    ) -> Result<(), Error> {
        (self
            .sleeper
            .sleep(&mut txn.inner.txn, self.shared.source(), mode))
        .await
    }
}

impl Retryable for Transaction {
    type Protocol = Mvcc;

    #[inline]
    fn txn(&self) -> &Txn<Mvcc> {
        &self.inner.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<Mvcc> {
        &mut self.inner.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        match self.seen.queue {
            None => self.inner.txn.commit(),
            Some(_) => self.commit_blocking(),
        }
    }

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send {
        self.commit_waiting(WaitMode::Task)
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transaction").field(&self.inner.txn).finish()
    }
}

impl fmt::Debug for ReadTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadTransaction").field(&self.txn).finish()
    }
}
