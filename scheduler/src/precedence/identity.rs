//! A transaction's own hold on its record.

use std::ops::Deref;
use std::sync::Arc;

use super::Record;

/// A record, with spare references to it. A key borrows one and gives it back, which saves two
/// atomic operations on the count for every key.
pub(crate) struct Identity {
    record: Arc<Record>,
    spare: Vec<Arc<Record>>,
}

impl Identity {
    pub(crate) fn new(record: Arc<Record>) -> Self {
        let spare = Vec::new();
        Self { record, spare }
    }

    /// A reference for a key to hold.
    #[inline]
    pub(crate) fn lend(&mut self) -> Arc<Record> {
        self.spare.pop().unwrap_or_else(|| Arc::clone(&self.record))
    }

    /// Empties `slot` if it holds this transaction, and says whether it did.
    #[inline]
    pub(crate) fn take_back(&mut self, slot: &mut Option<Arc<Record>>) -> bool {
        const MOST_SPARE: usize = 256;
        let Some(lent) = slot.take_if(|held| Arc::ptr_eq(held, &self.record)) else {
            return false;
        };
        if self.spare.len() < MOST_SPARE {
            self.spare.push(lent);
        }
        true
    }

    /// Whether anything but this and the roster refers to the record. If not, only the roster can
    /// give out a new reference.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.record) > 2 + self.spare.len()
    }
}

impl Deref for Identity {
    type Target = Arc<Record>;

    #[inline]
    fn deref(&self) -> &Arc<Record> {
        &self.record
    }
}
