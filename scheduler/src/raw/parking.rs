//! Parking threads on the address of a latch's word: in parking_lot's table, or under a model
//! checker in a stand-in for it.
//!
//! `park` checks the word, and `unpark_one` changes it, under the lock of the word's queue. So no
//! wake-up is lost. Either the parking thread is in the queue before the unlock, which finds it
//! there, or it sees that the word has changed, and does not park.

#[cfg(any(sgt_loom, sgt_shuttle))]
pub(super) use modelled::{park, unpark_one};
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub(super) use real::{park, unpark_one};

#[cfg(not(any(sgt_loom, sgt_shuttle)))]
mod real {
    use std::cell::Cell;
    use std::ptr;
    use std::sync::atomic::AtomicPtr;
    use std::sync::atomic::Ordering::{Relaxed, Release};

    use parking_lot_core::{FilterOp, ParkResult, ParkToken, UnparkToken};

    /// The token for a thread that is woken without being handed the latch. Any other token is the
    /// latch's content. This one is neither null nor tagged, so no content equals it.
    const NOT_HANDED_OVER: UnparkToken = UnparkToken(usize::MAX << 2);

    /// Parks this thread if `word` is still `expected`. Returns the latch's content if the latch was handed to it.
    pub(in crate::raw) fn park(
        word: &AtomicPtr<()>,
        expected: *mut (),
        was_passed_over: bool,
    ) -> Option<*mut ()> {
        let (key, is_held) = (ptr::from_ref(word).addr(), || {
            word.load(Relaxed) == expected
        });
        let token = ParkToken(was_passed_over.into());
        // SAFETY: the key is the address of the latch's own word, and no callback panics or parks.
        let result = unsafe { parking_lot_core::park(key, is_held, || {}, |_, _| {}, token, None) };
        match result {
            ParkResult::Unparked(token) if token != NOT_HANDED_OVER => {
                Some(ptr::with_exposed_provenance_mut(token.0))
            }
            _ => None,
        }
    }

    /// Wakes the first thread that is parked on `word`. If that thread has been passed over, this leaves the word
    /// as it is and hands it the latch. Otherwise it frees the latch, by storing `content`.
    #[cold]
    pub(in crate::raw) fn unpark_one(word: &AtomicPtr<()>, content: *mut ()) {
        let first = Cell::new(None);
        let take_first = |token| match first.get() {
            Some(_) => FilterOp::Stop,
            None => {
                first.set(Some(token));
                FilterOp::Unpark
            }
        };
        let unlock = |_| {
            if first.get() == Some(ParkToken(true.into())) {
                return UnparkToken(content.expose_provenance());
            }
            word.swap(content, Release);
            NOT_HANDED_OVER
        };
        // SAFETY: as in `park`.
        unsafe { parking_lot_core::unpark_filter(ptr::from_ref(word).addr(), take_first, unlock) };
    }
}

#[cfg(any(sgt_loom, sgt_shuttle))]
mod modelled {
    use std::ptr;
    use std::sync::Arc;
    use std::sync::atomic::AtomicUsize;

    use crate::sync::atomic::AtomicPtr;
    use crate::sync::atomic::Ordering::{Relaxed, Release};
    use crate::sync::{self, Condvar, Mutex};

    struct Parked {
        /// The address of the word that the thread is parked on.
        key: usize,
        was_passed_over: bool,
        woken: Condvar,
        /// `PARKED`, `WOKEN`, or the content that was handed over. Accessed only under the table's
        /// lock.
        message: AtomicUsize,
    }

    const PARKED: usize = usize::MAX << 2;
    const WOKEN: usize = usize::MAX << 3;

    sync::lazy_static! {
        /// The parked threads in order of arrival.
        static ref TABLE: Mutex<Vec<Arc<Parked>>> = Mutex::default();
    }

    pub(in crate::raw) fn park(
        word: &AtomicPtr<()>,
        expected: *mut (),
        was_passed_over: bool,
    ) -> Option<*mut ()> {
        let mut table = TABLE.lock();
        if word.load(Relaxed) != expected {
            return None;
        }
        let me = Arc::new(Parked {
            key: ptr::from_ref(word).addr(),
            was_passed_over,
            woken: Condvar::new(),
            message: AtomicUsize::new(PARKED),
        });
        table.push(Arc::clone(&me));
        loop {
            match me.message.load(Relaxed) {
                PARKED => me.woken.wait(&mut table),
                WOKEN => return None,
                content => return Some(ptr::with_exposed_provenance_mut(content)),
            }
        }
    }

    pub(in crate::raw) fn unpark_one(word: &AtomicPtr<()>, content: *mut ()) {
        let mut parked = TABLE.lock();
        let is_here = |parked: &mut Arc<Parked>| parked.key == ptr::from_ref(word).addr();
        let first = parked.extract_if(.., is_here).next();
        let mut message = content.expose_provenance();
        if first.as_ref().is_none_or(|first| !first.was_passed_over) {
            // A swap, because loom does not order a plain store after a waiter's racing exchange.
            word.swap(content, Release);
            message = WOKEN;
        }
        if let Some(first) = first {
            first.message.store(message, Relaxed);
            first.woken.notify_one();
        }
    }
}
