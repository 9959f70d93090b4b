//! One thread's part in a round: running transactions back to back, and timing them.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;

use crate::Error;
use crate::client::Role;

/// How to run a round.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) threads: usize,
    pub(super) length: Duration,
    /// Each thread stops after this many commits, if the time lasts.
    pub(super) quota: u64,
    /// One transaction in this many is timed: reading the clock costs as much as a short one.
    pub(super) stride: u64,
    /// If set, the clients first run for this long, and the rate counts only the commits in the
    /// `length` that follows. Slow transactions would otherwise distort it at both ends: none
    /// commits at the very start, and the last ones finish with ever fewer rivals.
    /// Only timed commits are counted, so it needs a `stride` of 1.
    pub(super) ramp_up: Option<Duration>,
    pub(super) seed: u64,
}

impl Plan {
    /// A round that only its length ends, in which every transaction is timed.
    pub(super) fn new(threads: usize, length: Duration) -> Self {
        Self {
            threads,
            length,
            quota: u64::MAX,
            stride: 1,
            ramp_up: None,
            seed: 0,
        }
    }

    /// The commits a second of a round that followed this plan.
    pub(super) fn rate(self, count: Count) -> f64 {
        let (commits, time) = match self.ramp_up {
            Some(_) => (count.in_window, self.length),
            None => (count.commits, count.elapsed),
        };
        match commits {
            0 => 0.0,
            commits => commits as f64 / time.as_secs_f64(),
        }
    }

    /// The time after the ramp-up and before the clients are told to stop.
    fn window(self) -> Range<Duration> {
        let start = self.ramp_up.unwrap_or_default();
        start..start.saturating_add(self.length)
    }
}

/// What the clients of one role did.
#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub(super) commits: u64,
    pub(super) aborts: u64,
    /// The timed commits within [`Plan::window`].
    in_window: u64,
    /// From the start of the round until the last of them stopped.
    pub(super) elapsed: Duration,
}

impl Count {
    pub(super) fn merged(self, other: Self) -> Self {
        Self {
            commits: self.commits + other.commits,
            aborts: self.aborts + other.aborts,
            in_window: self.in_window + other.in_window,
            elapsed: self.elapsed.max(other.elapsed),
        }
    }
}

/// What one thread did, or all of them.
pub(super) struct RoundResult {
    pub(super) committers: Count,
    pub(super) scanner: Option<Count>,
    /// Nanoseconds from a transaction's first attempt to its commit.
    pub(super) latency: Histogram<u64>,
    /// No transaction took longer, timed or not. Those that the stride skips are bounded by the
    /// gap between the clock readings before and after them.
    pub(super) longest: Duration,
}

impl RoundResult {
    pub(super) fn new() -> Self {
        const HOUR_IN_NANOS: u64 = 3_600_000_000_000;
        Self {
            committers: Count::default(),
            scanner: None,
            longest: Duration::ZERO,
            latency: Histogram::new_with_max(HOUR_IN_NANOS, 2).expect("the bounds are valid"),
        }
    }
}

/// What the threads of a round share.
#[derive(Default)]
pub(super) struct Signals {
    pub(super) start: OnceLock<Instant>,
    /// Set by the first thread to see the time pass, so no timer thread competes for a core.
    /// `Relaxed` is enough, because results are passed by joining the threads.
    pub(super) stop: CachePadded<AtomicBool>,
}

/// Runs, times and stops one thread's transactions.
pub(crate) struct ClientLoop<'a> {
    plan: Plan,
    signals: &'a Signals,
    result: RoundResult,
}

impl<'a> ClientLoop<'a> {
    pub(super) fn new(plan: Plan, signals: &'a Signals) -> Self {
        let result = RoundResult::new();
        Self {
            plan,
            signals,
            result,
        }
    }

    pub(super) fn into_result(self) -> RoundResult {
        self.result
    }

