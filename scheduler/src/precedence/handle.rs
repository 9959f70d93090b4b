//! A transaction's own handle to its record.

use std::ops::Deref;
use std::sync::Arc;

use crate::raw::ArcCache;

use super::Record;

/// A record, with spare references to it. Reusing those saves two atomic operations on the
/// count for every key that the transaction touches.
pub(crate) struct RecordHandle(ArcCache<Record>);

impl RecordHandle {
    pub(crate) fn new(record: Arc<Record>) -> Self {
        Self(ArcCache::new(record))
    }

    /// A reference for a key to hold.
    #[inline(always)]
    pub(crate) fn clone_ref(&mut self) -> Arc<Record> {
        self.0.clone_ref()
    }

    /// Keeps a reference from [`Self::clone_ref`], if there is one, for the next key.
    #[inline(always)]
    pub(crate) fn recycle(&mut self, reference: Option<Arc<Record>>) {
        if let Some(reference) = reference {
            self.0.recycle(reference);
        }
    }

    /// Empties `slot` if it holds this transaction, and says whether it did.
    #[inline]
    pub(crate) fn remove_from(&mut self, slot: &mut Option<Arc<Record>>) -> bool {
        let reference = slot.take_if(|held| Arc::ptr_eq(held, self));
        reference
            .map(|reference| self.0.recycle(reference))
            .is_some()
    }

    /// Whether anything but this and the registry refers to the record. If not, only the registry can
    /// give out a new reference.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.0.other_refs() > 1
    }
}

impl Deref for RecordHandle {
    type Target = Arc<Record>;

    #[inline]
    fn deref(&self) -> &Arc<Record> {
        self.0.shared()
    }
}
