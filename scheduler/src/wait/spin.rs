//! How long a thread keeps its core, and when it offers it to others. All of it is bounded, is done
//! only by a party to a conflict, and is off under a model checker.

use std::time::{Duration, Instant};

use super::{Deadline, WaitMode};
use crate::MODELLED;
use crate::sync::{spin_loop, yield_now};

/// The polls of [`briefly`].
const BRIEF: u32 = 20;

const fn unless_modelled(count: u32) -> u32 {
    if MODELLED { 0 } else { count }
}

/// Calls `poll` up to `polls` times. The pauses leave the cache line to the thread that is being
/// waited for.
fn poll_with_pauses<T>(
    polls: u32,
    pause: impl Fn(u32) -> u32,
    mut poll: impl FnMut() -> Option<T>,
) -> Option<T> {
    (0..unless_modelled(polls)).find_map(|count| {
        (0..pause(count)).for_each(|_| spin_loop());
        poll()
    })
}

/// Spins for as long as a running thread holds a latch: some microseconds.
pub(super) fn for_latch<T>(take: impl FnMut() -> Option<T>) -> Option<T> {
    poll_with_pauses(32, |count| 2 + count / 2, take)
}

/// Spins for as long as a short transaction on another core takes: about two microseconds.
pub(crate) fn briefly(done: impl Fn() -> bool) -> bool {
    done() || poll_with_pauses(BRIEF, |_| 4, || done().then_some(())).is_some()
}

/// Spins for about what it costs to commit behind an open reader: some ten microseconds. A task spins
/// only [`briefly`], as the reader may need its thread.
pub(crate) fn for_reader<T>(mode: WaitMode, poll: impl Fn() -> Option<T>) -> Option<T> {
    let polls = if mode == WaitMode::Thread {
        4 * BRIEF
    } else {
        BRIEF
    };
    poll().or_else(|| poll_with_pauses(polls, |_| 4, poll))
}

/// Yields for about what parking and being woken would cost.
pub(crate) fn before_parking(deadline: Deadline, done: impl Fn() -> bool) -> bool {
    const YIELDS: u32 = 200;
    let yields = (0..unless_modelled(YIELDS)).take_while(|_| !deadline.has_passed());
    yields.map(|_| yield_now()).any(|()| done())
}

/// Offers the core to threads that have lost theirs in the middle of a transaction, until `done`.
///
/// It stops at a yield that found nobody to run, and once the others have had a time slice.
pub(crate) fn give_way(done: impl Fn() -> bool) {
    const YIELDS: u32 = 8;
    const SWITCH_AND_BACK: Duration = Duration::from_nanos(1500);
    const TIME_SLICE: Duration = Duration::from_millis(3);
    let began = Instant::now();
    let mut last = began;
    for _ in 0..unless_modelled(YIELDS) {
        yield_now();
        let now = Instant::now();
        if done() || now - last < SWITCH_AND_BACK || now - began > TIME_SLICE {
            return;
        }
        last = now;
    }
}

/// Gives the winner of a conflict, which is usually still running, time to finish.
pub(crate) fn after_failures(failures: u32) {
    match unless_modelled(failures) {
        0 => {}
        few @ 1..=3 => (0..8 << few).for_each(|_| spin_loop()),
        _ => yield_now(),
    }
}
