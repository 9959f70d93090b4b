//! Coping with more threads than cores.
//!
//! A transaction that loses its core holds others up. They wait with keys of their own in hand, and
//! if new transactions keep arriving the queue never clears. So a thread that is between
//! transactions, and holds nothing, offers its core to the ones that are under way. With a core to
//! spare, that costs a system call.
//!
//! Everything here is a hint, and is off under a model checker.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::yield_now;

use crossbeam_utils::CachePadded;

use crate::{MODELLED, cores};

/// Cores are short for the whole process or not at all, so these are not per graph.
static STALLS: CachePadded<Stalls> = CachePadded::new(Stalls {
    current: AtomicUsize::new(0),
    ended: AtomicUsize::new(0),
});

struct Stalls {
    current: AtomicUsize,
    ended: AtomicUsize,
}

/// How many retained transactions suggest that the one they follow has lost its core. Threads that
/// are running cause a few each.
pub(crate) fn suspect_backlog() -> usize {
    2 * cores::parallelism()
}

/// Yields after which nothing has moved, so the holder is slow rather than short of a core.
const FRUITLESS: usize = 64;

/// A wait that has outlasted its spin, counted until dropped.
pub(crate) struct Stall(());

impl Stall {
    pub(crate) fn begin() -> Self {
        STALLS.current.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        STALLS.ended.fetch_add(1, Relaxed);
        STALLS.current.fetch_sub(1, Relaxed);
    }
}

#[inline]
pub(crate) fn any(retained: usize, suspect: usize) -> bool {
    !MODELLED && (STALLS.current.load(Relaxed) > 0 || retained >= suspect)
}

/// Yields for as long as that seems to help, within bounds.
pub(crate) fn give_way(retained: impl Fn() -> usize, suspect: usize) {
    if any(retained(), suspect) {
        let_waiters_through();
        let_backlog_clear(retained, suspect);
    }
}

fn let_waiters_through() {
    const MOST_YIELDS: usize = 200;
    thread_local!(static STUCK_AT: Cell<Option<usize>> = const { Cell::new(None) });
    let mut ended = STALLS.ended.load(Relaxed);
    let mut fruitless = 0;
    for _ in 0..MOST_YIELDS {
        if STALLS.current.load(Relaxed) == 0 || STUCK_AT.get() == Some(ended) {
            return;
        }
        yield_now();
        let before = std::mem::replace(&mut ended, STALLS.ended.load(Relaxed));
        fruitless = if ended == before { fruitless + 1 } else { 0 };
        if fruitless == FRUITLESS {
            STUCK_AT.set(Some(ended));
        }
    }
}

/// Behind a transaction that is merely long, a thread tries again only at twice the backlog.
fn let_backlog_clear(retained: impl Fn() -> usize, suspect: usize) {
    thread_local!(static STUCK_AT: Cell<usize> = const { Cell::new(0) });
    let backlog = retained();
    if backlog < suspect || (STUCK_AT.get()..2 * STUCK_AT.get()).contains(&backlog) {
        return;
    }
    let cleared = (0..FRUITLESS).any(|_| {
        yield_now();
        retained() < backlog
    });
    STUCK_AT.set(if cleared { 0 } else { backlog });
}
