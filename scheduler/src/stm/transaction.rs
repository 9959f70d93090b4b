//! The STM's transactions.

use std::sync::Arc;

use crate::mvcc::{MarkChange, Mvcc};
use crate::precedence::Snapshot;
use crate::raw::as_own_error;
use crate::txn::Txn;

use super::vars::{VARS, Var, copy};
use crate::retry::{FromTxn, Retryable};
use crate::{Error, TxnId, Value};

/// A transaction over [`TVar`](super::TVar)s. Dropping it aborts it.
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction {
    pub(super) txn: Txn<Mvcc>,
}

/// A transaction that cannot write, from [`read_only`](super::read_only).
///
/// ```compile_fail,E0308
/// # use sgt_scheduler as sgt;
/// use sgt::stm::{TVar, read_only};
///
/// let var = TVar::new(0);
/// read_only(|txn| var.write(txn, 1));
/// ```
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct ReadTransaction {
    inner: Transaction,
    snapshot: Option<Snapshot>,
}

/// Either kind of transaction, for code that only reads. This trait is sealed.
pub trait Reader: sealed::Reader {}

impl Reader for Transaction {}
impl Reader for ReadTransaction {}

mod sealed {
    use crate::stm::vars::Var;
    use crate::{Error, Value};

    pub trait Reader {
        #[doc(hidden)]
        fn read_var<T: Value>(&mut self, var: Var<'_>) -> Result<T, Error>;
    }
}

impl Transaction {
    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.txn.set_label(label.into());
    }

    /// Gives up this attempt. [`atomically`](super::atomically) waits until a variable that it read
    /// is written, and then runs it again. Return the result from the closure. Returning
    /// `Err(Error::Retry)` does the same.
    ///
    /// A write wakes every transaction that waits for it, and they run in no particular order.
    ///
    /// # Errors
    /// Always: [`Error::Retry`], unless the transaction [has failed](Error#a-failed-transaction)
    /// with another error.
    pub fn retry<T>(&mut self) -> Result<T, Error> {
        Err(self.txn.parts().1.status.retry(None))
    }

    /// Calls [`retry`](Self::retry) unless `condition` holds.
    ///
    /// # Errors
    /// That of `retry`, unless `condition` holds.
    pub fn guard(&mut self, condition: bool) -> Result<(), Error> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Runs `first`. If that retries, takes back its writes and runs `second`. If both retry, the
    /// transaction waits for a change to anything that either of them read.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::stm::{TVar, atomically};
    ///
    /// let slot = TVar::new(None::<u8>);
    /// let taken = atomically(|txn| {
    ///     txn.or_else(
    ///         |txn| slot.replace(txn, None)?.map_or_else(|| txn.retry(), Ok),
    ///         |_| Ok(0),
    ///     )
    /// })?;
    /// assert_eq!(taken, 0);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// The error of `first` unless it retried, and then that of `second`. Neither runs if the
    /// transaction [has failed](Error#a-failed-transaction) already.
    pub fn or_else<T, E: From<Error>>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, E>,
        second: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let mark = (self.txn).step(|_, workspace| Ok(workspace.footprint.mark()))?;
        let outcome = first(self).inspect_err(|error| self.note_error(error));
        let failure = &mut self.txn.parts().1.status.failure;
        let has_retried = failure
            .take_if(|failure| *failure == Error::Retry)
            .is_some();
        let footprint = &mut self.txn.parts().1.footprint;
        if has_retried {
            footprint.change_marks(MarkChange::RollBackTo(mark));
        }
        footprint.change_marks(MarkChange::ForgetFrom(mark));
        if has_retried { second(self) } else { outcome }
    }

    /// Makes all the writes visible at once, or none of them if that would close a cycle.
    ///
    /// # Errors
    /// [`Error::Conflict`] for a cycle, [`Error::Refused`] if a checked merge refuses its value, or
    /// the error of a [failed transaction](Error#a-failed-transaction).
    pub fn commit(mut self) -> Result<(), Error> {
        self.txn.commit()
    }

    /// Discards the writes.
    pub fn abort(self) {}
}

impl sealed::Reader for Transaction {
    #[inline]
    fn read_var<T: Value>(&mut self, var: Var<'_>) -> Result<T, Error> {
        self.txn.read(VARS, var, copy)
    }
}

impl FromTxn for Transaction {
    #[inline]
    fn new(txn: Txn<Mvcc>) -> Self {
        Self { txn }
    }
}

impl Retryable for Transaction {
    type Protocol = Mvcc;

    #[inline]
    fn txn(&self) -> &Txn<Mvcc> {
        &self.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<Mvcc> {
        &mut self.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        self.txn.commit()
    }

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send {
        self.txn.commit_async()
    }

    /// Takes [`Error::Retry`] as a call of [`Self::retry`].
    #[inline(always)]
    fn note_error<E>(&mut self, error: &E) {
        if as_own_error(error) == Some(&Error::Retry) {
            let _ = self.retry::<()>();
        }
    }

    fn check_can_be_woken(&self) -> Result<(), Error> {
        (self.txn.workspace().footprint.has_read())
            .then_some(())
            .ok_or(Error::NothingToWaitFor)
    }
}

impl ReadTransaction {
    pub(super) fn new(txn: Txn<Mvcc>) -> Self {
        let (inner, snapshot) = (Transaction::new(txn), None);
        Self { inner, snapshot }
    }

    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.inner.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.inner.set_label(label);
    }

    /// Ends the transaction, so that every one begun later is ordered after it.
    ///
    /// # Errors
    /// None: a read-only transaction never fails.
    pub fn commit(self) -> Result<(), Error> {
        self.inner.commit()
    }

    /// Ends the transaction without that promise.
    pub fn abort(self) {}
}

impl sealed::Reader for ReadTransaction {
    #[inline]
    fn read_var<T: Value>(&mut self, var: Var<'_>) -> Result<T, Error> {
        self.inner.txn.read_declared(
            VARS,
            &mut self.snapshot,
            |txn| txn.read(VARS, var, copy),
            |_, snapshot| var.0.chain.read_as_of(snapshot, copy),
        )
    }
}
