//! Knowing that a thread waits, and counting how often, with no clock.

use std::sync::mpsc::{self, Receiver};
use std::thread::{self, Scope, ScopedJoinHandle};

use super::events::report_waits;

/// A thread that has come to a wait for a transaction.
pub struct Waiting<'s, R> {
    thread: ScopedJoinHandle<'s, R>,
    waits: Receiver<()>,
}

/// Starts `work`, and returns once it waits. Fails if it ends without waiting.
#[track_caller]
pub fn until_waiting<'s, R: Send + 's>(
    scope: &'s Scope<'s, '_>,
    work: impl FnOnce() -> R + Send + 's,
) -> Waiting<'s, R> {
    try_until_waiting(scope, work).expect("it did not wait")
}

/// Starts `work`, and returns once it waits. Returns `None` once it has ended without waiting.
pub fn try_until_waiting<'s, R: Send + 's>(
    scope: &'s Scope<'s, '_>,
    work: impl FnOnce() -> R + Send + 's,
) -> Option<Waiting<'s, R>> {
    let (sender, waits) = mpsc::channel();
    let thread = thread::Builder::new()
        .stack_size(256 << 10)
        .spawn_scoped(scope, move || {
            report_waits(sender);
            work()
        });
    let thread = thread.unwrap();
    waits.recv().ok().map(|()| Waiting { thread, waits })
}

impl<R> Waiting<'_, R> {
    pub fn join(self) -> R {
        self.thread.join().unwrap()
    }

    /// Also says how many times it waited.
    pub fn join_counted(self) -> (R, usize) {
        (
            self.thread.join().unwrap(),
            1 + self.waits.try_iter().count(),
        )
    }
}

/// Runs `work`, and counts its waits for a transaction.
pub fn waits_of(work: impl FnOnce()) -> usize {
    let (sender, waits) = mpsc::channel();
    report_waits(sender);
    work();
    waits.try_iter().count()
}

/// Runs `work`, and counts the times that its thread left its core.
pub fn context_switches(work: impl FnOnce()) -> u64 {
    rise_of(
        &["voluntary_ctxt_switches:", "nonvoluntary_ctxt_switches:"],
        work,
    )
}

/// Runs `work`, and counts the times that its thread went to sleep.
pub fn sleeps(work: impl FnOnce()) -> u64 {
    rise_of(&["voluntary_ctxt_switches:"], work)
}

/// Only Linux has these `counters` of a thread, so elsewhere the rise is 0.
fn rise_of(counters: &[&str], work: impl FnOnce()) -> u64 {
    let so_far = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
        let lines = status.lines();
        let counts =
            lines.filter_map(|line| counters.iter().find_map(|name| line.strip_prefix(name)));
        counts
            .map(|count| count.trim().parse::<u64>().unwrap())
            .sum::<u64>()
    };
    let before = so_far();
    work();
    so_far() - before
}
