//! A transaction that owns its undo.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{self, AssertUnwindSafe};
use std::thread;

use super::Transaction;
use crate::in_place::InPlace;
use crate::retry::{FromTxn, Retryable};
use crate::txn::Txn;
use crate::{Error, Key};

/// A [`Transaction`] that takes its writes back unless it commits.
///
/// Give it a closure for each write with [`on_abort`](Self::on_abort). They run on every exit but a
/// commit: an error, a drop, a panic or a cancelled task. They run newest first, and before any key
/// is released. A commit discards them.
///
/// It has all of a `Transaction`'s calls, and can be lent to code that takes one. Do not swap that
/// transaction for another: the undo stays here. The closures may borrow for `'u`.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
/// use sgt::{Error, Scheduler};
///
/// let (scheduler, rows) = (Scheduler::new(), [AtomicI64::new(100), AtomicI64::new(0)]);
/// let transfer = |amount: i64| {
///     let mut txn = scheduler.begin().undoable();
///     for (key, change) in [(0, -amount), (1, amount)] {
///         txn.try_write(&key)?;
///         let row: &AtomicI64 = &rows[key];
///         let old = row.fetch_add(change, Relaxed);
///         txn.on_abort(move || row.store(old, Relaxed));
///     }
///     txn.commit()
/// };
/// transfer(30)?;
///
/// let mut rival = scheduler.begin();
/// rival.write(&1)?;
/// assert!(matches!(transfer(5), Err(Error::WouldBlock { .. })));
/// assert_eq!(rows.map(AtomicI64::into_inner), [70, 30]);
/// # Ok::<(), Error>(())
/// ```
#[must_use = "dropping a transaction aborts it"]
pub struct Undoable<'u, K: Key> {
    txn: Transaction<K>,
    undo_log: Vec<Box<dyn FnOnce() + Send + 'u>>,
}

impl<K: Key> Transaction<K> {
    /// Makes it a transaction that owns its undo, and runs it on every exit but a commit.
    pub fn undoable<'u>(self) -> Undoable<'u, K> {
        Undoable::of(self)
    }
}

impl<'u, K: Key> Undoable<'u, K> {
    #[inline]
    pub(super) fn of(txn: Transaction<K>) -> Self {
        let undo_log = Vec::new();
        Self { txn, undo_log }
    }

    /// Has `undo` run unless the transaction commits. Call it with each write, with no `?` or
    /// `.await` between the change and this call.
    ///
    /// `undo` may run on any thread that drops the transaction, and must not wait for a
    /// transaction. If it panics the other closures still run, and then the panic goes on.
    #[inline]
    pub fn on_abort(&mut self, undo: impl FnOnce() + Send + 'u) {
        self.undo_log.push(Box::new(undo));
    }

    /// Prepares and commits, or else undoes and aborts. To write a log first, call
    /// [`prepare`](Transaction::prepare).
    ///
    /// # Errors
    /// As for [`prepare`](Transaction::prepare).
    #[inline]
    pub fn commit(mut self) -> Result<(), Error> {
        self.try_commit()
    }

    /// [`commit`](Self::commit) for a task. If the future is dropped, it undoes and aborts.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[expect(clippy::manual_async_fn, reason = "callers rely on the stated `Send`")]
    pub fn commit_async(mut self) -> impl Future<Output = Result<(), Error>> + Send {
        async move { self.try_commit_async().await }
    }

    /// Undoes and aborts.
    pub fn abort(self) {}

    #[cold]
    fn undo(&mut self) {
        let mut first_panic = None;
        while let Some(undo) = self.undo_log.pop() {
            first_panic = first_panic.or(panic::catch_unwind(AssertUnwindSafe(undo)).err());
        }
        if let Some(panic) = first_panic.filter(|_| !thread::panicking()) {
            panic::resume_unwind(panic);
        }
    }
}

impl<K: Key> Drop for Undoable<'_, K> {
    /// This runs before the field `txn` is dropped, which is what releases the keys.
    #[inline]
    fn drop(&mut self) {
        if !self.txn.txn.has_committed() {
            self.undo();
        }
    }
}

impl<K: Key> Deref for Undoable<'_, K> {
    type Target = Transaction<K>;

    #[inline]
    fn deref(&self) -> &Transaction<K> {
        &self.txn
    }
}

impl<K: Key> DerefMut for Undoable<'_, K> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Transaction<K> {
        &mut self.txn
    }
}

impl<K: Key> fmt::Debug for Undoable<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Undoable").field(&self.txn.txn).finish()
    }
}

impl<K: Key> FromTxn for Undoable<'_, K> {
    #[inline]
    fn new(txn: Txn<InPlace<K>>) -> Self {
        Self::of(Transaction::new(txn))
    }
}

impl<K: Key> Retryable for Undoable<'_, K> {
    type Protocol = InPlace<K>;

    #[inline]
    fn txn(&self) -> &Txn<InPlace<K>> {
        &self.txn.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<InPlace<K>> {
        &mut self.txn.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        self.txn.try_commit()
    }

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send {
        self.txn.try_commit_async()
    }
}
