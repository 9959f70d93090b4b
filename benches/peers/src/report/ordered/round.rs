//! One map under one workload: loading it, running a round, and checking what is left.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use super::jobs::{Job, SCAN_ROWS, THREADS, Workload, initial_rows};
use super::maps::{Locked, Map, Open};
use crate::cli::failure::Failure;

/// Jobs between two readings of the clock.
const BATCH: u64 = 8;

pub struct Loaded {
    pub engine: &'static str,
    map: Box<dyn Map>,
    workload: Workload,
    /// How many jobs each thread has committed.
    done: [u64; THREADS as usize],
}

impl Loaded {
    pub fn new((engine, open): (&'static str, Open), workload: Workload) -> Result<Self, Failure> {
        let map = open();
        initial_rows().try_for_each(|row| map.load(row))?;
        let loaded = Self {
            engine,
            map,
            workload,
            done: Default::default(),
        };
        // This scan also makes a store build its ordered index, which every workload then keeps up.
        loaded.verify()?;
        Ok(loaded)
    }

    /// Returns the commits a second.
    pub fn round(&mut self, length: Duration) -> Result<f64, Failure> {
        self.map.tidy();
        let (this, ready) = (&*self, &Barrier::new(THREADS as usize));
        let outcomes = thread::scope(|scope| {
            let spawn = |thread| scope.spawn(move || this.work(thread, ready, length));
            let threads = Vec::from_iter((0..THREADS).map(spawn));
            let joined = threads.into_iter().map(|thread| thread.join());
            Vec::from_iter(joined.map(|ended| ended.unwrap_or_else(|panic| resume_unwind(panic))))
        });
        let shifts: Vec<Shift> = outcomes.into_iter().collect::<Result<_, _>>()?;
        let (mut commits, mut start, mut end) = (0, shifts[0].start, shifts[0].end);
        for (done, shift) in self.done.iter_mut().zip(shifts) {
            *done += shift.commits;
            commits += shift.commits;
            (start, end) = (start.min(shift.start), end.max(shift.end));
        }
        Ok(commits as f64 / (end - start).as_secs_f64())
    }

    fn work(&self, thread: u64, ready: &Barrier, length: Duration) -> Result<Shift, Failure> {
        ready.wait();
        let (start, mut commits) = (Instant::now(), 0);
        while start.elapsed() < length {
            for _ in 0..BATCH {
                self.execute(self.job(thread, self.done[thread as usize] + commits))?;
                commits += 1;
            }
        }
        let end = Instant::now();
        Ok(Shift {
            commits,
            start,
            end,
        })
    }

    fn job(&self, thread: u64, nth: u64) -> Job {
        self.workload.job(nth * THREADS + thread)
    }

    fn execute(&self, job: Job) -> Result<(), Failure> {
        let expected = match &job {
            Job::Points { reads, .. } => reads.len(),
            Job::Scan { .. } => SCAN_ROWS,
            Job::Churn { .. } => 0,
        };
        match self.map.execute(job)? {
            read if read == expected => Ok(()),
            read => Err(self.failure(&format!("read {read} rows of {expected}"))),
        }
    }

    /// Compares every row with a replay of the committed jobs on one thread.
    pub fn verify(&self) -> Result<(), Failure> {
        let model = Locked::new(initial_rows().collect());
        for (thread, done) in (0..).zip(self.done) {
            for nth in 0..done {
                match self.job(thread, nth) {
                    Job::Scan { insert: None, .. } => {}
                    job => drop(model.execute(job)?),
                }
            }
        }
        match self.map.rows()?.into_iter().eq(model.into_inner()) {
            true => Ok(()),
            false => Err(self.failure("does not hold the rows that it committed")),
        }
    }

    fn failure(&self, what: &str) -> Failure {
        let title = self.workload.title();
        Failure::new(format_args!("{title}: {} {what}", self.engine))
    }
}

/// What one thread did in a round.
struct Shift {
    commits: u64,
    start: Instant,
    end: Instant,
}
