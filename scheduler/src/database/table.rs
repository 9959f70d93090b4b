//! A table's calls. Each checks the transaction, and then does what a store's does.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::shared::TableInfo;
use super::transaction::sealed::Reading;
use super::{Cursor, Reader, Scan, Transaction};
use crate::mvcc::{Check, Claim, Mvcc, TableOf};
use crate::ranges::Span;
use crate::store::{self, Borrowed, ClaimedRow, Invariant, Lookup, Owned, RowsOf, Walk, Weigher};
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// An ordered map in a [`Database`](super::Database), from
/// [`Database::table`](super::Database::table). It is a handle that is cheap to clone, and does not
/// keep the database open.
///
/// Its calls are those of [a store's transaction](store::Transaction), and take the transaction
/// first. They take a key in any borrowed form that converts to it, such as `&str` for `String`.
///
/// # Errors of every call
///
/// [`Error::ForeignTable`] with a transaction of another database, which can go on, or the error of
/// a [failed transaction](Error#a-failed-transaction). A scan or a cursor returns these as it is
/// stepped.
pub struct Table<K, V> {
    pub(super) info: Arc<TableInfo>,
    types: PhantomData<Invariant<(K, V)>>,
}

impl<K: Key, V: Value> Table<K, V> {
    pub(super) fn new(info: Arc<TableInfo>) -> Self {
        let types = PhantomData;
        Self { info, types }
    }

    /// The name that it was opened by.
    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// Counts `weigh` bytes for each old value, as
    /// [`Store::with_weigher`](crate::Store::with_weigher) does, and for each row that a
    /// [feed](super::Feed) has yet to read. It holds for all of the table's handles, and a later
    /// weigher is ignored.
    #[must_use]
    pub fn weighed_by(self, weigh: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        if let Some(weigher) = self.info.weigher.downcast_ref::<Weigher<K, V>>() {
            weigher.get_or_init(|| Box::new(weigh));
        }
        self
    }

    /// The value of `key`. It never fails for a conflict.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    #[inline]
    pub fn get<Q>(&self, txn: &mut (impl Reader + ?Sized), key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let Reading { view, seen } = txn.reading();
        let rows = self.check(view.txn)?;
        let item = seen.key_item(self.info.item, &key);
        seen.after(item, || view.read(rows, Borrowed(key), V::clone))
    }

