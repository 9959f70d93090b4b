//! The STM's transactions.

use std::ptr;
use std::sync::Arc;

use crate::raw::prefetch;
use crate::raw::{AnyValue, as_own_error};

use super::tvar::{Vars, copy, typed};
use super::{Front, TVar};
use crate::precedence::Snapshot;
use crate::retry::Retryable;
use crate::txn::{Txn, Workspace};
use crate::versions::{self, Accesses, Change, Check, Claim, Hold, Position};
use crate::wait::{WaitMode, blocking};
use crate::{Error, TxnId, Value};

/// A transaction over [`TVar`]s. Dropping it aborts it.
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction {
    txn: Txn<Front>,
    /// Whether it has read anything that another transaction could change.
    has_read: bool,
}

/// A transaction that cannot write, from [`read_only`](super::read_only).
///
/// ```compile_fail,E0308
/// use sgt_scheduler::stm::{TVar, read_only};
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
    use super::{Error, TVar, Value};

    pub trait Reader {
        #[doc(hidden)]
        fn read_var<T: Value>(&mut self, var: &TVar<T>) -> Result<T, Error>;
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
    pub fn retry<T>(&mut self) -> Result<T, Error> {
        let failure = &mut self.txn.parts().1.status.failure;
        Err(failure.get_or_insert(Error::Retry).clone())
    }

    /// Calls [`retry`](Self::retry) unless `condition` holds.
    pub fn guard(&mut self, condition: bool) -> Result<(), Error> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Runs `first`. If that retries, takes back its writes and runs `second`. If both retry, the
    /// transaction waits for a change to anything that either of them read.
    ///
    /// ```
    /// use sgt_scheduler::stm::{TVar, atomically};
    ///
    /// let slot = TVar::new(None::<u8>);
    /// let taken = atomically(|txn| {
    ///     txn.or_else(
    ///         |txn| slot.replace(txn, None)?.map_or_else(|| txn.retry(), Ok),
    ///         |_| Ok(0),
    ///     )
    /// })?;
    /// assert_eq!(taken, 0);
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    pub fn or_else<T, E: From<Error>>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, E>,
        second: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let mark = (self.txn).step(|_, workspace| Ok(workspace.footprint.accesses.mark()))?;
        let outcome = first(self).inspect_err(|error| self.note_error(error));
        let workspace = self.txn.parts().1;
        let (failure, accesses) = (
            &mut workspace.status.failure,
            &mut workspace.footprint.accesses,
        );
        let has_retried = failure
            .take_if(|failure| *failure == Error::Retry)
            .is_some();
        if has_retried {
            accesses.roll_back(mark, |_| {});
        }
        accesses.forget_marks_from(mark);
        if has_retried { second(self) } else { outcome }
    }

    /// Makes all the writes visible at once, or none of them if that would close a cycle.
    pub fn commit(mut self) -> Result<(), Error> {
        versions::commit(&mut self.txn)
    }

    /// Discards the writes.
    pub fn abort(self) {}

    #[inline(always)]
    pub(super) fn claim<T: Value>(
        &mut self,
        var: &TVar<T>,
        claim: Claim,
    ) -> Result<(Position, T), Error> {
        match self.claim_without_edge(var) {
            Some(claimed) => claimed,
            None => self.claim_blocking(var, claim),
        }
    }

    pub(super) async fn claim_async<T: Value>(
        &mut self,
        var: &TVar<T>,
    ) -> Result<(Position, T), Error> {
        if let Some(claimed) = self.claim_without_edge(var) {
            return claimed;
        }
        self.claim_listed(var, Claim::Wait(WaitMode::Task)).await
    }

    #[inline(always)]
    fn claim_without_edge<T: Value>(
        &mut self,
        var: &TVar<T>,
    ) -> Option<Result<(Position, T), Error>> {
        let (front, workspace) = self.txn.parts();
        prefetch(&var.cell);
        let (value, _) = versions::read_without_edge(front, workspace, &var.cell, true, copy)?;
        self.has_read = true;
        let position = (workspace.footprint.accesses).push_read(var.cell.clone());
        Some(workspace.check_eviction(front).map(|()| (position, value)))
    }

    #[inline(never)]
    fn claim_blocking<T: Value>(
        &mut self,
        var: &TVar<T>,
        claim: Claim,
    ) -> Result<(Position, T), Error> {
        blocking(self.claim_listed(var, claim))
    }

    async fn claim_listed<T: Value>(
        &mut self,
        var: &TVar<T>,
        claim: Claim,
    ) -> Result<(Position, T), Error> {
        let (front, workspace) = self.txn.parts();
        workspace.start_step()?;
        let accesses = &mut workspace.footprint.accesses;
        let position = list(accesses, var);
        let is_own_write = accesses.staged(position).is_some();
        let value = versions::claim(front, workspace, position, claim, copy).await?;
        self.has_read |= !is_own_write;
        Ok((position, value))
    }

    #[inline]
    pub(super) fn write_var<T: Value>(&mut self, var: &TVar<T>, value: T) -> Result<(), Error> {
        self.txn.step(|front, workspace| {
            let accesses = &mut workspace.footprint.accesses;
            let recent = accesses.find_recent(|cell| ptr::eq(cell, &*var.cell));
            let position = recent.unwrap_or_else(|| list(accesses, var));
            versions::check_merges(front, workspace, position)?;
            workspace
                .footprint
                .accesses
                .stage(position, AnyValue::new(value));
            Ok(())
        })
    }

    pub(super) fn merge_var<T: Value>(
        &mut self,
        var: &TVar<T>,
        check: Check,
        change: impl Fn(&T) -> Option<T> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let change = Change::new(check, move |old| change(typed(old)).map(AnyValue::new));
        self.txn.step(|front, workspace| {
            let position = list(&mut workspace.footprint.accesses, var);
            versions::merge(front, workspace, position, change)
        })
    }

    /// Writes the variable that was claimed at `position`.
    #[inline]
    pub(super) fn stage<T: Value>(&mut self, position: Position, value: T) {
        let value = AnyValue::new(value);
        self.txn.parts().1.footprint.accesses.stage(position, value);
    }
}