    /// Calls `commit_one`, which returns its number of aborts, until the round is over.
    pub(crate) fn drive(
        &mut self,
        role: Role,
        mut commit_one: impl FnMut() -> Result<u64, Error>,
    ) -> Result<(), Error> {
        let stop = &*self.signals.stop;
        let start = *self.signals.start.wait();
        let (stride, quota) = match role {
            Role::Committer => (self.plan.stride, self.plan.quota),
            Role::Scanner => (1, u64::MAX),
        };
        let mut count = Count::default();
        let window = self.plan.window();
        let mut until_timed = 1;
        let mut last_reading = None;
        let mut longest = Duration::ZERO;
        while count.commits < quota && !stop.load(Relaxed) {
            until_timed -= 1;
            let began = (until_timed == 0).then(Instant::now);
            let aborts = commit_one().inspect_err(|_| stop.store(true, Relaxed))?;
            count.aborts += aborts;
            count.commits += 1;
            let Some(began) = began else { continue };
            until_timed = stride;
            let now = Instant::now();
            let latency = now - began;
            longest = longest.max(latency);
            if stride > 1
                && let Some(before_untimed) = last_reading.replace(now)
            {
                longest = longest.max(began - before_untimed);
            }
            match role {
                Role::Committer => {
                    let nanos = latency.as_nanos() as u64;
                    self.result.latency.saturating_record(nanos);
                }
                // A starved scan that commits only once the writers stop is not counted.
                Role::Scanner if aborts > 0 && stop.load(Relaxed) => count.commits -= 1,
                Role::Scanner => {}
            }
            let elapsed = now - start;
            count.in_window += u64::from(window.contains(&elapsed));
            if elapsed >= window.end {
                stop.store(true, Relaxed);
            }
        }
        stop.store(true, Relaxed);
        let end = Instant::now();
        count.elapsed = end - start;
        // Untimed transactions may have followed the last timed one.
        if until_timed < stride
            && let Some(before_untimed) = last_reading
        {
            longest = longest.max(end - before_untimed);
        }
        self.result.longest = longest;
        match role {
            Role::Committer => self.result.committers = count,
            Role::Scanner => self.result.scanner = Some(count),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STALL: Duration = Duration::from_millis(30);

    /// Runs one client, whose transaction number `stalled` takes [`STALL`].
    fn run(plan: Plan, stalled: u64) -> RoundResult {
        let signals = Signals::default();
        signals.start.get_or_init(Instant::now);
        let mut client_loop = ClientLoop::new(plan, &signals);
        let mut number = 0;
        let commit_one = || {
            if number == stalled {
                std::thread::sleep(STALL);
            }
            number += 1;
            Ok(0)
        };
        client_loop.drive(Role::Committer, commit_one).unwrap();
        client_loop.into_result()
    }

    #[test]
    fn a_stall_shows_in_the_longest_latency_whether_or_not_it_is_timed() {
        // Transactions 0 and 5 are timed, 1 to 4 lie between them, and 6 and 7 come last.
        let plan = Plan {
            quota: 8,
            stride: 5,
            ..Plan::new(1, Duration::MAX)
        };
        for stalled in 0..plan.quota {
            let result = run(plan, stalled);
            assert_eq!(result.latency.len(), 2);
            assert!(result.longest >= STALL, "transaction {stalled}");
            assert!(result.longest <= result.committers.elapsed);
        }
    }

    #[test]
    fn a_commit_after_the_end_counts_for_latency_but_not_for_the_rate() {
        let plan = Plan {
            ramp_up: Some(Duration::ZERO),
            ..Plan::new(1, STALL / 2)
        };
        let result = run(plan, 0);
        assert_eq!(result.committers.commits, 1);
        assert!(result.longest >= STALL);
        assert_eq!(plan.rate(result.committers), 0.0);
    }

    #[test]
    fn commits_during_the_ramp_up_do_not_count_for_the_rate() {
        let plan = Plan {
            quota: 5,
            ramp_up: Some(1000 * STALL),
            ..Plan::new(1, STALL)
        };
        let result = run(plan, 0);
        assert_eq!(result.committers.commits, 5);
        assert_eq!(plan.rate(result.committers), 0.0);
    }
}
