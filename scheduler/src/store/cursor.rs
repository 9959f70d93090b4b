//! A scan that does not borrow its transaction.

use std::fmt;

use super::key_cell::Rows;
use super::walk::Walk;
use crate::mvcc::{Mvcc, TableOf};
use crate::precedence::CoreId;
use crate::ranges::{Direction, Span};
use crate::raw::KnownSend;
use crate::txn::Txn;
use crate::{Error, Key, TxnId, Value};

/// The transaction that made a cursor, and so the only one that may step it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct CursorOwner(CoreId, TxnId);

impl CursorOwner {
    #[inline]
    pub(crate) fn of(txn: &mut Txn<Mvcc>) -> Self {
        Self(txn.parts().0.core.id, txn.id())
    }

    #[inline]
    pub(crate) fn start_step(self, txn: &mut Txn<Mvcc>) -> Result<(), Error> {
        if self != Self::of(txn) {
            return Err(Error::UnknownCursor);
        }
        // After an error the walk is finished, which must not look like the end of the range.
        txn.workspace().start_step()
    }
}

/// A scan that is handed its transaction at each step, from
/// [`Reader::cursor`](super::Reader::cursor). Between steps the transaction can read, write and
/// step other cursors. A cursor sees those writes if it has not passed their keys yet. Once it
/// returns `None` it has passed the whole range, and returns no more.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::Store;
/// use sgt::store::Reader;
///
/// let store = Store::from_iter([(1, 10), (2, 20)]);
/// store.run(|txn| {
///     let mut cursor = txn.cursor(..100);
///     while let Some((key, value)) = cursor.next(txn)? {
///         txn.put(key + 100, value)?;
///     }
///     Ok::<_, sgt::Error>(())
/// })?;
/// assert_eq!(store.get(&102)?, Some(20));
/// # Ok::<(), sgt::Error>(())
/// ```
#[must_use = "a cursor reads nothing until it is stepped"]
pub struct Cursor<K: Key, V: Value> {
    owner: CursorOwner,
    walk: KnownSend<Walk<K, V>>,
}

impl<K: Key, V: Value> Cursor<K, V> {
    pub(crate) fn new(txn: &mut Txn<Mvcc>, table: TableOf<Rows<K, V>>, span: Span<K>) -> Self {
        Self {
            owner: CursorOwner::of(txn),
            walk: KnownSend::new(Walk::new(txn, table, span)),
        }
    }

    pub(crate) fn step(
        &mut self,
        txn: &mut Txn<Mvcc>,
        direction: Direction,
    ) -> Result<Option<(K, V)>, Error> {
        self.owner.start_step(txn)?;
        let entry = |key: &K, value: &V| (key.clone(), value.clone());
        self.walk.next(txn, direction, entry).transpose()
    }
}

impl<K: Key, V: Value> fmt::Debug for Cursor<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&*self.walk).finish()
    }
}
