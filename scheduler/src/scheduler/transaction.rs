//! A scheduler's transaction.

use std::future::ready;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use crate::in_place::{InPlace, Loading, Wait};
use crate::progress::Mode;
use crate::ranges::{Direction, Span};
use crate::retry::{FromTxn, Retryable};
use crate::txn::Txn;
use crate::wait::blocking;
use crate::{Error, Key, TxnId};

/// A transaction of a [`Scheduler`](super::Scheduler). Dropping it aborts it.
///
/// No failure releases a written key: undo the writes, and then abort or drop. An
/// [`Undoable`](super::Undoable) does that by itself.
///
/// A key may be borrowed, as `&str` for `String`. A key such as `Arc<str>` is passed as
/// `&Arc<str>`.
///
/// Each access has four forms. The plain one waits for an uncommitted writer, and the `_async` one
/// does so in a task. The `try_` form returns [`Error::WouldBlock`] instead, and the `_timeout`
/// form [`Error::TimedOut`]. After those two the transaction can go on, and it stays ordered after
/// the writer, as if it were waiting.
///
/// # Errors of an access
///
/// - [`Error::Conflict`] if the access would close a cycle, as a deadlock does, or another error of
///   a [failed transaction](Error#a-failed-transaction).
/// - [`Error::Closed`] after [`prepare`](Self::prepare).
/// - [`Error::WouldBlock`] from a `try_` form that would have to wait. In the body of an async
///   helper, the plain and `_timeout` forms return it too, and do not block the thread.
/// - [`Error::TimedOut`] from a `_timeout` form whose time has run out.
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction<K: Key> {
    pub(super) txn: Txn<InPlace<K>>,
}

/// A transaction that can no longer fail, from [`Transaction::prepare`].
///
/// Dropping this leaves the transaction prepared and holding its keys, so the engine can still undo
/// and abort, or call `prepare` again later.
#[derive(Debug)]
#[must_use = "nothing is committed until `commit` is called"]
pub struct Prepared<'t, K: Key> {
    txn: &'t mut Txn<InPlace<K>>,
}