    /// What `inspect` makes of the value of `key`, which is not cloned.
    ///
    /// `inspect` runs under the key's latch, so keep it short, and use no transaction in it.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn get_with<Q, R>(
        &self,
        txn: &mut (impl Reader + ?Sized),
        key: &Q,
        inspect: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let Reading { view, seen } = txn.reading();
        let rows = self.check(view.txn)?;
        let item = seen.key_item(self.info.item, &key);
        seen.after(item, || view.read_with(rows, Borrowed(key), inspect))
    }

    /// Whether `key` has a value. It counts as a read of that value.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn contains_key<Q>(&self, txn: &mut (impl Reader + ?Sized), key: &Q) -> Result<bool, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        Ok(self.get_with(txn, key, |_| ())?.is_some())
    }

    /// The value of a key that the transaction means to write. See
    /// [`store::Transaction::get_for_update`].
    ///
    /// # Errors
    /// [`Error::Conflict`] if the write could never commit, or
    /// [an error of every call](Self#errors-of-every-call).
    #[inline]
    pub fn get_for_update<Q>(&self, txn: &mut Transaction, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        Ok(self.claim(txn, Borrowed(key), Claim::BLOCKING)?.1)
    }

    /// [`get_for_update`](Self::get_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] if another transaction has the claim or waits for it, and otherwise as
    /// for [`get_for_update`](Self::get_for_update).
    pub fn try_get_for_update<Q>(&self, txn: &mut Transaction, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        Ok(self.claim(txn, Borrowed(key), Claim::Try)?.1)
    }

    /// Sets `key` to `value`.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    #[inline]
    pub fn put(&self, txn: &mut Transaction, key: K, value: V) -> Result<(), Error> {
        self.write(txn, Owned(key), Some(value))
    }

    /// Removes `key`, if it is there, without reading it.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn delete<Q>(&self, txn: &mut Transaction, key: &Q) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.write(txn, Borrowed(key), None)
    }

    /// Removes `key` and returns its value, claiming it as [`get_for_update`](Self::get_for_update)
    /// does.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    pub fn remove<Q>(&self, txn: &mut Transaction, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let claimed = self.claim(txn, Borrowed(key), Claim::BLOCKING)?;
        Ok(txn.inner.remove_claimed(self.rows(), claimed))
    }

    /// Replaces the value of `key` by what `change` makes of it. `None` is an absent key, both
    /// ways. It claims the key as [`get_for_update`](Self::get_for_update) does.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    #[inline]
    pub fn update<Q>(
        &self,
        txn: &mut Transaction,
        key: &Q,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let claimed = self.claim(txn, Borrowed(key), Claim::BLOCKING)?;
        txn.inner
            .update_claimed(self.rows(), Borrowed(key), claimed, change);
        Ok(())
    }

    /// Sets `key` to what `change` makes of its newest value at the commit. See
    /// [`store::Transaction::merge`].
    ///
    /// With a [sink](super::CommitSink), the merged row is encoded while the transaction's keys are
    /// latched. So are its other rows, unless the sink can [join](super::CommitSink::JOIN) records,
    /// as a file does.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn merge(
        &self,
        txn: &mut Transaction,
        key: K,
        change: impl Fn(Option<&V>) -> V + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.defer(txn, key, Check::None, move |old| Some(change(old)))
    }

    /// [`merge`](Self::merge), where `change` may refuse by returning `None`. See
    /// [`store::Transaction::checked_merge`].
    ///
    /// # Errors
    /// [`Error::Refused`] if `change` runs at once and refuses, or
    /// [an error of every call](Self#errors-of-every-call).
    pub fn checked_merge(
        &self,
        txn: &mut Transaction,
        key: K,
        change: impl Fn(Option<&V>) -> Option<V> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.defer(txn, key, Check::MayRefuse, change)
    }

    /// Removes every key in `range`, and says how many there were. It counts as a scan of the
    /// range.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn delete_range(
        &self,
        txn: &mut Transaction,
        range: impl RangeBounds<K>,
    ) -> Result<usize, Error> {
        let rows = self.check(&mut txn.inner.txn)?;
        txn.seen.after(self.info.item, || {
            txn.inner.delete_range(rows, Span::of(&range))
        })
    }

    /// The entries in `range`, in key order from either end. See [`store::Transaction::scan`].
    ///
    /// A table's first scan sorts its keys, unless
    /// [`Options::ordered_index`](crate::Options::ordered_index) is set.
    pub fn scan<'t>(
        &self,
        txn: &'t mut (impl Reader + ?Sized),
        range: impl RangeBounds<K>,
    ) -> Scan<'t, K, V> {
        self.scan_between(txn.reading(), Span::of(&range))
    }

    /// A scan of `range` that leaves the transaction free for other calls.
    pub fn cursor(
        &self,
        txn: &mut (impl Reader + ?Sized),
        range: impl RangeBounds<K>,
    ) -> Cursor<K, V> {
        self.cursor_between(txn.reading(), Span::of(&range))
    }

    /// The entry with the least key.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn first(&self, txn: &mut (impl Reader + ?Sized)) -> Result<Option<(K, V)>, Error> {
        self.scan(txn, ..).next().transpose()
    }

    /// The entry with the greatest key.
    ///
    /// # Errors
    /// [Those of every call](Self#errors-of-every-call).
    pub fn last(&self, txn: &mut (impl Reader + ?Sized)) -> Result<Option<(K, V)>, Error> {
        self.scan(txn, ..).next_back().transpose()
    }

    fn defer(
        &self,
        txn: &mut Transaction,
        key: K,
        check: Check,
        change: impl Fn(Option<&V>) -> Option<V> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let rows = self.check(&mut txn.inner.txn)?;
        let item = txn.seen.key_item(self.info.item, &key);
        txn.seen
            .after(item, || txn.inner.merge(rows, Owned(key), check, change))
    }

    /// A write may run a merge's check, which is a read.
    #[inline(always)]
    fn write(
        &self,
        txn: &mut Transaction,
        key: impl Lookup<K>,
        value: Option<V>,
    ) -> Result<(), Error> {
        let rows = self.check(&mut txn.inner.txn)?;
        let may_read = txn.seen.queue.is_some() && txn.inner.has_merged(rows);
        let item = may_read.then(|| txn.seen.key_item(self.info.item, &key));
        let written = txn.inner.write(rows, key, value);
        if let Some(item) = item {
            txn.seen.note(item);
        }
        written
    }

    pub(super) fn scan_between<'t>(&self, reading: Reading<'t>, span: Span<K>) -> Scan<'t, K, V> {
        let txn = &mut *reading.view.txn;
        let walk = self.check(txn).map(|rows| Walk::new(txn, rows, span));
        Scan::new(reading, self.info.item, walk)
    }

    pub(super) fn cursor_between(
        &self,
        Reading { view, .. }: Reading<'_>,
        span: Span<K>,
    ) -> Cursor<K, V> {
        let cursor = (self.check(view.txn)).map(|rows| store::Cursor::new(view.txn, rows, span));
        Cursor::new(self.info.item, cursor)
    }

    #[inline(always)]
    fn claim(
        &self,
        txn: &mut Transaction,
        key: impl Lookup<K>,
        claim: Claim,
    ) -> Result<ClaimedRow<V>, Error> {
        let rows = self.check(&mut txn.inner.txn)?;
        let item = txn.seen.key_item(self.info.item, &key);
        txn.seen.after(item, || txn.inner.claim(rows, key, claim))
    }

    pub(super) async fn claim_async(
        &self,
        txn: &mut Transaction,
        key: impl Lookup<K>,
    ) -> Result<ClaimedRow<V>, Error> {
        let rows = self.check(&mut txn.inner.txn)?;
        let item = txn.seen.key_item(self.info.item, &key);
        let claimed = txn.inner.claim_async(rows, key).await;
        txn.seen.note(item);
        claimed
    }

    /// The table, for a transaction that has been [checked](Self::check).
    #[inline(always)]
    pub(super) fn rows(&self) -> RowsOf<K, V> {
        TableOf::new(self.info.id)
    }

    /// The table, unless `txn` belongs to another database.
    #[inline(always)]
    fn check(&self, txn: &mut Txn<Mvcc>) -> Result<RowsOf<K, V>, Error> {
        self.info.check(txn).map(|()| self.rows())
    }
}

impl<K, V> Clone for Table<K, V> {
    fn clone(&self) -> Self {
        let (info, types) = (Arc::clone(&self.info), PhantomData);
        Self { info, types }
    }
}

impl<K, V> fmt::Debug for Table<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.info.name).finish()
    }
}
