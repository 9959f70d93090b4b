//! A store's read-write transaction.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::{Front, Scan, access};
use crate::precedence::CoreId;
use crate::retry::Retryable;
use crate::txn::Txn;
use crate::versions::{self, Intent, Mark};
use crate::{Error, Key, TxnId, Value};

/// A transaction of a [`Store`](super::Store). Dropping it aborts it.
///
/// It sees its own writes. Nobody else does until it commits.
#[derive(Debug)]
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction<K: Key, V: Value> {
    txn: Txn<Front<K, V>>,
    /// The savepoints that can still be rolled back to, by serial number.
    savepoints: Vec<(u64, Mark)>,
    savepoints_taken: u64,
}

/// A point that a transaction's writes can be [rolled back to](Transaction::rollback_to).
#[derive(Clone, Debug)]
pub struct Savepoint {
    owner: (CoreId, TxnId),
    serial: u64,
}

impl<K: Key, V: Value> Transaction<K, V> {
    /// The id by which errors and DOT name this transaction.
    pub fn id(&self) -> TxnId {
        self.txn.id()
    }

    /// Adds a label to that name.
    pub fn set_label(&mut self, label: impl Into<Arc<str>>) {
        self.txn.set_label(label.into());
    }

    /// The value of `key`. It never fails for a conflict, and it waits for a transaction only in an
    /// attempt that has starved, as part of its wait for priority.
    #[inline]
    pub fn get<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (front, workspace) = self.txn.parts();
        access::get(front, workspace, key)
    }

    /// The value of a key that the transaction means to write.
    ///
    /// Two transactions that read a key and then write it make a cycle. This claims the key, so the
    /// second waits for the first instead, for at most
    /// [`Options::claim_wait`](crate::Options::claim_wait). It fails with a conflict at once if the
    /// write could never commit.
    ///
    /// ```
    /// use sgt_scheduler::{Error, Store};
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
    #[inline]
    pub fn get_for_update<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (front, workspace) = self.txn.parts();
        Ok(access::claim(front, workspace, key, Intent::Update)?.1)
    }

    /// [`get_for_update`](Self::get_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    pub fn try_get_for_update<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (front, workspace) = self.txn.parts();
        Ok(access::claim(front, workspace, key, Intent::TryUpdate)?.1)
    }

    /// Sets `key` to `value`.
    #[inline]
    pub fn put(&mut self, key: K, value: V) -> Result<(), Error> {
        self.txn.step(|front, workspace| {
            let accesses = &mut workspace.footprint.accesses;
            let position = access::list_owned(&front.data, accesses, key);
            access::stage(&front.data, accesses, position, Some(value));
            Ok(())
        })
    }

    /// Removes `key`, if it is there.
    pub fn delete<Q>(&mut self, key: &Q) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.txn.step(|front, workspace| {
            let accesses = &mut workspace.footprint.accesses;
            let position = access::list(&front.data, accesses, key);
            access::stage(&front.data, accesses, position, None);
            Ok(())
        })
    }

    /// Replaces the value of `key` by what `change` makes of it. `None` is an absent key, both
    /// ways. It claims the key as [`get_for_update`](Self::get_for_update) does.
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
        let (front, workspace) = self.txn.parts();
        let (position, old) = access::claim(front, workspace, key, Intent::Update)?;
        let new = change(old);
        access::stage(
            &front.data,
            &mut workspace.footprint.accesses,
            position,
            new,
        );
        Ok(())
    }

    /// The entries in `range`, in key order from either end, with this transaction's own changes.
    ///
    /// The scan is lazy, and counts as a read of exactly the stretch that it has passed, absent keys
    /// included. Reversed bounds make an empty range. It borrows the transaction, so collect the
    /// entries before writing to them.
    ///
    /// A store's first scan builds its ordered index, which sorts every key.
    ///
    /// ```
    /// let store = sgt_scheduler::Store::new();
    /// let mut txn = store.begin();
    /// for key in 1..=5 {
    ///     txn.put(key, key * 10)?;
    /// }
    /// txn.delete(&4)?;
    /// let last_two: Vec<_> = txn.scan(..5).rev().take(2).collect::<Result<_, _>>()?;
    /// assert_eq!(last_two, [(3, 30), (2, 20)]);
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    pub fn scan(&mut self, range: impl RangeBounds<K>) -> Scan<'_, K, V> {
        Scan::new(&mut self.txn, &range)
    }

    /// Marks the writes so far.
    ///
    /// ```
    /// let store = sgt_scheduler::Store::new();
    /// let mut txn = store.begin();
    /// txn.put('a', 1)?;
    /// let savepoint = txn.savepoint();
    /// txn.put('a', 2)?;
    /// txn.rollback_to(&savepoint)?;
    /// assert_eq!(txn.get(&'a')?, Some(1));
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    pub fn savepoint(&mut self) -> Savepoint {
        let (front, workspace) = self.txn.parts();
        let serial = self.savepoints_taken;
        self.savepoints_taken += 1;
        self.savepoints
            .push((serial, workspace.footprint.accesses.mark()));
        let owner = (front.core.id, workspace.record.id());
        Savepoint { owner, serial }
    }

    /// Takes back every write since `savepoint`, and discards later savepoints. Reads since then
    /// still count, and a transaction that has failed stays failed.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<(), Error> {
        let savepoints = &mut self.savepoints;
        self.txn.step(|front, workspace| {
            let index = savepoints.binary_search_by_key(&savepoint.serial, |&(serial, _)| serial);
            let is_mine = savepoint.owner == (front.core.id, workspace.record.id());
            let index = index
                .ok()
                .filter(|_| is_mine)
                .ok_or(Error::UnknownSavepoint)?;
            savepoints.truncate(index + 1);
            workspace.footprint.accesses.roll_back(savepoints[index].1);
            Ok(())
        })
    }

    /// Makes all the writes visible at once, or none of them if that would close a cycle. It can
    /// wait for other transactions only after [`begin_attempt`](super::Store::begin_attempt).
    #[inline]
    pub fn commit(mut self) -> Result<(), Error> {
        versions::commit(&mut self.txn)
    }

    /// Discards the writes.
    pub fn abort(self) {}
}

impl<K: Key, V: Value> Retryable for Transaction<K, V> {
    type Front = Front<K, V>;

    #[inline]
    fn new(txn: Txn<Front<K, V>>) -> Self {
        Self {
            txn,
            savepoints: Vec::new(),
            savepoints_taken: 0,
        }
    }

    #[inline]
    fn txn(&self) -> &Txn<Front<K, V>> {
        &self.txn
    }

    #[inline]
    fn txn_mut(&mut self) -> &mut Txn<Front<K, V>> {
        &mut self.txn
    }

    #[inline]
    fn into_txn(self) -> Txn<Front<K, V>> {
        self.txn
    }

    #[inline(always)]
    fn try_commit(&mut self) -> Result<(), Error> {
        versions::commit(&mut self.txn)
    }
}
