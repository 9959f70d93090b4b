//! One thread's part in a round: running transactions back to back, and timing them.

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
    pub(super) seed: u64,
}

/// What the clients of one role did.
#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub(super) commits: u64,
    pub(super) aborts: u64,
    /// From the start of the round until the last of them stopped.
    pub(super) elapsed: Duration,
}

impl Count {
    pub(super) fn per_second(self) -> f64 {
        match self.commits {
            0 => 0.0,
            commits => commits as f64 / self.elapsed.as_secs_f64(),
        }
    }

    pub(super) fn merged(self, other: Self) -> Self {
        Self {
            commits: self.commits + other.commits,
            aborts: self.aborts + other.aborts,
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
}

impl RoundResult {
    pub(super) fn new() -> Self {
        const HOUR_IN_NANOS: u64 = 3_600_000_000_000;
        Self {
            committers: Count::default(),
            scanner: None,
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
        let mut until_timed = 1;
        while count.commits < quota && !stop.load(Relaxed) {
            until_timed -= 1;
            let began = (until_timed == 0).then(Instant::now);
            let aborts = commit_one().inspect_err(|_| stop.store(true, Relaxed))?;
            count.aborts += aborts;
            count.commits += 1;
            let Some(began) = began else { continue };
            until_timed = stride;
            let now = Instant::now();
            match role {
                Role::Committer => {
                    let nanos = (now - began).as_nanos() as u64;
                    self.result.latency.saturating_record(nanos);
                }
                // A starved scan that commits only once the writers stop is not counted.
                Role::Scanner if aborts > 0 && stop.load(Relaxed) => count.commits -= 1,
                Role::Scanner => {}
            }
            if now - start >= self.plan.length {
                stop.store(true, Relaxed);
            }
        }
        stop.store(true, Relaxed);
        count.elapsed = start.elapsed();
        match role {
            Role::Committer => self.result.committers = count,
            Role::Scanner => self.result.scanner = Some(count),
        }
        Ok(())
    }
}
