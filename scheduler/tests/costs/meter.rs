//! Counting what the library does.

use std::alloc::System;
use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::{Mutex, MutexGuard, PoisonError};

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Covers the test harness and pooled workspaces.
pub(crate) const SLACK: usize = 512 << 10;

/// While it is held, no other test allocates or uses the STM.
pub(crate) fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    (stats.bytes_allocated).saturating_sub(stats.bytes_deallocated)
}

/// How far memory rose above where it started, while `step` was called with `0..steps`.
pub(crate) fn peak_of(steps: u32, mut step: impl FnMut(u32)) -> usize {
    let idle = bytes_in_use();
    let after = |n| {
        step(n);
        bytes_in_use().saturating_sub(idle)
    };
    (0..steps).map(after).max().unwrap()
}

thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });

/// The comparisons of [`Counted`] keys that `work` makes, and the bytes that it allocates.
pub(crate) fn cost_of(work: impl FnOnce()) -> [usize; 2] {
    let now = || [COMPARISONS.get(), ALLOCATOR.stats().bytes_allocated];
    let before = now();
    work();
    let after = now();
    [0, 1].map(|index| after[index] - before[index])
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Counted(pub(crate) u32);

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Counted {}

impl Hash for Counted {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}
