//! How long a thread spins before it parks, and when it yields its core to others. Every spin and
//! every run of yields is bounded, and is off under a model checker. Nobody spins or yields here
//! unless there has been a conflict.

use std::time::Instant;

use super::{Deadline, WaitMode};
use crate::sync::{spin_loop, yield_now};
use crate::tuning::{
    BRIEF_POLLS, MOST_YIELDS, READER_POLLS, SWITCH_AND_BACK, TIME_SLICE, YIELDS_BEFORE_PARKING,
};

/// Calls `poll` once, and then up to `polls` times more, until it has a result. The pauses in
/// between leave the cache line to the thread that is being waited for.
fn poll_with_pauses<T>(polls: u32, poll: impl Fn() -> Option<T>) -> Option<T> {
    let pause_and_poll = |_| {
        (0..4).for_each(|_| spin_loop());
        poll()
    };
    poll().or_else(|| (0..polls).find_map(pause_and_poll))
}

/// Spins until `done`, for about as long as a short transaction on another core takes. Returns
/// whether it was done.
pub(crate) fn briefly(done: impl Fn() -> bool) -> bool {
    poll_with_pauses(BRIEF_POLLS, || done().then_some(())).is_some()
}

/// Spins until `poll` has a result, while an open reader of a key finishes. A thread spins for
/// about as long as it would cost to be retained behind that reader instead. A task spins only as
/// long as [`briefly`] does, because the reader may need its thread.
pub(crate) fn for_reader<T>(mode: WaitMode, poll: impl Fn() -> Option<T>) -> Option<T> {
    match mode {
        WaitMode::Thread => poll_with_pauses(READER_POLLS, poll),
        WaitMode::Task => poll_with_pauses(BRIEF_POLLS, poll),
    }
}

/// Yields the core a few times, to threads that were preempted in the middle of a transaction.
///
/// The yields stop early when `done` returns true, when one comes back too soon for any other
/// thread to have run, or once the others have had a time slice.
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

/// Yields until `done`, for about as long as parking and being woken would take. Returns whether it
/// was done.
pub(crate) fn before_parking(deadline: Deadline, done: impl Fn() -> bool) -> bool {
    let yields = (0..YIELDS_BEFORE_PARKING).take_while(|_| !deadline.has_passed());
    yields.map(|_| yield_now()).any(|()| done())
}
