//! A lock for sections of a few nanoseconds.
//!
//! Unlocking is a plain store, where a mutex needs a second atomic exchange to learn whom to wake.
//! In return nobody is woken: a thread that finds the latch taken polls it.

use std::hint::spin_loop;
use std::thread::{sleep, yield_now};
use std::time::Duration;

use spin::mutex::{SpinMutex, SpinMutexGuard};

pub(super) struct Latch<T>(SpinMutex<T>);

impl<T> Latch<T> {
    pub(super) fn new(data: T) -> Self {
        Self(SpinMutex::new(data))
    }

    #[inline]
    pub(super) fn lock(&self) -> SpinMutexGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    /// Spins, then yields, then sleeps between polls, because the holder may have lost its core.
    #[cold]
    fn lock_contended(&self) -> SpinMutexGuard<'_, T> {
        let mut polls = 0_u32;
        loop {
            // A load first, so that polling does not take the cache line from the holder.
            if !self.0.is_locked()
                && let Some(guard) = self.0.try_lock()
            {
                return guard;
            }
            match polls {
                ..32 => (0..2 + polls / 2).for_each(|_| spin_loop()),
                32..40 => yield_now(),
                _ => sleep(Duration::from_micros(1 << (polls - 36).min(10))),
            }
            polls = polls.saturating_add(1);
        }
    }
}
