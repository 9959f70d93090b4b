//! One round of the bystander's increments, alone or beside threads that contend for another key.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use sgt_scheduler::Error;

use super::counters::Counters;
use crate::cli::failure::Failure;

const OWN_KEY: usize = 0;
const SHARED_KEY: usize = 1;

/// How long a contending thread sleeps between its read and its write.
pub const PAUSE: Duration = Duration::from_millis(10);

/// Long enough for the contending threads to have failed many times each.
const RAMP_UP: Duration = Duration::from_millis(300);

/// Increments between two readings of the clock, which costs a good part of one.
const BATCH: u64 = 8;

/// What the bystander did.
pub struct Round {
    increments: u64,
    elapsed: Duration,
    /// The longest time that a batch of increments took.
    pub longest_stall: Duration,
}

impl Round {
    pub fn per_second(&self) -> f64 {
        self.increments as f64 / self.elapsed.as_secs_f64()
    }
}

/// Runs the bystander for `length` beside `contenders` threads, and then verifies the counters,
/// which must start at zero.
pub fn run(
    engine: &str,
    counters: &dyn Counters,
    contenders: usize,
    length: Duration,
) -> Result<Round, Failure> {
    let stop = &AtomicBool::new(false);
    let (round, shared) = thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, || contend(counters, stop));
        let threads: Vec<_> = (0..contenders)
            .map(spawn)
            .collect::<Result<_, _>>()
            .map_err(|cause| {
                stop.store(true, Relaxed);
                Failure::new(format_args!("cannot start {contenders} threads: {cause}"))
            })?;
        // Also when alone, so that both kinds of round begin on a core that has been idle.
        sleep(RAMP_UP);
        let round = increment_own_key(counters, length);
        stop.store(true, Relaxed);
        let mut shared = 0;
        for thread in threads {
            shared += thread.join().unwrap_or_else(|panic| resume_unwind(panic))?;
        }
        Ok::<_, Failure>((round?, shared))
    })?;
    for (key, commits) in [(OWN_KEY, round.increments), (SHARED_KEY, shared)] {
        let value = counters.value(key)?;
        if value != commits {
            return Err(Failure::new(format_args!(
                "{engine}'s counter {key} holds {value} after {commits} committed increments"
            )));
        }
    }
    Ok(round)
}

/// Returns the number of commits.
fn contend(counters: &dyn Counters, stop: &AtomicBool) -> Result<u64, Error> {
    let mut commits = 0;
    while !stop.load(Relaxed) {
        counters.increment(SHARED_KEY, || sleep(PAUSE))?;
        commits += 1;
    }
    Ok(commits)
}

fn increment_own_key(counters: &dyn Counters, length: Duration) -> Result<Round, Error> {
    let mut round = Round {
        increments: 0,
        elapsed: Duration::ZERO,
        longest_stall: Duration::ZERO,
    };
    let start = Instant::now();
    while round.elapsed < length {
        for _ in 0..BATCH {
            counters.increment(OWN_KEY, || {})?;
        }
        let elapsed = start.elapsed();
        round.increments += BATCH;
        round.longest_stall = round.longest_stall.max(elapsed - round.elapsed);
        round.elapsed = elapsed;
    }
    Ok(round)
}
