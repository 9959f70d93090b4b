//! How long a thread keeps its core, and when it offers it to others. All of this is bounded, is done only by a party to a
//! conflict, and is off under a model checker.

use std::time::Instant;

use super::WaitMode;
use crate::sync::{spin_loop, yield_now};
use crate::tuning::{BRIEF_POLLS, MOST_YIELDS, READER_POLLS, SWITCH_AND_BACK, TIME_SLICE};

/// Calls `poll` once, and then up to `polls` times more, until it has a result. The pauses in between leave the cache line
/// to the thread that is being waited for.
fn poll_with_pauses<T>(polls: u32, poll: impl Fn() -> Option<T>) -> Option<T> {
    let pause_and_poll = |_| {
        (0..4).for_each(|_| spin_loop());
        poll()
    };
    poll().or_else(|| (0..polls).find_map(pause_and_poll))
}

/// Spins until `done`, for about as long as a short transaction on another core takes. Returns whether it was done.
pub(crate) fn briefly(done: impl Fn() -> bool) -> bool {
    poll_with_pauses(BRIEF_POLLS, || done().then_some(())).is_some()
}

/// Spins until `poll` has a result, for about what it would cost to commit behind an open reader instead. A task spins only
/// [`briefly`], because the reader may need its thread.
pub(crate) fn for_reader<T>(mode: WaitMode, poll: impl Fn() -> Option<T>) -> Option<T> {
    match mode {
        WaitMode::Thread => poll_with_pauses(READER_POLLS, poll),
        WaitMode::Task => poll_with_pauses(BRIEF_POLLS, poll),
    }
}

/// Offers the core to threads that have lost theirs in the middle of a transaction, until `done`.
///
/// It also stops at a yield that came back too soon for anybody else to have run, and once the others have had a time slice.
pub(crate) fn give_way(done: impl Fn() -> bool) {
    let began = Instant::now();
    let mut last = began;
    for _ in 0..MOST_YIELDS {
        yield_now();
        let now = Instant::now();
        if done() || now - last < SWITCH_AND_BACK || now - began > TIME_SLICE {
            return;
        }
        last = now;
    }
}