impl<K: Key> Transaction<K> {
    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.txn.set_label(label.into());
    }

    /// Reads `key`, present or not. `load` fetches the data, and no writer is let at the key until
    /// it returns. It runs outside the scheduler's latches, and must not wait for a transaction.
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    #[inline]
    pub fn read<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Wait::BLOCKING, load)
    }

    /// [`read`](Self::read) without waiting.
    ///
    /// # Errors
    /// [`Error::WouldBlock`], or [another error of an access](Self#errors-of-an-access).
    pub fn try_read<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Wait::NOT_AT_ALL, load)
    }

    /// [`read`](Self::read), waiting at most `timeout`.
    ///
    /// # Errors
    /// [`Error::TimedOut`], or [another error of an access](Self#errors-of-an-access).
    pub fn read_timeout<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        timeout: Duration,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Wait::at_most(timeout), load)
    }

    /// Reads every key in `range`, present or not, so that a later insert there is a conflict.
    /// `load` is as for [`read`](Self::read). Reversed bounds make an empty range. `load` still
    /// runs, and `BTreeMap::range` panics on them.
    ///
    /// From a scheduler's first range read on, its writes also keep an ordered set. To stop at the
    /// first row, or after some, use [`read_range_until`](Self::read_range_until).
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub fn read_range<R>(
        &mut self,
        range: impl RangeBounds<K>,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Wait::BLOCKING, load)
    }

    /// [`read_range`](Self::read_range) without waiting.
    ///
    /// # Errors
    /// [`Error::WouldBlock`], or [another error of an access](Self#errors-of-an-access).
    pub fn try_read_range<R>(
        &mut self,
        range: impl RangeBounds<K>,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Wait::NOT_AT_ALL, load)
    }

    /// [`read_range`](Self::read_range), waiting at most `timeout`.
    ///
    /// # Errors
    /// [`Error::TimedOut`], or [another error of an access](Self#errors-of-an-access).
    pub fn read_range_timeout<R>(
        &mut self,
        range: impl RangeBounds<K>,
        timeout: Duration,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Wait::at_most(timeout), load)
    }

    /// Reads `range` from one end until `load` has what it wants. Only the keys up to that point
    /// count as read, so it neither waits for a writer beyond them nor conflicts with one.
    ///
    /// `load` is given the range in consecutive stretches, and must look at no key outside the one
    /// that it is given. It returns `None` to go on, or the last key that it has read, with a
    /// result. Otherwise it is as for [`read`](Self::read). After an error, the stretches that were
    /// loaded still count as read.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use std::collections::BTreeMap;
    /// use sgt::{Direction, Scheduler};
    ///
    /// let (scheduler, rows) = (Scheduler::new(), BTreeMap::from([(3, "first"), (8, "second")]));
    /// let (mut writer, mut reader) = (scheduler.begin(), scheduler.begin());
    /// writer.write(&1_000_000)?;
    /// let first = reader.read_range_until(0.., Direction::Forward, |stretch| {
    ///     rows.range::<u32, _>(stretch).next().map(|(&key, &row)| (key, row))
    /// })?;
    /// assert_eq!(first, Some((3, "first")));
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    pub fn read_range_until<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_until(Span::of(&range), direction, Wait::BLOCKING, load)
    }

    /// [`read_range_until`](Self::read_range_until) without waiting.
    ///
    /// # Errors
    /// [`Error::WouldBlock`], or [another error of an access](Self#errors-of-an-access).
    pub fn try_read_range_until<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_until(Span::of(&range), direction, Wait::NOT_AT_ALL, load)
    }

    /// [`read_range_until`](Self::read_range_until), waiting at most `timeout` in all.
    ///
    /// # Errors
    /// [`Error::TimedOut`], or [another error of an access](Self#errors-of-an-access).
    pub fn read_range_until_timeout<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        timeout: Duration,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_until(Span::of(&range), direction, Wait::at_most(timeout), load)
    }

    /// Takes `key` for writing. Until the transaction ends, the engine may load, store, insert or
    /// delete it freely.
    ///
    /// For a read-modify-write call only this. Two transactions that both read a key and then write
    /// it make a cycle; two that start with `write` take turns.
    ///
    /// # Errors
    /// [Those of any access](Self#errors-of-an-access).
    #[inline]
    pub fn write(&mut self, key: &(impl ToOwned<Owned = K> + ?Sized)) -> Result<(), Error> {
        self.write_key(key, Wait::BLOCKING)
    }

    /// [`write`](Self::write) without waiting.
    ///
    /// # Errors
    /// [`Error::WouldBlock`], or [another error of an access](Self#errors-of-an-access).
    pub fn try_write(&mut self, key: &(impl ToOwned<Owned = K> + ?Sized)) -> Result<(), Error> {
        self.write_key(key, Wait::NOT_AT_ALL)
    }

    /// [`write`](Self::write), waiting at most `timeout`.
    ///
    /// # Errors
    /// [`Error::TimedOut`], or [another error of an access](Self#errors-of-an-access).
    pub fn write_timeout(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        timeout: Duration,
    ) -> Result<(), Error> {
        self.write_key(key, Wait::at_most(timeout))
    }

    /// Ends the reading and writing. If this succeeds the commit cannot fail, so the engine can log
    /// its commit record in between. It does not wait, unless it is an attempt that gave up waiting
    /// for a transaction with priority, which is still open.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Error, Scheduler};
    ///
    /// let scheduler = Scheduler::<u32>::new();
    /// let (mut writer, mut reader) = (scheduler.begin(), scheduler.begin());
    /// writer.write(&5)?;
    /// let prepared = writer.prepare()?;
    /// // The engine syncs its log here, while readers still wait.
    /// assert!(matches!(reader.try_read_range(1..9, || ()), Err(Error::WouldBlock { .. })));
    /// prepared.commit();
    /// reader.try_read_range(1..9, || ())?;
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// The error of a [failed transaction](Error#a-failed-transaction). In the body of an async
    /// helper, [`Error::WouldBlock`] where it would have to wait.
    pub fn prepare(&mut self) -> Result<Prepared<'_, K>, Error> {
        blocking(self.prepare_waiting(Wait::BLOCKING))
    }

    /// Prepares and commits. If that fails, `undo` runs before the written keys are released. It
    /// does not run on any earlier exit, such as a `?`: for that, make the transaction
    /// [`undoable`](Self::undoable).
    ///
    /// # Errors
    /// As for [`prepare`](Self::prepare).
    pub fn commit(mut self, undo: impl FnOnce()) -> Result<(), Error> {
        self.try_commit().inspect_err(|_| undo())
    }

    /// Aborts, releasing the written keys. Undo the writes first.
    pub fn abort(self) {}

    pub(super) async fn prepare_waiting(&mut self, wait: Wait) -> Result<Prepared<'_, K>, Error> {
        self.txn.prepare(wait).await?;
        Ok(Prepared { txn: &mut self.txn })
    }

    #[cold]
    fn commit_blocking(&mut self) -> Result<(), Error> {
        blocking(self.txn.commit_contended(Wait::BLOCKING))
    }

    #[inline(always)]
    fn read_key<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        wait: Wait,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        let loading = Loading(&mut self.txn);
        let (keys, caller) = loading.0.parts();
        keys.access(caller, key.to_owned(), Mode::Read, wait)?;
        Ok(load())
    }

    fn read_span<R>(
        &mut self,
        span: &Span<K>,
        wait: Wait,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        let mut loading = Loading(&mut self.txn);
        blocking(loading.range(span, wait))?;
        Ok(load())
    }

    fn read_until<R>(
        &mut self,
        span: Span<K>,
        direction: Direction,
        wait: Wait,
        mut load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        let load = |stretch: &Span<K>| ready(load(stretch.bounds()));
        blocking(self.read_stretches(span, direction, wait, load))
    }

    pub(super) async fn read_stretches<R, L: Future<Output = Option<(K, R)>>>(
        &mut self,
        mut rest: Span<K>,
        direction: Direction,
        wait: Wait,
        mut load: impl FnMut(&Span<K>) -> L,
    ) -> Result<Option<(K, R)>, Error> {
        let mut found = self.txn.step(|_, _| Ok(None))?;
        while found.is_none() && !rest.is_empty() {
            let mut loading = Loading(&mut self.txn);
            // Dropped first, so that a writer that has waited for the load finds how far it went.
            let stretch = loading.stretch(&rest, direction, wait).await?;
            found = load(&stretch.span).await;
            match &found {
                Some((last, _)) => stretch.stop_after(last, direction),
                None => *rest.entry_mut(direction) = stretch.span.exit(direction).clone(),
            }
        }
        let (keys, caller) = self.txn.parts();
        keys.narrow_ranges(caller);
        Ok(found)
    }

    #[inline(always)]
    fn write_key(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        wait: Wait,
    ) -> Result<(), Error> {
        let (keys, caller) = self.txn.parts();
        keys.access(caller, key.to_owned(), Mode::Write, wait)
    }
}

