//! A store's read-write transaction.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Instant;

use super::access::if_present;
use super::key_cell::Invariant;
use super::lookup::{Borrowed, Owned};
use super::reader::sealed::{self, Reader as _};
use super::rows_txn::{RowsOf, RowsTxn};
use super::sleeping::Sleeper;
use super::view::View;
use super::{Reader, Savepoint, Scan};
use crate::mvcc::{Check, Claim, Mvcc, TableOf};
use crate::ranges::Span;
use crate::retry::{AttemptHook, FromTxn, Retryable};
use crate::txn::Txn;
use crate::wait::WaitMode;
use crate::{Error, Key, TxnId, Value};

/// A transaction of a [`Store`](super::Store). Dropping it aborts it.
///
/// It sees its own writes. Nobody else does until it commits. [`Reader`] has more reads.
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction<K: Key, V: Value> {
    pub(super) inner: RowsTxn,
    types: PhantomData<Invariant<(K, V)>>,
}

impl<K: Key, V: Value> Transaction<K, V> {
    pub(super) const TABLE: RowsOf<K, V> = TableOf::ONLY;

    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.inner.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.inner.txn.set_label(label.into());
    }

    /// The value of `key`. It never fails for a conflict, and it waits for a transaction only in an
    /// attempt that has starved, as part of its wait for priority.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn get<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        (self.inner.txn).read(Self::TABLE, Borrowed(key), if_present(V::clone))
    }

    /// The value of a key that the transaction means to write.
    ///
    /// Two transactions that read a key and then write it make a cycle. This claims the key, so the
    /// second waits for the first instead, for at most
    /// [`Options::claim_wait`](crate::Options::claim_wait).
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Error, Store};
    ///
    /// let store = Store::new();
    /// let (mut first, mut second) = (store.begin(), store.begin());
    /// let count = first.get_for_update(&'n')?.unwrap_or(0);
    /// assert!(matches!(second.try_get_for_update(&'n'), Err(Error::WouldBlock { .. })));
    /// first.put('n', count + 1)?;
    /// first.commit()?;
    /// assert_eq!(second.get_for_update(&'n')?, Some(1));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Conflict`] if the write could never commit, or the error of a
    /// [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn get_for_update<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Ok(self
            .inner
            .claim(Self::TABLE, Borrowed(key), Claim::BLOCKING)?
            .1)
    }

    /// [`get_for_update`](Self::get_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] if another transaction has the claim or waits for it, and otherwise as
    /// for [`get_for_update`](Self::get_for_update).
    pub fn try_get_for_update<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Ok(self.inner.claim(Self::TABLE, Borrowed(key), Claim::Try)?.1)
    }

    /// Sets `key` to `value`. As in a `BTreeMap`, an insert stores `key`, and an overwrite keeps
    /// the equal key that is there.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn put(&mut self, key: K, value: V) -> Result<(), Error> {
        self.inner.write(Self::TABLE, Owned(key), Some(value))
    }

    /// Removes `key`, if it is there, without reading it.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn delete<Q>(&mut self, key: &Q) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.inner.write(Self::TABLE, Borrowed(key), None)
    }

    /// Removes `key` and returns its value, claiming it as [`get_for_update`](Self::get_for_update)
    /// does. It takes the borrowed forms that [`Reader`] does.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    pub fn remove<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let claimed = self
            .inner
            .claim(Self::TABLE, Borrowed(key), Claim::BLOCKING)?;
        Ok(self.inner.remove_claimed(Self::TABLE, claimed))
    }

    /// Removes every key in `range`, and says how many there were. It counts as a scan of the
    /// range.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn delete_range(&mut self, range: impl RangeBounds<K>) -> Result<usize, Error> {
        self.inner.delete_range(Self::TABLE, Span::of(&range))
    }

    /// Replaces the value of `key` by what `change` makes of it. `None` is an absent key, both
    /// ways. It claims the key as [`get_for_update`](Self::get_for_update) does.
    ///
    /// # Errors
    /// As for [`get_for_update`](Self::get_for_update).
    #[inline]
    pub fn update<Q>(
        &mut self,
        key: &Q,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let claimed = self
            .inner
            .claim(Self::TABLE, Borrowed(key), Claim::BLOCKING)?;
        self.inner
            .update_claimed(Self::TABLE, Borrowed(key), claimed, change);
        Ok(())
    }

    /// Sets `key` to what `change` makes of its value, which is `None` if it is absent. That is put
    /// off until the commit, and runs on the newest value then. So transactions that only merge
    /// into a key neither wait for one another nor conflict over it.
    ///
    /// `change` cannot delete the key. It may run under the key's latch, and more than once, so
    /// keep it short, give it no side effects, and use no transaction in it. If it panics, the call
    /// that ran it changes nothing, and a commit aborts.
    ///
    /// The transaction keeps each change, and the values between them, until it ends, so add up a
    /// loop's increments first. Merges into one key run in order, and those into different keys in
    /// no particular order. The transaction's other uses of the key decide when `change` runs:
    ///
    /// - **Read before:** at the commit. As after any read and write, another's commit of the key
    ///   in between is a conflict.
    /// - **Written before:** at once, on that value.
    /// - **Read later,** also by a scan or `delete_range`: in that call, on the version that a read
    ///   gets, which may not be the newest. From then on it is an ordinary read and write.
    /// - **Overwritten or deleted later:** not at all, unless it is [checked](Self::checked_merge).
    ///   Then it runs in that call, as for a read.
    /// - **Rolled back:** not again. If a rollback takes back only the read that ran it, it runs
    ///   once more, at the commit or at the key's next read or merge.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let store = sgt::Store::<&str, u64>::new();
    /// let (mut first, mut second) = (store.begin(), store.begin());
    /// first.merge("visits", |count| count.unwrap_or(&0) + 1)?;
    /// second.merge("visits", |count| count.unwrap_or(&0) + 1)?;
    /// second.commit()?;
    /// first.commit()?;
    /// assert_eq!(store.get(&"visits")?, Some(2));
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn merge(
        &mut self,
        key: K,
        change: impl Fn(Option<&V>) -> V + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.inner
            .merge(Self::TABLE, Owned(key), Check::None, move |old| {
                Some(change(old))
            })
    }

    /// [`merge`](Self::merge), where `change` may refuse by returning `None`. The call that runs it
    /// then fails with [`Error::Refused`], and so does the whole transaction. That call is usually
    /// the commit.
    ///
    /// No helper runs the transaction again, and neither a rollback nor `or_else` takes the refusal
    /// back. If you need the new value, or a reason for the refusal, use [`update`](Self::update).
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Error, Store};
    ///
    /// let stock = Store::from_iter([("tea", 5_u32)]);
    /// let sell = |count| stock.run(|txn| txn.checked_merge("tea", move |left| left?.checked_sub(count)));
    /// sell(3)?;
    /// assert_eq!(sell(3).unwrap_err().to_string(), r#"a merge refused the value of "tea""#);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Refused`] if `change` runs at once and refuses, or the error of a
    /// [failed transaction](Error#a-failed-transaction).
    pub fn checked_merge(
        &mut self,
        key: K,
        change: impl Fn(Option<&V>) -> Option<V> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.inner
            .merge(Self::TABLE, Owned(key), Check::MayRefuse, change)
    }

    /// The entries in `range`, in key order from either end, with this transaction's own changes.
    ///
    /// The scan is lazy, and counts as a read of exactly the stretch that it has passed, absent
    /// keys included. Reversed bounds make an empty range. For `"a".."b"` or a prefix, see
    /// [`Bounds`](crate::Bounds). It borrows the transaction, so to write along the way use a
    /// [`cursor`](Reader::cursor).
    ///
    /// A store's first scan sorts every key, unless
    /// [`Options::ordered_index`](crate::Options::ordered_index) is set.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let store = sgt::Store::new();
    /// let mut txn = store.begin();
    /// for key in 1..=5 {
    ///     txn.put(key, key * 10)?;
    /// }
    /// txn.delete(&4)?;
    /// let last_two: Vec<_> = txn.scan(..5).rev().take(2).collect::<Result<_, _>>()?;
    /// assert_eq!(last_two, [(3, 30), (2, 20)]);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn scan(&mut self, range: impl RangeBounds<K>) -> Scan<'_, K, V> {
        Scan::new(self.view(), &range)
    }

    /// Marks the writes so far. It costs one entry for each key that is written after it.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let store = sgt::Store::new();
    /// let mut txn = store.begin();
    /// txn.put('a', 1)?;
    /// let savepoint = txn.savepoint();
    /// txn.put('a', 2)?;
    /// txn.rollback_to(&savepoint)?;
    /// assert_eq!(txn.get(&'a')?, Some(1));
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn savepoint(&mut self) -> Savepoint {
        self.inner.savepoint()
    }

    /// Takes back every write since `savepoint`, and discards later savepoints. Reads since then
    /// still count, and a transaction that has failed stays failed.
    ///
    /// # Errors
    /// [`Error::UnknownSavepoint`] if the savepoint is another transaction's or was discarded, or
    /// the error of a [failed transaction](Error#a-failed-transaction).
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<(), Error> {
        self.inner.rollback_to(savepoint)
    }

    /// Discards `savepoint` and later ones, and frees what only they needed. The writes stay.
    ///
    /// # Errors
    /// As for [`rollback_to`](Self::rollback_to).
    pub fn release_savepoint(&mut self, savepoint: Savepoint) -> Result<(), Error> {
        self.inner.release_savepoint(&savepoint)
    }

    /// Gives up this attempt. [`run`](super::Store::run) then sleeps until something that it read
    /// changes, and runs it again. That includes a key that was absent, and the stretch that a scan
    /// has passed. Return the result from the closure.
    ///
    /// A sleeper holds no claim, and keeps no old version. Sleepers that have read the same are
    /// woken a few at a time, in order of arrival, for as long as there is something new to find.
    /// So one job wakes one of them. A sleeping future that is kept but no longer polled holds up
    /// those behind it, so drop it.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::store::Reader;
    ///
    /// let jobs = sgt::Store::<u64, &str>::new();
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| jobs.put(1, "brew tea"));
    ///     let job = jobs.run(|txn| match txn.first()? {
    ///         Some((id, job)) => txn.delete(&id).map(|()| job),
    ///         None => txn.retry(),
    ///     });
    ///     assert_eq!(job, Ok("brew tea"));
    /// });
    /// ```
    ///
    /// # Errors
    /// Always: [`Error::Retry`], unless the transaction [has failed](Error#a-failed-transaction)
    /// with another error. The helper returns [`Error::NothingToWaitFor`] if nothing was read, and
    /// [`Error::Nested`] inside the closure of another transaction of the store. Only a helper
    /// sleeps: a transaction from `begin` just fails.
    pub fn retry<T>(&mut self) -> Result<T, Error> {
        self.inner.retry(None)
    }

    /// [`retry`](Self::retry), with the sleep ending at `deadline` at the latest. The body then
    /// runs again, so this serves both as a timeout and to wait until a job is due. If that attempt
    /// asks for the same deadline again, the helper returns [`Error::DeadlinePassed`].
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use std::time::{Duration, Instant};
    ///
    /// let replies = sgt::Store::<u64, &str>::new();
    /// let deadline = Instant::now() + Duration::from_millis(5);
    /// let reply = replies.run(|txn| txn.get(&7)?.map_or_else(|| txn.retry_until(deadline), Ok));
    /// assert_eq!(reply, Err(sgt::Error::DeadlinePassed));
    /// ```
    ///
    /// # Errors
    /// As for [`retry`](Self::retry). It need not have read anything.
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

    /// Makes all the writes visible at once, or none of them if that would close a cycle. It can
    /// wait for other transactions only after [`begin_attempt`](super::Store::begin_attempt).
    ///
    /// # Errors
    /// [`Error::Conflict`] for a cycle, [`Error::Refused`] if a checked merge refuses its value, or
    /// the error of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn commit(mut self) -> Result<(), Error> {
        self.inner.txn.commit()
    }

    /// Discards the writes.
    pub fn abort(self) {}
}

