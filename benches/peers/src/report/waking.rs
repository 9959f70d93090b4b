//! `waking`: how long one write takes to wake many threads that are blocked in the STM's `retry`.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Condvar, Mutex};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use sgt_scheduler::Error;
use sgt_scheduler::stm::{self, TVar};
use sgt_workloads::median;

use super::markdown::{figure, grid};
use super::section::{Context, Findings};
use super::target::Goal::AtMost;
use super::target::Ratio;
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;

const WAITERS: usize = 3000;
const ROUNDS: usize = 5;
const STACK_BYTES: usize = 128 << 10;

/// Time for the waiters to stop spinning and park, after the last has started.
const SETTLE: Duration = Duration::from_millis(300);

/// A flag that threads can wait for.
trait Flag: Send + Sync + 'static {
    fn wait(&self) -> Result<(), Error>;

    fn set(&self) -> Result<(), Error>;
}

impl Flag for TVar<bool> {
    fn wait(&self) -> Result<(), Error> {
        stm::atomically(|txn| match self.read(txn)? {
            true => Ok(()),
            false => txn.retry(),
        })
    }

    fn set(&self) -> Result<(), Error> {
        stm::atomically(|txn| self.write(txn, true))
    }
}

#[derive(Default)]
struct StdFlag {
    is_set: Mutex<bool>,
    changed: Condvar,
}

const UNPOISONED: &str = "no holder of the mutex panics";

impl Flag for StdFlag {
    fn wait(&self) -> Result<(), Error> {
        let is_set = self.is_set.lock().expect(UNPOISONED);
        drop((self.changed.wait_while(is_set, |is_set| !*is_set)).expect(UNPOISONED));
        Ok(())
    }

    fn set(&self) -> Result<(), Error> {
        *self.is_set.lock().expect(UNPOISONED) = true;
        self.changed.notify_all();
        Ok(())
    }
}

/// The milliseconds from the start of `set` until the last waiter has returned from `wait`.
fn millis_to_wake(flag: impl Flag) -> Result<f64, Failure> {
    let (flag, started) = (Arc::new(flag), Arc::new(AtomicUsize::new(0)));
    // Ending a thread costs several times as much as waking one, so none ends until all are awake.
    let all_awake = Arc::new(Barrier::new(WAITERS));
    // Not scoped, so that after an error the process can end without waking them.
    let spawn = |_| {
        let (flag, started) = (Arc::clone(&flag), Arc::clone(&started));
        let all_awake = Arc::clone(&all_awake);
        let builder = thread::Builder::new().stack_size(STACK_BYTES);
        builder.spawn(move || {
            started.fetch_add(1, Relaxed);
            let returned = flag.wait().map(|()| Instant::now());
            all_awake.wait();
            returned
        })
    };
    let waiters: Result<Vec<_>, _> = (0..WAITERS).map(spawn).collect();
    let waiters = waiters
        .map_err(|cause| Failure::new(format_args!("cannot start {WAITERS} threads: {cause}")))?;
    while started.load(Relaxed) < WAITERS {
        sleep(Duration::from_millis(1));
    }
    sleep(SETTLE);

    let start = Instant::now();
    flag.set()?;
    let mut last = start;
    for waiter in waiters {
        let returned = waiter.join().unwrap_or_else(|panic| resume_unwind(panic))?;
        if returned < start {
            return Err(Failure::new("a waiter returned before its flag was set"));
        }
        last = last.max(returned);
    }
    Ok((last - start).as_secs_f64() * 1e3)
}

pub fn measure(_: &Context) -> Result<Findings, Failure> {
    let progress = Progress::new(ROUNDS);
    let (mut on_stm, mut on_condvar) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        progress.step("Waking");
        on_stm.push(millis_to_wake(TVar::new(false))?);
        on_condvar.push(millis_to_wake(StdFlag::default())?);
    }
    let rows = [
        ("`retry` on one `TVar`", &on_stm),
        ("`std::sync::Condvar`", &on_condvar),
    ];
    let waiters = grouped(WAITERS as f64);
    let blocks = vec![
        format!("The time to wake {waiters} threads, the median of {ROUNDS} rounds:"),
        grid(
            "Blocked in",
            (&rows, |(name, _)| (*name).to_owned()),
            (&["Milliseconds"], |heading| (*heading).to_owned()),
            |(_, millis), _| figure(median(millis)),
        ),
    ];
    let what = format!("`stm` ÷ `Condvar`: the time to wake {waiters} threads");
    let targets = vec![AtMost(3.0).target(what, Ratio::of(&on_stm, &on_condvar))];
    Ok(Findings { blocks, targets })
}
