//! A latch that takes no room of its own.
//!
//! A [`WordLatch`] guards a value and a pointer-sized [`Word`], and that word is also the lock.
//! Locking takes the word out and leaves a marker in its place, and unlocking stores the word back.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem;
use std::ptr;
use std::sync::Arc;

use super::LockWord;
use super::lock_word::TAG;
use super::prefetch::fetch_start;
use crate::MODELLED;

/// At most one pointer, of one of three kinds.
#[derive(Debug, Default)]
pub(crate) enum Word<A, B> {
    /// No pointer.
    #[default]
    Empty,
    /// A shared `A`.
    Plain(Arc<A>),
    /// A shared `A`, like `Plain`. The user decides what the difference means.
    Flagged(Arc<A>),
    /// An owned `B`.
    Boxed(Box<B>),
}

const PLAIN: usize = 1;
const FLAGGED: usize = 2;
const BOXED: usize = 3;

/// Turns `word` into a pointer that owns what the word owned, with the variant in its two low bits.
/// `Empty` becomes null.
#[inline(always)]
fn pack<A, B>(word: Word<A, B>) -> *mut () {
    const { assert!(align_of::<A>() > TAG && align_of::<B>() > TAG) };
    let tagged = |pointer: *const (), tag| pointer.wrapping_byte_add(tag).cast_mut();
    match word {
        Word::Empty => ptr::null_mut(),
        Word::Plain(shared) => tagged(Arc::into_raw(shared).cast(), PLAIN),
        Word::Flagged(shared) => tagged(Arc::into_raw(shared).cast(), FLAGGED),
        Word::Boxed(owned) => tagged(Box::into_raw(owned).cast_const().cast(), BOXED),
    }
}

/// The reverse of [`pack`].
///
/// # Safety
///
/// `packed` came from [`pack`] with the same types, and is unpacked only once.
#[inline(always)]
unsafe fn unpack<A, B>(packed: *mut ()) -> Word<A, B> {
    let tag = packed.addr() & TAG;
    let pointer = packed.wrapping_byte_sub(tag);
    // SAFETY: the tag says which `into_raw` made the pointer, and the caller owns it.
    unsafe {
        match tag {
            PLAIN => Word::Plain(Arc::from_raw(pointer.cast())),
            FLAGGED => Word::Flagged(Arc::from_raw(pointer.cast())),
            BOXED => Word::Boxed(Box::from_raw(pointer.cast())),
            _ => Word::Empty,
        }
    }
}

/// A mutex around a [`Word`] and a `T`, the size of a pointer and a `T`.
pub(crate) struct WordLatch<A, B, T> {
    /// The lock, whose content is a packed [`Word`] that the latch owns.
    word: LockWord,
    owns: PhantomData<UnsafeCell<Word<A, B>>>,
    value: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the word and the value, through a guard.
unsafe impl<A: Send + Sync, B: Send, T: Send> Sync for WordLatch<A, B, T> {}

/// Access to what a [`WordLatch`] guards.
pub(crate) struct WordGuard<'a, A, B, T> {
    latch: &'a WordLatch<A, B, T>,
    word: Word<A, B>,
    /// Sharing the guard shares the value, so this makes the guard `Sync` only if `T` is.
    value: PhantomData<&'a mut T>,
}

/// A cheaper guard, for a latch whose word is not `Boxed`. This guard leaves the word packed.
pub(crate) struct LoneGuard<'a, A, B, T> {
    latch: &'a WordLatch<A, B, T>,
    /// The word to store on unlocking, which the guard owns until then.
    packed: *mut (),
}

impl<A, B, T> WordLatch<A, B, T> {
    /// An unlocked latch with an empty word.
    pub(crate) fn new(value: T) -> Self {
        Self {
            word: LockWord::new(),
            owns: PhantomData,
            value: UnsafeCell::new(value),
        }
    }

