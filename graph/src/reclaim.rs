//! Deferred freeing: what a pinned thread has reached stays allocated until it unpins.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;

use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::sync::epoch;
pub(crate) use crate::sync::epoch::Guard;

/// Pins this thread and fences, which orders an operation after those that returned before it began.
#[inline]
pub(crate) fn pin() -> Guard {
    // A pin inside another, such as the embedder's own, has no fence.
    if epoch::is_pinned() {
        fence(SeqCst);
    }
    epoch::pin()
}

/// A borrow of an `Arc`'s contents that can become an `Arc` again.
pub struct Ref<'g, T> {
    pointer: NonNull<T>,
    borrow: PhantomData<&'g Arc<T>>,
}

impl<'g, T> Ref<'g, T> {
    pub(crate) fn new(owner: &'g Arc<T>) -> Self {
        // SAFETY: the pointer is not null, and `owner` holds a count for `'g`.
        let pointer = unsafe { NonNull::new_unchecked(Arc::as_ptr(owner).cast_mut()) };
        Self {
            pointer,
            borrow: PhantomData,
        }
    }

    /// # Safety
    /// `pointer` is null or came from `Arc::into_raw`, and a count is held for all of `'g`.
    pub(crate) unsafe fn from_raw(pointer: *mut T) -> Option<Self> {
        NonNull::new(pointer).map(|pointer| Self {
            pointer,
            borrow: PhantomData,
        })
    }

    /// Moves `owner`'s count into a raw pointer, for a set to hold.
    pub(crate) fn leak(owner: Arc<T>, _: &'g Guard) -> Self {
        // SAFETY: the pointer is not null. Only `retire` gives the count up, which waits for the
        // guard.
        let pointer = unsafe { NonNull::new_unchecked(Arc::into_raw(owner).cast_mut()) };
        Self {
            pointer,
            borrow: PhantomData,
        }
    }

    pub(crate) fn get(self) -> &'g T {
        // SAFETY: every constructor ensures that a count is held for `'g`.
        unsafe { self.pointer.as_ref() }
    }

    pub(crate) fn as_ptr(self) -> *mut T {
        self.pointer.as_ptr()
    }

    pub(crate) fn to_arc(self) -> Arc<T> {
        // SAFETY: the pointer is an `Arc`'s, and a count is held for `'g`.
        unsafe {
            Arc::increment_strong_count(self.as_ptr());
            Arc::from_raw(self.as_ptr())
        }
    }
}

impl<T: Send + Sync + 'static> Ref<'_, T> {
    /// Gives up a set's count once every thread pinned now has unpinned.
    ///
    /// # Safety
    /// The caller has just made the node unreachable from its set, and nobody else did.
    pub(crate) unsafe fn retire(self, guard: &Guard) {
        // SAFETY: the set's count passes to the one thread that unlinked the node.
        let owner = unsafe { Arc::from_raw(self.as_ptr()) };
        // The drop runs inside some later pin, perhaps of another graph, which a panic in a key's
        // `Drop` must not disturb. The panic hook has reported it.
        guard.defer(move || drop(catch_unwind(AssertUnwindSafe(|| drop(owner)))));
    }
}

/// Frees a box once every thread pinned now has unpinned.
///
/// # Safety
/// `pointer` came from `Box::into_raw`, and the caller alone has just made it unreachable.
pub(crate) unsafe fn retire_box<T: Send + 'static>(pointer: *mut T, guard: &Guard) {
    // Not a `Box` yet: that would claim sole access while readers remain.
    let pointer = std::sync::atomic::AtomicPtr::new(pointer);
    // SAFETY: when this runs, no thread that could reach the box is still pinned.
    guard.defer(move || drop(unsafe { Box::from_raw(pointer.into_inner()) }));
}

/// Hands this thread's retired nodes to the collector, so that any thread can free them.
pub(crate) fn flush() {
    epoch::pin().flush();
}

impl<T> Clone for Ref<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<'_, T> {}

impl<T> PartialEq for Ref<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        self.pointer == other.pointer
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.get()
    }
}
