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
    use std::ptr;
    use std::sync::atomic::AtomicPtr;
    use std::sync::atomic::Ordering::{Relaxed, Release};

    use parking_lot_core::{DEFAULT_PARK_TOKEN, ParkResult, UnparkResult, UnparkToken};

    /// The token for a thread that is woken without being handed the latch. Any other token is the
    /// latch's content. This one is neither null nor tagged, so no content equals it.
    const NOT_HANDED_OVER: UnparkToken = UnparkToken(usize::MAX << 2);

    /// Parks this thread if `word` is still `expected`. Returns the latch's content if the latch
    /// was handed to this thread. After `None`, the caller has to try for the latch again.
    pub(in crate::raw) fn park(word: &AtomicPtr<()>, expected: *mut ()) -> Option<*mut ()> {
        let (key, is_held) = (ptr::from_ref(word).addr(), || {
            word.load(Relaxed) == expected
        });
        // SAFETY: the key is the address of the latch's own word, and no callback panics or parks.
        let result = unsafe {
            parking_lot_core::park(key, is_held, || {}, |_, _| {}, DEFAULT_PARK_TOKEN, None)
        };
        match result {
            ParkResult::Unparked(token) if token != NOT_HANDED_OVER => {
                Some(ptr::with_exposed_provenance_mut(token.0))
            }
            _ => None,
        }
    }

    /// Unlocks `word`, and wakes the first thread that is parked on it, if any.
    ///
    /// Usually this frees the latch by storing `content`. About twice a millisecond, when
    /// parking_lot asks for fairness, it leaves the word locked and hands the latch and `content`
    /// to the woken thread.
    #[cold]
    pub(in crate::raw) fn unpark_one(word: &AtomicPtr<()>, content: *mut ()) {
        let unlock = |result: UnparkResult| {
            if result.unparked_threads > 0 && result.be_fair {
                return UnparkToken(content.expose_provenance());
            }
            word.store(content, Release);
            NOT_HANDED_OVER
        };
        // SAFETY: as in `park`.
        unsafe { parking_lot_core::unpark_one(ptr::from_ref(word).addr(), unlock) };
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
        woken: Condvar,
        /// `PARKED`, `WOKEN`, or the content that was handed over. Accessed only under the table's
        /// lock.
        message: AtomicUsize,
    }

    const PARKED: usize = usize::MAX << 2;
    const WOKEN: usize = usize::MAX << 3;

    sync::lazy_static! {
        /// The parked threads in order of arrival, and how many have been woken.
        static ref TABLE: Mutex<(Vec<Arc<Parked>>, usize)> = Mutex::default();
    }

    pub(in crate::raw) fn park(word: &AtomicPtr<()>, expected: *mut ()) -> Option<*mut ()> {
        let mut table = TABLE.lock();
        if word.load(Relaxed) != expected {
            return None;
        }
        let me = Arc::new(Parked {
            key: ptr::from_ref(word).addr(),
            woken: Condvar::new(),
            message: AtomicUsize::new(PARKED),
        });
        table.0.push(Arc::clone(&me));
        loop {
            match me.message.load(Relaxed) {
                PARKED => me.woken.wait(&mut table),
                WOKEN => return None,
                content => return Some(ptr::with_exposed_provenance_mut(content)),
            }
        }
    }

    /// Like the real `unpark_one`, but every second wake-up hands the latch over, so that a model
    /// reaches both paths.
    pub(in crate::raw) fn unpark_one(word: &AtomicPtr<()>, content: *mut ()) {
        let (parked, wakes) = &mut *TABLE.lock();
        let is_here = |parked: &mut Arc<Parked>| parked.key == ptr::from_ref(word).addr();
        let first = parked.extract_if(.., is_here).next();
        *wakes += usize::from(first.is_some());
        let mut message = content.expose_provenance();
        if first.is_none() || *wakes % 2 == 1 {
            word.store(content, Release);
            message = WOKEN;
        }
        if let Some(first) = first {
            first.message.store(message, Relaxed);
            first.woken.notify_one();
        }
    }
}