impl<K: Key> Prepared<'_, K> {
    /// Commits, releasing the written keys. It never waits.
    #[inline]
    pub fn commit(self) {
        self.txn.commit_prepared();
    }
}

impl<K: Key> FromTxn for Transaction<K> {
    #[inline]
    fn new(txn: Txn<InPlace<K>>) -> Self {
        Self { txn }
    }
}

impl<K: Key> Retryable for Transaction<K> {
    type Protocol = InPlace<K>;

    #[inline]
    fn txn(&self) -> &Txn<InPlace<K>> {
        &self.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<InPlace<K>> {
        &mut self.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        match self.txn.commit_uncontended() {
            true => Ok(()),
            false => self.commit_blocking(),
        }
    }

    async fn try_commit_async(&mut self) -> Result<(), Error> {
        match self.txn.commit_uncontended() {
            true => Ok(()),
            false => self.txn.commit_contended(Wait::ASYNC).await,
        }
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::Arc;

    use crate::Scheduler;

    /// A waiter can hold a record long after its transaction has ended. If a later transaction got
    /// that record, the waiter would mistake it for the one that it was waiting for.
    #[test]
    fn a_record_is_not_reused_while_it_is_held() {
        let scheduler = Scheduler::<u32>::new();
        let mut held = Vec::new();
        for _ in 0..4 {
            let txn = scheduler.begin();
            held.push((txn.id(), Arc::clone(&txn.txn.workspace().record)));
            txn.commit(|| ()).unwrap();
        }
        for (id, record) in held {
            assert_eq!(record.id(), id);
        }
    }
}
