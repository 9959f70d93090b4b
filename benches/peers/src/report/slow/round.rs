//! One round of a thread's transfers, alone or beside a slow transaction.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::accounts::Accounts;
use crate::cli::failure::Failure;

/// The keys after the accounts: the one that the slow transaction reads, that one's partner in a transfer, and the one
/// that it writes.
pub const OWN_KEYS: u64 = 3;

/// One transfer in so many is timed, because reading the clock costs a good part of one.
const BATCH: usize = 16;

pub struct Round {
    pub per_second: f64,
    pub p999: Duration,
    pub slow_commits: u64,
}

/// Transfers among the first `size` accounts for `length`. If there is a `hold`, another thread keeps a transaction open
/// for that long at a time, and has its read overwritten.
pub fn run(
    engine: &str,
    accounts: &dyn Accounts,
    size: u64,
    hold: Option<Duration>,
    length: Duration,
) -> Result<Round, Failure> {
    let (has_read, start) = (&AtomicBool::new(false), Instant::now());
    let is_running = || start.elapsed() < length;
    let be_slow = |hold| {
        let pause = || {
            if is_running() {
                has_read.store(true, Relaxed);
                sleep(hold);
            }
        };
        let mut commits = 0;
        while is_running() {
            accounts.read_then_write(size, &pause, size + 2)?;
            // One that gets through only because the round is over does not count.
            commits += u64::from(is_running());
        }
        Ok::<_, Failure>(commits)
    };
    let round = thread::scope(|scope| {
        let slow = hold.map(|hold| scope.spawn(move || be_slow(hold)));
        let mut round = transfer(accounts, size, has_read, length)?;
        if let Some(slow) = slow {
            round.slow_commits = slow.join().unwrap_or_else(|panic| resume_unwind(panic))?;
        }
        Ok::<_, Failure>(round)
    })?;
    accounts.tidy();
    match accounts.sum(size + 2)? {
        0 => Ok(round),
        sum => Err(Failure::new(format_args!(
            "{engine}'s accounts are off by {sum}"
        ))),
    }
}

fn transfer(
    accounts: &dyn Accounts,
    size: u64,
    has_read: &AtomicBool,
    length: Duration,
) -> Result<Round, Failure> {
    let mut rng = SmallRng::seed_from_u64(size);
    let mut transfer = || {
        let from = rng.random_range(0..size);
        let to = from + rng.random_range(1..size);
        accounts.transfer(from, if to < size { to } else { to - size })
    };
    let (start, mut latencies) = (Instant::now(), Vec::with_capacity(1 << 20));
    let mut end = start;
    while end - start < length {
        // It costs the round its time, but it is not one of those on other keys, whose latency is sampled.
        if has_read.load(Relaxed) && has_read.swap(false, Relaxed) {
            accounts.transfer(size, size + 1)?;
        }
        (1..BATCH).try_for_each(|_| transfer())?;
        let began = Instant::now();
        transfer()?;
        end = Instant::now();
        latencies.push(end - began);
    }
    latencies.sort_unstable();
    Ok(Round {
        per_second: (BATCH * latencies.len()) as f64 / (end - start).as_secs_f64(),
        p999: latencies[latencies.len() * 999 / 1000],
        slow_commits: 0,
    })
}
