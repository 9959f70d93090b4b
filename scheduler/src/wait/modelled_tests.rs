//! Latches and events under a model checker. A lost wake-up shows as a deadlock.

#[allow(
    dead_code,
    unused_imports,
    reason = "these tests need only a part of it"
)]
#[path = "../../tests/model/explore.rs"]
mod explore;

use std::sync::Arc;

use super::{Deadline, Event, Latch, Waiter, blocking};
use crate::raw::{Word, WordLatch};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicBool, AtomicU8};

use explore::{explore_up_to, thread};

const PREEMPTIONS: usize = 4;

/// Runs `work(shared, 0)` here, and the higher numbers on threads of their own.
fn on_threads<S: Send + Sync + 'static>(threads: u8, shared: S, work: fn(&S, u8)) -> Arc<S> {
    let shared = Arc::new(shared);
    let spawn = |number| {
        let shared = Arc::clone(&shared);
        thread::spawn(move || work(&shared, number))
    };
    let others: Vec<_> = (1..threads).map(spawn).collect();
    work(&shared, 0);
    others.into_iter().for_each(|other| other.join().unwrap());
    shared
}

/// Blocks this thread in [`Waiter::until`].
fn park<'e>(
    events: impl IntoIterator<Item = &'e Event>,
    deadline: Deadline,
    done: impl Fn() -> bool + Unpin,
) -> bool {
    blocking(Waiter::Thread.until(events, deadline, done))
}

/// Adds one with a separate load and store, so that two holders of a latch at once, or a stale
/// load, would lose a count.
fn step(count: &AtomicU8) {
    count.store(count.load(Relaxed) + 1, Relaxed);
}

/// In some interleavings the holder unlocks and locks again before the woken waiter runs, so the
/// waiter parks a second time, and is then handed the latch.
#[test]
fn a_latch_is_taken_again_as_its_waiter_wakes() {
    explore_up_to(PREEMPTIONS, || {
        let latch = on_threads(2, Latch::new(AtomicU8::new(0)), |latch, number| {
            (0..3 - 2 * number).for_each(|_| step(&latch.lock()));
        });
        assert_eq!(latch.lock().load(Relaxed), 4);
    });
}

#[test]
fn a_woken_waiter_brings_the_rest_of_the_queue_back() {
    let (threads, rounds) = if cfg!(sgt_loom) { (3, 1) } else { (5, 2) };
    explore_up_to(PREEMPTIONS, move || {
        let shared = on_threads(
            threads,
            (Latch::new(AtomicU8::new(0)), rounds),
            |(latch, rounds), _| {
                (0..*rounds).for_each(|_| step(&latch.lock()));
            },
        );
        assert_eq!(shared.0.lock().load(Relaxed), threads * rounds);
    });
}

#[test]
fn a_word_latch_excludes_and_publishes_through_both_guards() {
    explore_up_to(PREEMPTIONS, || {
        let latch = WordLatch::<u32, u32, _>::new(AtomicU8::new(0));
        let shared = on_threads(2, (latch, Arc::new(0)), |(latch, token), number| {
            for _ in number..2 {
                if let Some(mut lone) = latch.try_lock_lone(token) {
                    step(lone.value());
                    lone.unlock_as(Word::Flagged(Arc::clone(token)));
                } else {
                    let mut guard = latch.lock();
                    step(guard.get().1);
                    *guard.get_mut().0 = Word::Boxed(Box::new(0));
                }
            }
        });
        assert_eq!(shared.0.lock().get().1.load(Relaxed), 3);
    });
}

#[test]
fn a_wait_for_either_of_two_events_sees_a_change_or_is_woken() {
    explore_up_to(PREEMPTIONS, || {
        let shared = ([Event::default(), Event::default()], AtomicBool::new(false));
        on_threads(2, shared, |(events, is_set), number| {
            if number == 0 {
                assert!(park(events, Deadline::Never, || is_set.load(Relaxed)));
            } else {
                drop(events[0].notify());
                is_set.store(true, Relaxed);
                drop(events[1].notify());
            }
        });
    });
}

#[test]
fn a_waiter_that_gives_up_takes_no_others_wake_up() {
    explore_up_to(PREEMPTIONS, || {
        let shared = (Event::default(), AtomicBool::new(false));
        on_threads(2, shared, |(event, is_set), number| {
            if number == 0 {
                park([event], Deadline::Never, || is_set.load(Relaxed));
            } else {
                assert!(!park([event], Deadline::after(Default::default()), || {
                    false
                }));
                is_set.store(true, Relaxed);
                drop(event.notify());
            }
        });
    });
}
