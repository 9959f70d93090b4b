//! A mutex of one word, for short sections.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr;

use super::LockWord;

/// A mutex that spins briefly and then parks. A panic does not poison it.
pub(crate) struct Latch<T> {
    /// A `Latch` keeps nothing in its lock word, so the word's content is always null.
    word: LockWord,
    value: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the value, through a guard.
unsafe impl<T: Send> Sync for Latch<T> {}

/// Access to what a latch guards.
pub(crate) struct LatchGuard<'a, T> {
    latch: &'a Latch<T>,
    /// Sharing the guard shares the value, so this makes the guard `Sync` only if `T` is.
    value: PhantomData<&'a mut T>,
}

impl<T> Latch<T> {
    pub(crate) fn new(value: T) -> Self {
        let (word, value) = (LockWord::new(), UnsafeCell::new(value));
        Self { word, value }
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> LatchGuard<'_, T> {
        self.word.lock_from_null();
        LatchGuard {
            latch: self,
            value: PhantomData,
        }
    }

    /// This latch's place in the lock order: a thread that needs several locks the lowest rank
    /// first.
    #[inline]
    pub(crate) fn rank(&self) -> usize {
        self.word.rank()
    }
}

impl<T: Default> Default for Latch<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Deref for LatchGuard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: a latch has one guard at a time, and the result borrows it.
        unsafe { &*self.latch.value.get() }
    }
}

impl<T> DerefMut for LatchGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: a latch has one guard at a time, and the result borrows it exclusively.
        unsafe { &mut *self.latch.value.get() }
    }
}

impl<T> Drop for LatchGuard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the guard holds the latch.
        unsafe { self.latch.word.unlock(ptr::null_mut()) }
    }
}
