//! A channel of one box, whose send and receive are plain loads and stores.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Sends to an [`Inbox`]. A box is leaked if another is sent before it is received, or if it is
/// never received.
pub(crate) struct Sender<T>(Arc<CachePadded<AtomicPtr<T>>>);

pub(crate) struct Inbox<T>(Arc<CachePadded<AtomicPtr<T>>>, PhantomData<Box<T>>);

pub(crate) fn inbox<T: Send>() -> (Sender<T>, Inbox<T>) {
    let shared = Arc::new(CachePadded::new(AtomicPtr::new(ptr::null_mut())));
    (Sender(Arc::clone(&shared)), Inbox(shared, PhantomData))
}

impl<T> Sender<T> {
    #[inline(always)]
    pub(crate) fn send(&self, item: Box<T>) {
        self.0.store(Box::into_raw(item), Release);
    }
}

impl<T> Inbox<T> {
    #[inline(always)]
    pub(crate) fn receive(&mut self) -> Option<Box<T>> {
        let item = NonNull::new(self.0.load(Acquire))?;
        self.0.store(ptr::null_mut(), Relaxed);
        // SAFETY: `send` stored it once, from a box. There is one inbox, which is borrowed
        // exclusively and has overwritten the pointer, so it is not loaded again.
        Some(unsafe { Box::from_raw(item.as_ptr()) })
    }
}
