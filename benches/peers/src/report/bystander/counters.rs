//! Two counters in each of the three front ends, incremented through the retry helpers.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Error, Scheduler, Store};

/// The counters 0 and 1, which start at zero.
pub trait Counters: Sync {
    /// In one transaction: reads a counter with no claim, calls `pause`, and writes it.
    fn increment(&self, key: usize, pause: fn()) -> Result<(), Error>;

    /// A counter's value, while no transaction runs.
    fn value(&self, key: usize) -> Result<u64, Error>;
}

pub type Open = fn() -> Box<dyn Counters>;

pub const FRONT_ENDS: [(&str, Open); 3] = [
    ("store", || Box::new(Store::<usize, u64>::new())),
    ("stm", || Box::new(OnStm::new())),
    ("scheduler", || Box::new(OnScheduler::new())),
];

impl Counters for Store<usize, u64> {
    fn increment(&self, key: usize, pause: fn()) -> Result<(), Error> {
        self.run(|txn| {
            let old = txn.get(&key)?.unwrap_or(0);
            pause();
            txn.put(key, old + 1)
        })
    }

    fn value(&self, key: usize) -> Result<u64, Error> {
        self.run_read_only(|txn| Ok(txn.get(&key)?.unwrap_or(0)))
    }
}

struct OnStm([TVar<u64>; 2]);

impl OnStm {
    fn new() -> Self {
        Self([0, 0].map(TVar::new))
    }
}

impl Counters for OnStm {
    fn increment(&self, key: usize, pause: fn()) -> Result<(), Error> {
        stm::atomically(|txn| {
            let old = self.0[key].read(txn)?;
            pause();
            self.0[key].write(txn, old + 1)
        })
    }

    fn value(&self, key: usize) -> Result<u64, Error> {
        Ok(self.0[key].read_atomic())
    }
}

/// Aligned, so that the two counters share no cache line.
#[derive(Default)]
#[repr(align(128))]
struct Row(AtomicU64);

struct OnScheduler {
    scheduler: Scheduler<usize>,
    rows: [Row; 2],
}

impl OnScheduler {
    fn new() -> Self {
        Self {
            scheduler: Scheduler::new(),
            rows: Default::default(),
        }
    }
}

impl Counters for OnScheduler {
    fn increment(&self, key: usize, pause: fn()) -> Result<(), Error> {
        let Row(row) = &self.rows[key];
        self.scheduler.run(
            &mut None,
            |txn, overwritten| {
                let old = txn.read(&key, || row.load(Relaxed))?;
                pause();
                txn.write(&key)?;
                *overwritten = Some(row.load(Relaxed));
                row.store(old + 1, Relaxed);
                Ok(())
            },
            |overwritten| {
                if let Some(value) = overwritten.take() {
                    row.store(value, Relaxed);
                }
            },
        )
    }

    fn value(&self, key: usize) -> Result<u64, Error> {
        Ok(self.rows[key].0.load(Relaxed))
    }
}
