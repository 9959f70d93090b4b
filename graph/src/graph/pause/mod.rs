//! Holding new updates back, so that readers that they keep disturbing can finish.
//!
//! No result rests on it: a reader still checks what it read, as updates under way carry on.
//!
//! 1. A pause is shared by the readers that were under way when it began, and ends with the last of
//!    them. A later one cannot prolong it, so it ends.
//! 2. No pause begins until every update that the last one held has gone on.
//! 3. Then comes a *rest*, as long as the time from that pause's beginning until they had. So an
//!    update's wait, its waking included, is followed by as much time in which none is held.
//!
//! A disturbed reader thus waits for at most one pause and one rest before its own pause begins.

mod clock;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;

use std::mem;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use self::clock::{Clock, SystemClock};
use crate::sync::{Condvar, MODELLED, Mutex};

#[derive(Default)]
pub(super) struct Pause<C = SystemClock> {
    /// Rises as each pause begins and ends, so it is odd during one. It spares updates the lock,
    /// orders nothing, and changes only under the lock.
    phase: AtomicU64,
    state: Mutex<State>,
    /// Updates wait here for the pause to end.
    ended: Condvar,
    /// Readers wait here for the next pause to begin, or to become possible.
    next: Condvar,
    clock: C,
}

#[derive(Default)]
struct State {
    /// The readers that share the pause that is on.
    reading: usize,
    /// Those that will share the next.
    queued: usize,
    /// The updates that the last pause has held, and that have not gone on yet.
    held: usize,
    began: Duration,
    rest_ends: Duration,
}

#[inline]
fn is_on(phase: u64) -> bool {
    phase % 2 == 1
}

impl<C: Clock> Pause<C> {
    #[inline]
    fn phase(&self) -> u64 {
        self.phase.load(Relaxed)
    }

    /// Waits for the end of the pause, if one is on.
    #[inline]
    pub(super) fn wait(&self) {
        if is_on(self.phase()) {
            self.wait_for_end();
        }
    }

    #[cold]
    fn wait_for_end(&self) {
        let mut state = self.state.lock();
        if state.reading == 0 {
            return;
        }
        state.held += 1;
        while state.reading > 0 {
            self.ended.wait(&mut state);
        }
        state.held -= 1;
        if state.held == 0 {
            let now = self.clock.now();
            state.rest_ends = now + (now - state.began);
            self.next.notify_all();
        }
    }

    /// The result of `attempt`, which fails only when the graph changes under it. After one failure
    /// it gets a share in a pause, where each thread has at most one update left to disturb it with.
    pub(super) fn until_undisturbed<R>(&self, mut attempt: impl FnMut() -> Option<R>) -> R {
        let arrival = self.phase();
        if let Some(result) = attempt() {
            return result;
        }
        let (share, failed) = (self.share(arrival), self.clock.now());
        loop {
            // A short query that was unlucky should not sit out the rest after a long one, so it
            // tries meanwhile. Doubling the wait leaves the processors to the updates.
            share.wait(self.clock.now() - failed);
            if let Some(result) = attempt() {
                return result;
            }
        }
    }

    /// For a reader that began in the phase `arrival`.
    #[cold]
    fn share(&self, arrival: u64) -> Share<'_, C> {
        let mut state = self.state.lock();
        let mut phase = self.phase();
        if is_on(phase) && phase != arrival {
            state.reading += 1;
        } else {
            state.queued += 1;
            phase += if is_on(phase) { 2 } else { 1 };
        }
        Share { pause: self, phase }
    }
}

/// A reader's part in the pause that is on, or in the next.
struct Share<'a, C: Clock> {
    pause: &'a Pause<C>,
    phase: u64,
}

impl<C: Clock> Share<'_, C> {
    /// Waits up to `patience` for this reader's pause, and begins it as soon as it may.
    #[cold]
    fn wait(&self, patience: Duration) {
        let pause = self.pause;
        let deadline = pause.clock.now() + patience;
        let mut state = pause.state.lock();
        while pause.phase() < self.phase {
            let now = pause.clock.now();
            let is_last_over = state.reading == 0 && state.held == 0;
            if is_last_over && now >= state.rest_ends {
                (state.reading, state.began) = (mem::take(&mut state.queued), now);
                pause.phase.store(self.phase, Relaxed);
                pause.next.notify_all();
            } else if MODELLED {
                // With no timeout, a lost wake-up shows.
                pause.next.wait(&mut state);
            } else if now >= deadline {
                return;
            } else {
                let until = if is_last_over {
                    deadline.min(state.rest_ends)
                } else {
                    deadline
                };
                pause.next.wait_for(&mut state, until - now);
            }
        }
    }
}

impl<C: Clock> Drop for Share<'_, C> {
    fn drop(&mut self) {
        // After a failed execution, a model checker's locks must not be touched.
        if MODELLED && std::thread::panicking() {
            return;
        }
        let pause = self.pause;
        let mut state = pause.state.lock();
        if pause.phase() < self.phase {
            state.queued -= 1;
            return;
        }
        state.reading -= 1;
        if state.reading == 0 {
            pause.phase.store(self.phase + 1, Relaxed);
            // The last update to go on wakes the readers.
            let waiting = if state.held > 0 {
                &pause.ended
            } else {
                &pause.next
            };
            waiting.notify_all();
        }
    }
}
