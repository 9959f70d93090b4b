//! Blocking a thread until it is woken.

use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use super::Deadline;
use crate::sync::{Condvar, Mutex};

/// What a thread sleeps on. Each wait has its own. If a thread had only one, a wait inside another
/// wait's `poll` could use up the outer wait's wake-up.
#[derive(Default)]
struct Parker {
    is_woken: Mutex<bool>,
    woken: Condvar,
}

impl Parker {
    /// Sleeps until woken, or returns at once if that has happened since the last call. Returns
    /// false if `deadline` comes first.
    fn park(&self, deadline: Deadline) -> bool {
        let mut is_woken = self.is_woken.lock();
        while !*is_woken {
            match deadline {
                Deadline::Never => self.woken.wait(&mut is_woken),
                Deadline::At(at) if !self.woken.wait_until(&mut is_woken, at).timed_out() => {}
                _ => break,
            }
        }
        mem::take(&mut is_woken)
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock() = true;
        self.woken.notify_one();
    }
}

/// Calls `poll`, and again each time its waker is woken, until it returns a result. At `deadline`
/// it polls one last time, and returns `None` if there is still no result.
pub(crate) fn block_on<T>(
    deadline: Deadline,
    mut poll: impl FnMut(&Waker) -> Option<T>,
) -> Option<T> {
    let parker = Arc::new(Parker::default());
    let waker = Waker::from(Arc::clone(&parker));
    loop {
        let result = poll(&waker);
        if result.is_some() || deadline.has_passed() {
            return result;
        }
        if !parker.park(deadline) {
            return poll(&waker);
        }
    }
}
