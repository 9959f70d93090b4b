//! The lock word under loom: the shipped one, unless the test asks for a plain mutex. A mutex takes
//! loom several times fewer steps, so a large race can be explored with more preemptions.

use std::cell::Cell;
use std::ptr;

use super::lock_word::{self, LOCKED};
use crate::sync::{LATCHES_ARE_MUTEXES, Mutex, MutexGuard, Rank};

/// Has the methods of [`lock_word::LockWord`], which documents them.
pub(super) enum LockWord {
    Shipped(lock_word::LockWord),
    Plain(Plain),
}

pub(super) struct Plain {
    /// The holder's guard. This is declared before the mutex that it borrows, so that it is dropped
    /// first.
    guard: Cell<Option<MutexGuard<'static, ()>>>,
    mutex: Box<Mutex<()>>,
    /// The content, or `LOCKED` while the mutex is held.
    word: Cell<*mut ()>,
    rank: Rank,
}

// SAFETY: loom runs all of its threads on one real thread, and switches only in its own primitives.
unsafe impl Send for Plain {}
// SAFETY: as above.
unsafe impl Sync for Plain {}

impl Plain {
    fn mutex(&self) -> &'static Mutex<()> {
        // SAFETY: only `guard` keeps the reference, and it does not outlive the box.
        unsafe { &*ptr::from_ref(&*self.mutex) }
    }

    /// Keeps `guard` until the unlock, marks the word as locked, and returns its content.
    fn hold(&self, guard: MutexGuard<'static, ()>) -> *mut () {
        self.guard.set(Some(guard));
        self.word.replace(LOCKED)
    }
}

impl LockWord {
    pub(super) fn new() -> Self {
        if !LATCHES_ARE_MUTEXES.get() {
            return Self::Shipped(lock_word::LockWord::new());
        }
        Self::Plain(Plain {
            guard: Cell::new(None),
            mutex: Box::default(),
            word: Cell::new(ptr::null_mut()),
            rank: Rank::default(),
        })
    }

    pub(super) fn rank(&self) -> usize {
        match self {
            Self::Shipped(word) => word.rank(),
            Self::Plain(plain) => plain.rank.get(),
        }
    }

    pub(super) fn peek(&self) -> *mut () {
        match self {
            Self::Shipped(word) => word.peek(),
            Self::Plain(plain) => plain.word.get(),
        }
    }

    pub(super) fn try_lock_from(&self, content: *mut ()) -> bool {
        match self {
            Self::Shipped(word) => word.try_lock_from(content),
            Self::Plain(plain) => {
                let guard = plain
                    .mutex()
                    .try_lock()
                    .filter(|_| plain.word.get() == content);
                guard.map(|guard| plain.hold(guard)).is_some()
            }
        }
    }

    pub(super) fn try_lock(&self) -> Option<*mut ()> {
        match self {
            Self::Shipped(word) => word.try_lock(),
            Self::Plain(plain) => plain.mutex().try_lock().map(|guard| plain.hold(guard)),
        }
    }

    pub(super) fn try_take(&self, content: *mut ()) -> bool {
        match self {
            Self::Shipped(word) => word.try_take(content),
            Self::Plain(_) => {
                let is_taken = self.try_lock_from(content);
                if is_taken {
                    // SAFETY: this thread has just taken the latch.
                    unsafe { self.unlock(ptr::null_mut()) }
                }
                is_taken
            }
        }
    }

    pub(super) fn lock_from_null(&self) {
        match self {
            Self::Shipped(word) => word.lock_from_null(),
            Self::Plain(_) => _ = self.lock(),
        }
    }

    pub(super) fn lock(&self) -> *mut () {
        match self {
            Self::Shipped(word) => word.lock(),
            Self::Plain(plain) => plain.hold(plain.mutex().lock()),
        }
    }

    /// # Safety
    ///
    /// The caller holds the latch, and `content` is null or tagged.
    pub(super) unsafe fn unlock(&self, content: *mut ()) {
        match self {
            // SAFETY: as the caller promises.
            Self::Shipped(word) => unsafe { word.unlock(content) },
            Self::Plain(plain) => {
                plain.word.set(content);
                drop(plain.guard.take());
            }
        }
    }

    pub(super) fn take_content(&mut self) -> *mut () {
        match self {
            Self::Shipped(word) => word.take_content(),
            Self::Plain(plain) => plain.word.replace(ptr::null_mut()),
        }
    }
}
