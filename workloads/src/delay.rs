//! The time that a client spends between the operations of a transaction.

use std::hint::spin_loop;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// What follows each operation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Delay {
    /// Spent on the processor, as an application's own computing is.
    work: Duration,
    /// Spent asleep, as a round trip to a remote client is.
    think: Duration,
}

impl Delay {
    /// `None` if both are zero, so that the operations need no wrapper.
    pub(crate) fn new(work: Duration, think: Duration) -> Option<Self> {
        (!work.is_zero() || !think.is_zero()).then_some(Self { work, think })
    }

    pub(crate) fn thinks(self) -> bool {
        !self.think.is_zero()
    }

    fn spend(&self) {
        let start = Instant::now();
        while start.elapsed() < self.work {
            spin_loop();
        }
        if self.thinks() {
            sleep(self.think);
        }
    }
}

/// A transaction that spends a [`Delay`] after each operation that succeeds.
pub(crate) struct Delayed<'a, T: ?Sized> {
    pub(crate) txn: &'a mut T,
    pub(crate) delay: &'a Delay,
}

impl<T: ?Sized> Delayed<'_, T> {
    pub(crate) fn then_delay<R, E>(
        &mut self,
        operation: impl FnOnce(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        operation(self.txn).inspect(|_| self.delay.spend())
    }
}
