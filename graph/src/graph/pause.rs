//! Holding new updates back, so that a reader that they keep disturbing can finish.
//!
//! No result rests on it: the reader still checks what it read, as updates under way carry on.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::RwLock;

#[derive(Default)]
pub(super) struct Pause {
    /// Spares updates the lock. It orders nothing, and is set only under the lock.
    is_on: AtomicBool,
    lock: RwLock<()>,
}

impl Pause {
    /// Waits for the end of the pause, if one is on.
    #[inline]
    pub(super) fn wait(&self) {
        if self.is_on.load(Relaxed) {
            self.wait_for_lock();
        }
    }

    #[cold]
    fn wait_for_lock(&self) {
        drop(self.lock.read());
    }

    /// The result of `attempt`, which fails only when the graph changes under it. After one failure
    /// it is repeated in a pause, where each thread has at most one update left to disturb it with.
    pub(super) fn until_undisturbed<R>(&self, mut attempt: impl FnMut() -> Option<R>) -> R {
        if let Some(result) = attempt() {
            return result;
        }
        let _exclusive = self.lock.write();
        self.is_on.store(true, Relaxed);
        loop {
            if let Some(result) = attempt() {
                self.is_on.store(false, Relaxed);
                return result;
            }
        }
    }
}
