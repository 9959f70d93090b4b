//! Reusing clones of an `Arc`, which spares its count two atomic operations for each.

use std::mem;
use std::sync::Arc;

/// An `Arc`, and the clones of it that were kept for reuse.
#[derive(Debug)]
pub(crate) struct ArcCache<T> {
    shared: Arc<T>,
    /// Clones that are still counted, and that this owns.
    spare: usize,
}

impl<T> ArcCache<T> {
    /// Starts with no spare clone.
    pub(crate) fn new(shared: Arc<T>) -> Self {
        Self { shared, spare: 0 }
    }

    /// The `Arc` itself.
    #[inline(always)]
    pub(crate) fn shared(&self) -> &Arc<T> {
        &self.shared
    }

    /// A clone, which is a spare one if there is any.
    #[inline(always)]
    pub(crate) fn clone_ref(&mut self) -> Arc<T> {
        let Some(fewer) = self.spare.checked_sub(1) else {
            return Arc::clone(&self.shared);
        };
        self.spare = fewer;
        // SAFETY: the copy stands for a clone that `recycle` forgot, which is still counted.
        unsafe { std::ptr::read(&self.shared) }
    }

    /// Keeps a clone for the next [`Self::clone_ref`]. Any other `Arc` is dropped.
    #[inline(always)]
    pub(crate) fn recycle(&mut self, reference: Arc<T>) {
        if Arc::ptr_eq(&reference, &self.shared) {
            mem::forget(reference);
            self.spare += 1;
        }
    }

    /// How many clones exist elsewhere.
    #[inline(always)]
    pub(crate) fn other_refs(&self) -> usize {
        Arc::strong_count(&self.shared) - self.spare - 1
    }
}

impl<T> Drop for ArcCache<T> {
    fn drop(&mut self) {
        while self.spare > 0 {
            drop(self.clone_ref());
        }
    }
}
