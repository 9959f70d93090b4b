//! The one word behind every latch, and the queue of threads that wait for it.
//!
//! | The word | The latch |
//! |---|---|
//! | Null, or a pointer with a [`TAG`] | Is free, and the word is its owner's *content* |
//! | `LOCKED` | Is held, and the holder has the content |
//! | Any other pointer | The same, and this is a stack of waiters |
//!
//! A free latch has no room for waiters, so unlocking wakes the first and gives it the others,
//! which it puts back when it takes the latch or waits again. A running thread may take the latch
//! before a woken one, which keeps it busy when threads outnumber cores. A waiter that has been
//! passed over like that is handed the latch directly.

use std::collections::VecDeque;
use std::ptr;
use std::sync::Arc;
use std::task::Waker;

use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{Mutex, Rank, take_unshared};

/// How a thread waits for a latch.
pub(crate) trait Blocking {
    /// Calls `take` for a moment, until it gets the latch.
    fn spin<T>(take: impl FnMut() -> Option<T>) -> Option<T>;

    /// Calls `poll`, and again each time its waker is woken, until it has a result.
    fn block_on<T>(poll: impl FnMut(&Waker) -> Option<T>) -> T;
}

/// The bits of which content other than null must have one set.
pub(super) const TAG: usize = 0b11;

pub(super) const LOCKED: *mut () = ptr::without_provenance_mut(TAG + 1);

#[inline(always)]
fn is_locked(word: *mut ()) -> bool {
    word.addr() & TAG == 0 && !word.is_null()
}

pub(super) struct LockWord {
    word: AtomicPtr<()>,
    rank: Rank,
}

/// Waiters that were pushed together.
struct Node {
    waiters: Waiters,
    /// Whether they were queued before the present holder came, and so go first.
    is_returning: bool,
    /// The node below, or `LOCKED`.
    next: *mut (),
}

type Waiters = VecDeque<Arc<Mutex<Waiter>>>;

#[derive(Default)]
struct Waiter {
    was_passed_over: bool,
    waker: Option<Waker>,
    message: Option<Message>,
}

struct Message {
    /// Present if the latch is handed over.
    content: Option<*mut ()>,
    behind: Waiters,
}

// SAFETY: the content passes to the latch's next holder, as it would through the word. A latch is
// `Sync` only if its content is `Send`.
unsafe impl Send for Message {}

impl LockWord {
    /// A free latch whose content is null.
    pub(super) fn new() -> Self {
        Self {
            word: AtomicPtr::new(ptr::null_mut()),
            rank: Rank::default(),
        }
    }

    /// Where it comes in the order that several are locked in.
    #[inline]
    pub(super) fn rank(&self) -> usize {
        self.rank.get()
    }

    /// The content if the latch is free, and otherwise a non-null pointer with no tag.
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

    /// Empties a free latch that has this `content`, which must be tagged, in one step.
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
    pub(super) fn lock<B: Blocking>(&self) -> *mut () {
        self.try_lock()
            .unwrap_or_else(|| self.lock_contended::<B>())
    }

    /// Waits for a latch whose content is always null, which saves a load.
    #[inline(always)]
    pub(super) fn lock_from_null<B: Blocking>(&self) {
        if !self.try_lock_from(ptr::null_mut()) {
            self.lock_contended::<B>();
        }
    }

    #[cold]
    fn lock_contended<B: Blocking>(&self) -> *mut () {
        let (mut behind, mut was_woken) = (Waiters::new(), false);
        let content = loop {
            if let Some(content) = B::spin(|| self.try_lock()) {
                break content;
            }
            let waiter = Arc::new(Mutex::new(Waiter {
                was_passed_over: was_woken,
                ..Waiter::default()
            }));
            behind.push_front(Arc::clone(&waiter));
            if let Err((content, unqueued)) = self.push_or_lock(behind, was_woken) {
                behind = unqueued;
                behind.pop_front();
                break content;
            }
            let message = B::block_on(|waker| {
                let mut waiter = waiter.lock();
                waiter.waker = Some(waker.clone());
                waiter.message.take()
            });
            (behind, was_woken) = (message.behind, true);
            if let Some(content) = message.content {
                break content;
            }
        };
        if !behind.is_empty() {
            let pushed = self.push_or_lock(behind, true);
            debug_assert!(pushed.is_ok(), "this thread holds the latch");
        }
        content
    }

    /// Queues `waiters` if the latch is held. Otherwise takes it, and gives them back with its
    /// content.
    fn push_or_lock(&self, waiters: Waiters, is_returning: bool) -> Result<(), (*mut (), Waiters)> {
        let node = Box::into_raw(Box::new(Node {
            waiters,
            is_returning,
            next: LOCKED,
        }));
        let mut now = self.peek();
        loop {
            // SAFETY: no other thread can reach the node until an exchange has published it.
            unsafe { (*node).next = now };
            let new = if is_locked(now) { node.cast() } else { LOCKED };
            match self.word.compare_exchange(now, new, AcqRel, Relaxed) {
                Ok(_) if is_locked(now) => return Ok(()),
                // SAFETY: the node came from a box, and was not published.
                Ok(_) => return Err((now, unsafe { Box::from_raw(node) }.waiters)),
                Err(changed) => now = changed,
            }
        }
    }

    /// Releases the latch.
    ///
    /// # Safety
    ///
    /// The caller holds it, and `content` is null or tagged.
    #[inline(always)]
    pub(super) unsafe fn unlock(&self, content: *mut ()) {
        if (self
            .word
            .compare_exchange(LOCKED, content, Release, Relaxed))
        .is_err()
        {
            // SAFETY: as the caller promises.
            unsafe { self.unlock_and_wake(content) }
        }
    }

    /// # Safety
    ///
    /// As for [`Self::unlock`].
    #[cold]
    unsafe fn unlock_and_wake(&self, content: *mut ()) {
        // SAFETY: while the latch is held its word is a stack, which the swap takes for this thread.
        let mut behind = unsafe { in_order(self.word.swap(LOCKED, Acquire)) };
        let first = behind.pop_front().expect("the word was not `LOCKED`");
        let hands_over = first.lock().was_passed_over;
        if !hands_over {
            // SAFETY: as above. Those are the waiters that came since the first swap.
            behind.append(&mut unsafe { in_order(self.word.swap(content, AcqRel)) });
        }
        let content = hands_over.then_some(content);
        let mut waiter = first.lock();
        waiter.message = Some(Message { content, behind });
        let waker = waiter.waker.take();
        drop(waiter);
        waker.into_iter().for_each(Waker::wake);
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

/// The waiters of a stack, first to last.
///
/// # Safety
///
/// `top` is `LOCKED` or a node from `push_or_lock`, and the caller owns the stack.
unsafe fn in_order(mut top: *mut ()) -> Waiters {
    let mut nodes = Vec::new();
    while top != LOCKED {
        // SAFETY: each node came from a box, and links only to another such node or to `LOCKED`.
        let node = *unsafe { Box::from_raw(top.cast::<Node>()) };
        top = node.next;
        nodes.push(node);
    }
    nodes.reverse();
    nodes.sort_by_key(|node| !node.is_returning);
    let join = |mut all: Waiters, mut more: Waiters| {
        all.append(&mut more);
        all
    };
    let groups = nodes.into_iter().map(|node| node.waiters);
    groups.reduce(join).unwrap_or_default()
}
