//! A scheduler's transaction.

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use super::entry::Mode;
use super::keys::Keys;
use crate::ranges::{Direction, Span};
use crate::retry::Retryable;
use crate::txn::{Pause, Txn};
use crate::wait::Deadline;
use crate::{Error, Key, TxnId};

/// A transaction of a [`Scheduler`](super::Scheduler). Dropping it aborts it.
///
/// No failure releases a written key: undo the writes, and then abort or drop.
///
/// A key may be borrowed, as `&str` for `String`. A key such as `Arc<str>` is passed as `&Arc<str>`.
///
/// Each access has three forms. The plain one waits for an uncommitted writer. The `try_` form
/// returns [`Error::WouldBlock`] instead, and the `_timeout` form [`Error::TimedOut`]. After those
/// two the transaction can go on, and it stays ordered after the writer, as if it were waiting.
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction<K: Key> {
    txn: Txn<Keys<K>>,
}

/// A transaction that can no longer fail, from [`Transaction::prepare`].
///
/// Dropping this leaves the transaction prepared and holding its keys, so the engine can still undo
/// and abort, or call `prepare` again later.
#[derive(Debug)]
#[must_use = "nothing is committed until `commit` is called"]
pub struct Prepared<'t, K: Key> {
    txn: &'t mut Txn<Keys<K>>,
}

/// Lets writers at the key again, however the load ends.
struct Loading<'t, K: Key>(&'t mut Txn<Keys<K>>);

