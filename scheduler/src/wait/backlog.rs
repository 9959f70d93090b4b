//! Yielding to a thread behind which work is piling up.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::spin;

/// If the thread in front has been preempted, it runs again as soon as all those behind it yield.
/// If it is merely slow, yielding is futile, so they try again only when the backlog has doubled.
#[derive(Default)]
pub(crate) struct Backlog {
    /// The size at which yielding last failed, or 0. It is a hint, so a model checker need not see it.
    futile_at: CachePadded<AtomicUsize>,
}

impl Backlog {
    /// Yields a few times, until the caller's own work `has_cleared` a backlog of this `size`.
    pub(crate) fn give_way(&self, size: usize, has_cleared: impl Fn() -> bool) {
        let futile_at = self.futile_at.load(Relaxed);
        if !(futile_at..2 * futile_at).contains(&size) {
            spin::give_way(&has_cleared);
            let futile_at = if has_cleared() { 0 } else { size };
            self.futile_at.store(futile_at, Relaxed);
        }
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// The sizes at which it yields.
    fn tries(backlog: &Backlog, sizes: impl Iterator<Item = usize>, clears: bool) -> Vec<usize> {
        let has_yielded = |&size: &usize| {
            let asked = Cell::new(false);
            backlog.give_way(size, || {
                asked.set(true);
                clears
            });
            asked.get()
        };
        sizes.filter(has_yielded).collect()
    }

    #[test]
    fn behind_a_slow_thread_it_yields_once_for_each_doubling() {
        let backlog = Backlog::default();
        assert_eq!(tries(&backlog, 3..100, false), [3, 6, 12, 24, 48, 96]);
        assert_eq!(tries(&backlog, 1..4, false), [1, 2], "a new backlog");
    }

    #[test]
    fn everybody_yields_for_as_long_as_that_helps() {
        assert_eq!(tries(&Backlog::default(), 5..9, true), [5, 6, 7, 8]);
    }
}