/// Sets `has_read` unless the value is the transaction's own write.
#[inline(always)]
fn read<T: Value>(
    front: &Front,
    workspace: &mut Workspace<Front>,
    var: &TVar<T>,
    has_read: &mut bool,
) -> Result<T, Error> {
    prefetch(&var.cell);
    if let Some((value, registered)) =
        versions::read_without_edge(front, workspace, &var.cell, false, copy)
    {
        *has_read = true;
        (workspace.footprint.accesses).note_plain_read(registered, || var.cell.clone());
        workspace.check_eviction(front)?;
        return Ok(value);
    }
    read_listed(front, workspace, var, has_read)
}

#[inline(never)]
fn read_listed<T: Value>(
    front: &Front,
    workspace: &mut Workspace<Front>,
    var: &TVar<T>,
    has_read: &mut bool,
) -> Result<T, Error> {
    workspace.step(front, |workspace| {
        let accesses = &mut workspace.footprint.accesses;
        let position = list(accesses, var);
        *has_read |= accesses.staged(position).is_none();
        versions::read(front, workspace, position, copy)
    })
}

#[inline]
fn list<T: Value>(accesses: &mut Accesses<Vars>, var: &TVar<T>) -> Position {
    (accesses.find(&var.cell)).unwrap_or_else(|| accesses.push(var.cell.clone(), Hold::Marks))
}

impl sealed::Reader for Transaction {
    #[inline]
    fn read_var<T: Value>(&mut self, var: &TVar<T>) -> Result<T, Error> {
        let (front, workspace) = self.txn.parts();
        read(front, workspace, var, &mut self.has_read)
    }
}

impl Retryable for Transaction {
    type Front = Front;

    #[inline]
    fn new(txn: Txn<Front>) -> Self {
        let has_read = false;
        Self { txn, has_read }
    }

    #[inline]
    fn txn(&self) -> &Txn<Front> {
        &self.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<Front> {
        &mut self.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        versions::commit(&mut self.txn)
    }

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send {
        versions::commit_async(&mut self.txn)
    }

    /// Takes [`Error::Retry`] as a call of [`Self::retry`].
    #[inline(always)]
    fn note_error<E>(&mut self, error: &E) {
        if as_own_error(error) == Some(&Error::Retry) {
            let _ = self.retry::<()>();
        }
    }

    fn check_can_be_woken(&self) -> Result<(), Error> {
        self.has_read.then_some(()).ok_or(Error::NothingToWaitFor)
    }
}

impl ReadTransaction {
    pub(super) fn new(txn: Txn<Front>) -> Self {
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
    pub fn commit(self) -> Result<(), Error> {
        self.inner.commit()
    }

    /// Ends the transaction without that promise.
    pub fn abort(self) {}
}

impl sealed::Reader for ReadTransaction {
    #[inline]
    fn read_var<T: Value>(&mut self, var: &TVar<T>) -> Result<T, Error> {
        let (front, workspace) = self.inner.txn.parts();
        versions::read_declared(
            front,
            workspace,
            &mut self.snapshot,
            |workspace| read(front, workspace, var, &mut true),
            |snapshot| var.cell.chain.read_as_of(snapshot, copy),
        )
    }
}
