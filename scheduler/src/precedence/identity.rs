//! A transaction's own hold on its record.

use std::ops::Deref;
use std::sync::Arc;

use sgt_graph::loans::Loans;

use super::Record;

/// A record, with spare references to it. A key borrows one and gives it back, which saves two
/// atomic operations on the count for every key.
pub(crate) struct Identity(Loans<Record>);

impl Identity {
    pub(crate) fn new(record: Arc<Record>) -> Self {
        Self(Loans::new(record))
    }

    /// A reference for a key to hold.
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> Arc<Record> {
        self.0.lend()
    }

    /// Keeps a reference from [`Self::lend`], if there is one, for the next key.
    #[inline(always)]
    pub(crate) fn give_back(&mut self, lent: Option<Arc<Record>>) {
        if let Some(lent) = lent {
            self.0.give_back(lent);
        }
    }

    /// Empties `slot` if it holds this transaction, and says whether it did.
    #[inline]
    pub(crate) fn take_back(&mut self, slot: &mut Option<Arc<Record>>) -> bool {
        let lent = slot.take_if(|held| Arc::ptr_eq(held, self));
        lent.map(|lent| self.0.give_back(lent)).is_some()
    }

    /// Whether anything but this and the roster refers to the record. If not, only the roster can
    /// give out a new reference.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.0.elsewhere() > 1
    }
}

impl Deref for Identity {
    type Target = Arc<Record>;

    #[inline]
    fn deref(&self) -> &Arc<Record> {
        self.0.shared()
    }
}
