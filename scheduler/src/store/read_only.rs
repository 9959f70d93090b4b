//! A store's declared read-only transaction.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::key_cell::Invariant;
use super::lookup::Borrowed;
use super::reader::sealed::{self, Reader as _};
use super::view::View;
use super::{Reader, Scan};
use crate::mvcc::{Mvcc, TableOf};
use crate::precedence::Snapshot;
use crate::txn::Txn;
use crate::{Error, Key, TxnId, Value};

/// A transaction that cannot write, from [`Store::begin_read_only`](super::Store::begin_read_only).
///
/// As soon as no transaction in the graph precedes it, it leaves the graph and reads a snapshot.
/// From then on it is on nobody's cycle and retains no transaction. [`Reader`] has more reads.
///
/// ```compile_fail,E0599
/// # use sgt_scheduler as sgt;
/// let store = sgt::Store::<u8, u8>::new();
/// store.begin_read_only().put(1, 1);
/// ```
#[must_use = "dropping a transaction aborts it"]
pub struct ReadTransaction<K: Key, V: Value> {
    txn: Txn<Mvcc>,
    snapshot: Option<Snapshot>,
    types: PhantomData<Invariant<(K, V)>>,
}

impl<K: Key, V: Value> ReadTransaction<K, V> {
    pub(super) fn new(txn: Txn<Mvcc>) -> Self {
        let (snapshot, types) = (None, PhantomData);
        Self {
            txn,
            snapshot,
            types,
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

    /// The value of `key`.
    ///
    /// # Errors
    /// None: a read-only transaction never fails.
    #[inline]
    pub fn get<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.view()
            .read::<K, V, V>(TableOf::ONLY, Borrowed(key), V::clone)
    }

    /// The entries in `range`, as for [`Transaction::scan`](super::Transaction::scan).
    pub fn scan(&mut self, range: impl RangeBounds<K>) -> Scan<'_, K, V> {
        Scan::new(self.view(), &range)
    }

    /// Ends the transaction, so that every one begun later is ordered after it.
    ///
    /// # Errors
    /// None: a read-only transaction never fails.
    pub fn commit(mut self) -> Result<(), Error> {
        self.txn.commit()
    }

    /// Ends the transaction without that promise.
    pub fn abort(self) {}
}

impl<K: Key, V: Value> Reader<K, V> for ReadTransaction<K, V> {}

impl<K: Key, V: Value> sealed::Reader<K, V> for ReadTransaction<K, V> {
    #[inline]
    fn view(&mut self) -> View<'_> {
        let (txn, snapshot) = (&mut self.txn, Some(&mut self.snapshot));
        View { txn, snapshot }
    }
}

impl<K: Key, V: Value> fmt::Debug for ReadTransaction<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadTransaction")
            .field("txn", &self.txn)
            .finish_non_exhaustive()
    }
}
