//! Lending out clones of an `Arc` without touching its count. Not public API.
#![allow(unsafe_code)]

use std::mem;
use std::sync::Arc;

/// An `Arc`, and the clones of it that have been given back.
#[derive(Debug)]
pub struct Loans<T> {
    shared: Arc<T>,
    /// Clones that are still counted, and that this owns.
    spare: usize,
}

impl<T> Loans<T> {
    /// Starts with no spare clone.
    pub fn new(shared: Arc<T>) -> Self {
        Self { shared, spare: 0 }
    }

    /// The `Arc` itself.
    #[inline(always)]
    pub fn shared(&self) -> &Arc<T> {
        &self.shared
    }

    /// A clone, which is a spare one if there is any.
    #[inline(always)]
    pub fn lend(&mut self) -> Arc<T> {
        let Some(fewer) = self.spare.checked_sub(1) else {
            return Arc::clone(&self.shared);
        };
        self.spare = fewer;
        // SAFETY: the copy stands for a clone that `give_back` forgot, which is still counted.
        unsafe { std::ptr::read(&self.shared) }
    }

    /// Keeps a clone for the next [`Self::lend`]. Any other `Arc` is dropped.
    #[inline(always)]
    pub fn give_back(&mut self, lent: Arc<T>) {
        if Arc::ptr_eq(&lent, &self.shared) {
            mem::forget(lent);
            self.spare += 1;
        }
    }

    /// How many clones exist elsewhere.
    #[inline(always)]
    pub fn elsewhere(&self) -> usize {
        Arc::strong_count(&self.shared) - self.spare - 1
    }
}

impl<T> Drop for Loans<T> {
    fn drop(&mut self) {
        while self.spare > 0 {
            drop(self.lend());
        }
    }
}