impl<K: Key> Drop for Loading<'_, K> {
    #[inline]
    fn drop(&mut self) {
        self.0.workspace().record.finish_load();
    }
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
    #[inline]
    pub fn read<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Deadline::Never, load)
    }

    /// [`read`](Self::read) without waiting.
    pub fn try_read<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Deadline::Now, load)
    }

    /// [`read`](Self::read), waiting at most `timeout`.
    pub fn read_timeout<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        timeout: Duration,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_key(key, Deadline::after(timeout), load)
    }

    /// Reads every key in `range`, present or not, so that a later insert there is a conflict.
    /// `load` is as for [`read`](Self::read). Reversed bounds make an empty range. `load` still runs, and
    /// `BTreeMap::range` panics on them.
    ///
    /// From a scheduler's first range read on, its writes also keep an ordered set. To stop at the first
    /// row, or after some, use [`read_range_until`](Self::read_range_until).
    pub fn read_range<R>(
        &mut self,
        range: impl RangeBounds<K>,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Deadline::Never, load)
    }

    /// [`read_range`](Self::read_range) without waiting.
    pub fn try_read_range<R>(
        &mut self,
        range: impl RangeBounds<K>,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Deadline::Now, load)
    }

    /// [`read_range`](Self::read_range), waiting at most `timeout`.
    pub fn read_range_timeout<R>(
        &mut self,
        range: impl RangeBounds<K>,
        timeout: Duration,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        self.read_span(&Span::of(&range), Deadline::after(timeout), load)
    }

    /// Reads `range` from one end until `load` has what it wants. Only the keys up to that point count as
    /// read, so it neither waits for a writer beyond them nor conflicts with one.
    ///
    /// `load` is given the range in consecutive stretches, and must look at no key outside the one that it
    /// is given. It returns `None` to go on, or the last key that it has read, with a result. Otherwise it
    /// is as for [`read`](Self::read). After an error, the stretches that were loaded still count as read.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    /// use sgt_scheduler::{Direction, Scheduler};
    ///
    /// let (scheduler, rows) = (Scheduler::new(), BTreeMap::from([(3, "first"), (8, "second")]));
    /// let (mut writer, mut reader) = (scheduler.begin(), scheduler.begin());
    /// writer.write(&1_000_000)?;
    /// let first = reader.read_range_until(0.., Direction::Forward, |stretch| {
    ///     rows.range::<u32, _>(stretch).next().map(|(&key, &row)| (key, row))
    /// })?;
    /// assert_eq!(first, Some((3, "first")));
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    pub fn read_range_until<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_stretches(Span::of(&range), direction, Deadline::Never, load)
    }

    /// [`read_range_until`](Self::read_range_until) without waiting.
    pub fn try_read_range_until<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_stretches(Span::of(&range), direction, Deadline::Now, load)
    }

    /// [`read_range_until`](Self::read_range_until), waiting at most `timeout` in all.
    pub fn read_range_until_timeout<R>(
        &mut self,
        range: impl RangeBounds<K>,
        direction: Direction,
        timeout: Duration,
        load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        self.read_stretches(Span::of(&range), direction, Deadline::after(timeout), load)
    }

    /// Takes `key` for writing. Until the transaction ends, the engine may load, store, insert or
    /// delete it freely.
    ///
    /// For a read-modify-write call only this. Two transactions that both read a key and then write
    /// it make a cycle; two that start with `write` take turns.
    #[inline]
    pub fn write(&mut self, key: &(impl ToOwned<Owned = K> + ?Sized)) -> Result<(), Error> {
        self.write_key(key, Deadline::Never)
    }

    /// [`write`](Self::write) without waiting.
    pub fn try_write(&mut self, key: &(impl ToOwned<Owned = K> + ?Sized)) -> Result<(), Error> {
        self.write_key(key, Deadline::Now)
    }

    /// [`write`](Self::write), waiting at most `timeout`.
    pub fn write_timeout(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        timeout: Duration,
    ) -> Result<(), Error> {
        self.write_key(key, Deadline::after(timeout))
    }

    /// Ends the reading and writing. If this succeeds the commit cannot fail, so the engine can log
    /// its commit record in between. It does not wait, unless it is an attempt that gave up waiting
    /// for a transaction with priority, which is still open.
    ///
    /// ```
    /// use sgt_scheduler::{Error, Scheduler};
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
    pub fn prepare(&mut self) -> Result<Prepared<'_, K>, Error> {
        let status = &self.txn.workspace().status;
        if status.committed || status.failure != Some(Error::Closed) {
            self.txn.step(|keys, caller| {
                keys.wait_for_protected_predecessor(caller);
                caller.record.set_prepared();
                // If it has been evicted the pin fails, and `step` says so.
                caller.record.pin();
                Ok(())
            })?;
            self.txn.parts().1.status.failure = Some(Error::Closed);
        }
        Ok(Prepared { txn: &mut self.txn })
    }

    /// Prepares and commits. If that fails, `undo` runs before the written keys are released.
    pub fn commit(mut self, undo: impl FnOnce()) -> Result<(), Error> {
        self.try_commit().inspect_err(|_| undo())
    }

    /// Aborts, releasing the written keys. Undo the writes first.
    pub fn abort(self) {}

    #[cold]
    fn commit_contended(&mut self) -> Result<(), Error> {
        let workspace = self.txn.workspace();
        if workspace.is_running() {
            // With no gap before the commit point, there is no need to pin.
            let point = self.txn.step(|keys, caller| {
                keys.wait_for_protected_predecessor(caller);
                keys.core.commit_unless_evicted(&caller.record)
            })?;
            self.txn.finish_commit(point, Pause::IfAttempt);
        } else if !workspace.status.committed {
            self.prepare()?.commit();
        }
        Ok(())
    }

    #[inline(always)]
    fn read_key<R>(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        deadline: Deadline,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        let loading = Loading(&mut self.txn);
        let (keys, caller) = loading.0.parts();
        keys.access(caller, key.to_owned(), Mode::Read, deadline)?;
        Ok(load())
    }

    fn read_span<R>(
        &mut self,
        span: &Span<K>,
        deadline: Deadline,
        load: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        let loading = Loading(&mut self.txn);
        (loading.0).step(|keys, caller| keys.read_range(caller, span, deadline))?;
        Ok(load())
    }

    fn read_stretches<R>(
        &mut self,
        mut rest: Span<K>,
        direction: Direction,
        deadline: Deadline,
        mut load: impl FnMut((Bound<&K>, Bound<&K>)) -> Option<(K, R)>,
    ) -> Result<Option<(K, R)>, Error> {
        let mut found = self.txn.step(|_, _| Ok(None))?;
        while found.is_none() && !rest.is_empty() {
            let loading = Loading(&mut self.txn);
            // Dropped first, so that a writer that has waited for the load finds how far it went.
            let stretch = (loading.0)
                .step(|keys, caller| keys.read_stretch(caller, &rest, direction, deadline))?;
            found = load(stretch.span.bounds());
            match &found {
                Some((last, _)) => stretch.stop_after(last, direction),
                None => *rest.entry_mut(direction) = stretch.span.exit(direction).clone(),
            }
        }
        let (keys, caller) = self.txn.parts();
        caller.footprint.ranges.narrow_if_crowded(&keys.ranges);
        Ok(found)
    }

    #[inline(always)]
    fn write_key(
        &mut self,
        key: &(impl ToOwned<Owned = K> + ?Sized),
        deadline: Deadline,
    ) -> Result<(), Error> {
        let (keys, caller) = self.txn.parts();
        keys.access(caller, key.to_owned(), Mode::Write, deadline)
    }
}

impl<K: Key> Prepared<'_, K> {
    /// Commits, releasing the written keys. It never waits.
    #[inline]
    pub fn commit(self) {
        let (keys, workspace) = self.txn.parts();
        if keys.core.commit_uncontended(&workspace.record).is_some() {
            return self.txn.finish_uncontended();
        }
        let point = keys.core.commit(&workspace.record);
        (self.txn).finish_commit(
            point.expect("a prepared transaction is never evicted"),
            Pause::Never,
        );
    }
}

impl<K: Key> Retryable for Transaction<K> {
    type Front = Keys<K>;

    #[inline]
    fn new(txn: Txn<Keys<K>>) -> Self {
        Self { txn }
    }

    #[inline]
    fn txn(&self) -> &Txn<Keys<K>> {
        &self.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<Keys<K>> {
        &mut self.txn
    }

    #[inline]
    fn into_txn(self) -> Txn<Keys<K>> {
        self.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        let (keys, workspace) = self.txn.parts();
        if workspace.is_running() && keys.core.commit_uncontended(&workspace.record).is_some() {
            self.txn.finish_uncontended();
            return Ok(());
        }
        self.commit_contended()
    }
}
