//! Latches that spin briefly and then park.

use std::task::Waker;

use super::{Deadline, parking, spin};
use crate::raw::{Blocking, LatchGuard, RawLatch};

/// How a thread waits for any latch.
pub(crate) struct Parking;

impl Blocking for Parking {
    fn spin<T>(take: impl FnMut() -> Option<T>) -> Option<T> {
        spin::for_latch(take)
    }

    fn block_on<T>(poll: impl FnMut(&Waker) -> Option<T>) -> T {
        parking::block_on(Deadline::Never, poll).expect("there is no deadline")
    }
}

/// A mutex for short sections, whose waiters queue in its own word.
pub(crate) struct Latch<T>(RawLatch<T>);

impl<T> Latch<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(RawLatch::new(value))
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> LatchGuard<'_, T> {
        self.0.lock::<Parking>()
    }

    /// Where it comes in the order that several are locked in.
    #[inline]
    pub(crate) fn rank(&self) -> usize {
        self.0.rank()
    }
}

impl<T: Default> Default for Latch<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}
