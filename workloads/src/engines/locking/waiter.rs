//! The part of a lock owner that other threads touch: waking it, or choosing it as a victim.

use std::hint::spin_loop;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread::{self, Thread};

/// Long enough to outlast a short transaction on another core.
const SPINS: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct OwnerId(pub(super) u32);

#[repr(align(128))]
pub(super) struct Waiter {
    pub(super) id: OwnerId,
    thread: Thread,
    woken: AtomicBool,
    /// Set under the detector's lock, and published by the `wake` that follows.
    victim: AtomicBool,
    /// Only a hint, so that newcomers need not queue behind sleepers.
    parked: AtomicBool,
}

impl Waiter {
    /// A waiter for the current thread.
    pub(super) fn new(id: OwnerId) -> Self {
        Self {
            id,
            thread: thread::current(),
            woken: false.into(),
            victim: false.into(),
            parked: false.into(),
        }
    }

    /// Spins briefly, then parks, until a `wake` since the last return. While parked it
    /// counts among `sleepers`.
    pub(super) fn wait(&self, sleepers: &AtomicU32) {
        for _ in 0..SPINS {
            if self.woken.load(Relaxed) {
                break;
            }
            spin_loop();
        }
        while !self.woken.swap(false, Acquire) {
            self.parked.store(true, Relaxed);
            sleepers.fetch_add(1, Relaxed);
            thread::park();
            sleepers.fetch_sub(1, Relaxed);
            self.parked.store(false, Relaxed);
        }
    }

    pub(super) fn wake(&self) {
        self.woken.store(true, Release);
        self.thread.unpark();
    }

    pub(super) fn is_parked(&self) -> bool {
        self.parked.load(Relaxed)
    }

    /// Tells the owner to abort, to break a deadlock.
    pub(super) fn mark_victim(&self) {
        self.victim.store(true, Relaxed);
        self.wake();
    }

    pub(super) fn is_victim(&self) -> bool {
        self.victim.load(Relaxed)
    }

    pub(super) fn clear_victim(&self) {
        self.victim.store(false, Relaxed);
    }
}