    /// Waits for the latch.
    #[inline]
    pub(crate) fn lock(&self) -> WordGuard<'_, A, B, T> {
        let packed = self.word.lock();
        WordGuard {
            latch: self,
            // SAFETY: locking gave this thread the packed word.
            word: unsafe { unpack(packed) },
            value: PhantomData,
        }
    }

    /// Takes the latch if that needs no wait.
    #[inline(always)]
    pub(crate) fn try_lock(&self) -> Option<WordGuard<'_, A, B, T>> {
        let packed = self.word.try_lock()?;
        Some(WordGuard {
            latch: self,
            // SAFETY: locking gave this thread the packed word.
            word: unsafe { unpack(packed) },
            value: PhantomData,
        })
    }

    /// Takes the latch if it is free and its word is empty.
    #[inline(always)]
    pub(crate) fn try_lock_empty(&self) -> Option<LoneGuard<'_, A, B, T>> {
        self.try_lock_from(ptr::null_mut())
    }

    /// Takes the latch if it is free, and its word is empty or holds `only`.
    #[inline(always)]
    pub(crate) fn try_lock_lone(&self, only: &Arc<A>) -> Option<LoneGuard<'_, A, B, T>> {
        let packed = self.word.peek();
        // Comparing addresses is enough: the caller keeps `only` alive, so no other allocation can
        // have its address.
        let tag = packed.addr().wrapping_sub(Arc::as_ptr(only).addr());
        if tag != PLAIN && tag != FLAGGED && !packed.is_null() {
            return None;
        }
        self.try_lock_from(packed)
    }

    /// If the latch is free and its word is `Plain(only)`, empties the word and returns the
    /// reference that it held. This takes one exchange, and does not lock.
    #[inline(always)]
    pub(crate) fn try_take_plain(&self, only: &Arc<A>) -> Option<Arc<A>> {
        let held = Arc::as_ptr(only);
        let is_taken = (self.word).try_take(held.wrapping_byte_add(PLAIN).cast_mut().cast());
        // SAFETY: the word owned a reference to this allocation, which the exchange has taken out.
        is_taken.then(|| unsafe { Arc::from_raw(held) })
    }

    /// Starts fetching the `B` that the word owns, if any.
    #[inline(always)]
    pub(crate) fn prefetch_boxed(&self) {
        // Skip the load under a model checker, where it would only add interleavings to explore.
        let packed = if MODELLED {
            ptr::null_mut()
        } else {
            self.word.peek()
        };
        if packed.addr() & TAG == BOXED {
            fetch_start(packed.wrapping_byte_sub(BOXED).cast(), size_of::<B>());
        }
    }

    /// Takes the latch if it is free and its packed word is `expected`, which must be null or have
    /// the tag `PLAIN` or `FLAGGED`.
    #[inline(always)]
    fn try_lock_from(&self, expected: *mut ()) -> Option<LoneGuard<'_, A, B, T>> {
        self.word.try_lock_from(expected).then(|| LoneGuard {
            latch: self,
            packed: expected,
        })
    }

    /// This latch's place in the lock order: a thread that needs several locks the lowest rank
    /// first.
    pub(crate) fn rank(&self) -> usize {
        self.word.rank()
    }
}

impl<A, B, T> Drop for WordLatch<A, B, T> {
    fn drop(&mut self) {
        // SAFETY: the latch owns its word.
        drop(unsafe { unpack::<A, B>(self.word.take_content()) });
    }
}

impl<A, B, T> WordGuard<'_, A, B, T> {
    #[inline(always)]
    pub(crate) fn get(&self) -> (&Word<A, B>, &T) {
        // SAFETY: a latch has one guard at a time, and the result borrows it.
        (&self.word, unsafe { &*self.latch.value.get() })
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self) -> (&mut Word<A, B>, &mut T) {
        // SAFETY: a latch has one guard at a time, and the result borrows it exclusively.
        (&mut self.word, unsafe { &mut *self.latch.value.get() })
    }
}

impl<A, B, T> Drop for WordGuard<'_, A, B, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the guard holds the latch, and a packed word is null or tagged.
        unsafe { self.latch.word.unlock(pack(mem::take(&mut self.word))) }
    }
}

impl<A, B, T> LoneGuard<'_, A, B, T> {
    #[inline(always)]
    pub(crate) fn value(&mut self) -> &mut T {
        // SAFETY: a latch has one guard at a time, and the result borrows it exclusively.
        unsafe { &mut *self.latch.value.get() }
    }

    /// Empties the word, and returns what it held.
    #[inline(always)]
    pub(crate) fn take_word(&mut self) -> Option<Arc<A>> {
        let held =
            mem::replace(&mut self.packed, ptr::null_mut()).map_addr(|address| address & !TAG);
        // SAFETY: the guard owned the word, whose pointer, if any, came from `Arc::into_raw`.
        (!held.is_null()).then(|| unsafe { Arc::from_raw(held.cast()) })
    }

    /// Unlocks with a new word.
    #[inline(always)]
    pub(crate) fn unlock_as(mut self, word: Word<A, B>) {
        drop(self.take_word());
        self.packed = pack(word);
    }
}

impl<A, B, T> Drop for LoneGuard<'_, A, B, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the guard holds the latch, and a packed word is null or tagged.
        unsafe { self.latch.word.unlock(self.packed) }
    }
}
