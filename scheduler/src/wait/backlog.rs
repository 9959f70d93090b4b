//! Giving way to a thread behind which work is piling up.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::spin;
use crate::MODELLED;

/// If the thread in front has been preempted, it runs again as soon as all those behind it yield.
/// If it is merely slow, yielding is futile, so they try again only when the backlog has doubled.
#[derive(Default)]
pub(crate) struct Backlog {
    /// The size at which yielding last failed, or 0. It is a hint, so a model checker need not see it.
    futile_at: CachePadded<AtomicUsize>,
    /// The size that the last caller saw. It is a hint too.
    last_size: CachePadded<AtomicUsize>,
}

impl Backlog {
    /// If the backlog is being worked off, spins while several items go for the one that the caller adds.
    /// Adding is as quick as freeing, so a backlog that is fed at full speed would never end.
    pub(crate) fn let_it_shrink(&self, size: impl Fn() -> usize, has_cleared: impl Fn() -> bool) {
        const FREED_FOR_EACH: usize = if MODELLED { 0 } else { 8 };
        let mut now = size();
        if now > self.last_size.swap(now, Relaxed) {
            return;
        }
        let goal = now.saturating_sub(FREED_FOR_EACH);
        while now > goal && !has_cleared() && spin::briefly(|| size() < now) {
            now = size().min(now - 1);
        }
    }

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
    fn it_spins_only_while_a_backlog_shrinks_and_for_a_few_items() {
        let backlog = Backlog::default();
        // How often it looks at a backlog that loses `fall` items between looks.
        let looks = |start: usize, fall: usize| {
            let looks = Cell::new(0);
            backlog.let_it_shrink(|| start - fall * looks.replace(looks.get() + 1), || false);
            looks.get()
        };
        assert_eq!(looks(1000, 0), 1, "it has grown");
        assert!((8..20).contains(&looks(999, 1)), "it is being freed");
        assert!(looks(990, 0) < 30, "freeing has stopped");
    }

    #[test]
    fn everybody_yields_for_as_long_as_that_helps() {
        assert_eq!(tries(&Backlog::default(), 5..9, true), [5, 6, 7, 8]);
    }
}
