//! A lock for sections of a few nanoseconds.
//!
//! Unlocking is a plain store, where a mutex needs a second atomic exchange to learn whom to wake.
//! In return nobody is woken: a thread that finds the latch taken polls it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::lock_api::{self, GuardSend, RawMutex};

use super::polling::poll;

/// A mutex that is cheap to unlock and cannot be waited on with a `Condvar`.
pub(crate) type Latch<T> = lock_api::Mutex<RawLatch, T>;

/// Access to what a [`Latch`] guards.
pub(crate) type LatchGuard<'a, T> = lock_api::MutexGuard<'a, RawLatch, T>;

/// Whether a [`Latch`] is held.
#[derive(Debug)]
pub(crate) struct RawLatch(AtomicBool);

// SAFETY: only the exchange that finds `false` takes the latch, so it has one holder at a time, and
// that exchange acquires what the last holder's store released.
unsafe impl RawMutex for RawLatch {
    const INIT: Self = Self(AtomicBool::new(false));

    type GuardMarker = GuardSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        !self.0.swap(true, Acquire)
    }

    #[inline]
    unsafe fn unlock(&self) {
        self.0.store(false, Release);
    }
}

impl RawLatch {
    #[cold]
    fn lock_contended(&self) {
        poll(|| (!self.0.load(Relaxed) && self.try_lock()).then_some(()));
    }
}
