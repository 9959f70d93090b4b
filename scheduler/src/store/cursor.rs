//! A scan that does not borrow its transaction.

use std::fmt;
use std::ops::RangeBounds;

use super::StoreProtocol;
use super::walk::Walk;
use crate::precedence::CoreId;
use crate::ranges::{Direction, Span};
use crate::raw::KnownSend;
use crate::txn::Txn;
use crate::{Error, Key, TxnId, Value};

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
    owner: (CoreId, TxnId),
    walk: KnownSend<Walk<K, V>>,
}

impl<K: Key, V: Value> Cursor<K, V> {
    pub(crate) fn new(txn: &mut Txn<StoreProtocol<K, V>>, range: &impl RangeBounds<K>) -> Self {
        let (protocol, workspace) = txn.parts();
        Self {
            owner: (protocol.core.id, workspace.record.id()),
            walk: KnownSend::new(Walk::new(protocol, &workspace.record, Span::of(range))),
        }
    }

    pub(crate) fn step<J, T>(
        &mut self,
        txn: &mut Txn<StoreProtocol<K, V>>,
        direction: Direction,
        copy_value: impl Fn(&V) -> T + Copy,
        copy_key: impl FnOnce(&K) -> J,
    ) -> Result<Option<(J, T)>, Error> {
        let (protocol, workspace) = txn.parts();
        if self.owner != (protocol.core.id, workspace.record.id()) {
            return Err(Error::UnknownCursor);
        }
        // After an error the walk is finished, which must not look like the end of the range.
        if let Some(failure) = &workspace.status.failure {
            return Err(failure.clone());
        }
        self.walk
            .next(
                protocol,
                workspace,
                direction,
                copy_value,
                |_, key, value| (copy_key(key), value),
            )
            .transpose()
    }
}

impl<K: Key, V: Value> fmt::Debug for Cursor<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor")
            .field(&self.walk.rest().bounds())
            .finish()
    }
}
