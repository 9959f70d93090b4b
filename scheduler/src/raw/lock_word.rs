//! The one word behind every latch.
//!
//! While a latch is free, its word can hold a pointer for the latch's owner, called its *content*.
//! Locking takes the content out, and unlocking puts the same or another content back.
//!
//! | The word | The latch |
//! |---|---|
//! | Null, or a pointer with a [`TAG`] | Is free, and the word is the content |
//! | `LOCKED` | Is held, and the holder has the content |
//! | `AWAITED` | Is held, and threads may be [parked](super::parking) on the word's address |
//!
//! A free latch has no room to say that threads are parked. So unlocking wakes one of them, and
//! that thread sets `AWAITED` again on behalf of the rest, whether it gets the latch or parks once
//! more.
//!
//! A running thread may take the latch before the woken one, which keeps it busy when threads outnumber cores. So that no
//! waiter starves, one that has been passed over like that is handed the latch directly when it
//! next reaches the front.

use std::ptr;

use super::parking::{park, unpark_one};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{Rank, spin_loop, take_unshared};
use crate::tuning::LATCH_POLLS;

/// Content other than null must have one of these bits set.
pub(super) const TAG: usize = 0b11;

pub(super) const LOCKED: *mut () = ptr::without_provenance_mut(TAG + 1);
const AWAITED: *mut () = ptr::without_provenance_mut(2 * (TAG + 1));

#[inline(always)]
fn is_locked(word: *mut ()) -> bool {
    word.addr() & TAG == 0 && !word.is_null()
}

pub(super) struct LockWord {
    word: AtomicPtr<()>,
    rank: Rank,
}

impl LockWord {
    /// A free latch whose content is null.
    pub(super) fn new() -> Self {
        Self {
            word: AtomicPtr::new(ptr::null_mut()),
            rank: Rank::default(),
        }
    }

    /// This latch's place in the lock order: a thread that needs several locks the lowest rank
    /// first.
    #[inline]
    pub(super) fn rank(&self) -> usize {
        self.rank.get()
    }

    /// Reads the word without locking. Returns the content if the latch is free, and otherwise a
    /// non-null pointer with no tag.
    #[inline(always)]
    pub(super) fn peek(&self) -> *mut () {
        self.word.load(Relaxed)
    }

    /// Takes the latch if it is free and has this `content`, which must be null or tagged.
    #[inline(always)]
    pub(super) fn try_lock_from(&self, content: *mut ()) -> bool {
        debug_assert!(!is_locked(content));
        (self
            .word
            .compare_exchange(content, LOCKED, Acquire, Relaxed))
        .is_ok()
    }

    /// Replaces `content`, which must be tagged, by null, in one exchange and without locking.
    /// Returns false if the latch is held or has another content.
    #[inline(always)]
    pub(super) fn try_take(&self, content: *mut ()) -> bool {
        debug_assert!(!is_locked(content));
        let exchange = (self.word).compare_exchange(content, ptr::null_mut(), AcqRel, Relaxed);
        exchange.is_ok()
    }

    /// Takes the latch and its content, unless another thread has it or gets in first.
    #[inline]
    pub(super) fn try_lock(&self) -> Option<*mut ()> {
        Some(self.peek()).filter(|&word| !is_locked(word) && self.try_lock_from(word))
    }

    /// Waits for the latch, and returns its content.
    #[inline]
    pub(super) fn lock(&self) -> *mut () {
        self.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    /// [`Self::lock`] for a latch whose content is always null. Knowing the content saves the load
    /// before the exchange.
    #[inline(always)]
    pub(super) fn lock_from_null(&self) {
        if !self.try_lock_from(ptr::null_mut()) {
            self.lock_contended();
        }
    }

    /// The slow path of locking: polls with growing pauses, then parks, and starts again if it is
    /// woken without being handed the latch. Returns the content.
    #[cold]
    fn lock_contended(&self) -> *mut () {
        let mut locked_as = LOCKED;
        let mut polls = 0;
        loop {
            let now = self.peek();
            if !is_locked(now) {
                if (self.word.compare_exchange(now, locked_as, Acquire, Relaxed)).is_ok() {
                    return now;
                }
            } else if polls != LATCH_POLLS {
                (0..2 + polls / 2).for_each(|_| spin_loop());
                polls += 1;
            } else if (self.word.compare_exchange(now, AWAITED, Relaxed, Relaxed)).is_ok() {
                if let Some(handed) = park(&self.word, AWAITED, locked_as == AWAITED) {
                    return handed;
                }
                // Others may still be parked, so this thread's own unlock must look for them.
                (locked_as, polls) = (AWAITED, 0);
            }
        }
    }

    /// Releases the latch with `content` in its word, and wakes a parked thread if there may be
    /// one.
    ///
    /// # Safety
    ///
    /// The caller holds the latch, and `content` is null or tagged.
    #[inline(always)]
    pub(super) unsafe fn unlock(&self, content: *mut ()) {
        if (self
            .word
            .compare_exchange(LOCKED, content, Release, Relaxed))
        .is_err()
        {
            unpark_one(&self.word, content);
        }
    }

    /// The content of a latch that is being dropped, or null if a guard was forgotten.
    pub(super) fn take_content(&mut self) -> *mut () {
        let word = take_unshared(&self.word);
        if is_locked(word) {
            ptr::null_mut()
        } else {
            word
        }
    }
}