impl<K: Key, V: Value> Reader<K, V> for Transaction<K, V> {}

impl<K: Key, V: Value> sealed::Reader<K, V> for Transaction<K, V> {
    #[inline]
    fn view(&mut self) -> View<'_> {
        let (txn, snapshot) = (&mut self.inner.txn, None);
        View { txn, snapshot }
    }
}

impl<K: Key, V: Value> FromTxn for Transaction<K, V> {
    #[inline]
    fn new(txn: Txn<Mvcc>) -> Self {
        let (inner, types) = (RowsTxn::new(txn), PhantomData);
        Self { inner, types }
    }
}

impl<K: Key, V: Value> AttemptHook<Transaction<K, V>> for Sleeper<'_> {
    #[inline(always)]
    fn wrap(&mut self, txn: Txn<Mvcc>) -> Transaction<K, V> {
        Transaction::new(txn)
    }

    fn wait_for_change(
        &mut self,
        txn: &mut Transaction<K, V>,
        mode: WaitMode,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        self.sleep(&mut txn.inner.txn, None, mode)
    }
}

impl<K: Key, V: Value> Retryable for Transaction<K, V> {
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
        self.inner.txn.commit()
    }

    fn try_commit_async(&mut self) -> impl Future<Output = Result<(), Error>> + Send {
        self.inner.txn.commit_async()
    }
}

impl<K: Key, V: Value> fmt::Debug for Transaction<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("txn", &self.inner.txn)
            .finish_non_exhaustive()
    }
}
