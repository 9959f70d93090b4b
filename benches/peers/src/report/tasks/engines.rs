//! Counters that a task holds across a sleep, on each engine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use sgt_scheduler::{Error, Scheduler, Store};
use tokio::sync::Mutex;
use tokio::time::sleep;

const HOLD: Duration = Duration::from_millis(1);

/// A transaction reads or increments all of its keys, which are distinct.
#[derive(Clone, Copy)]
pub struct Request<'k> {
    pub keys: &'k [usize],
    pub writes: bool,
}

pub trait Counters: Send + Sync + 'static {
    fn new(keys: usize) -> Self;

    /// Takes the keys, sleeps, and then writes and commits.
    fn execute(&self, request: Request<'_>) -> impl Future<Output = Result<(), Error>> + Send;

    fn total(&self) -> Result<u64, Error>;
}

impl Counters for Store<usize, u64> {
    fn new(keys: usize) -> Self {
        (0..keys).map(|key| (key, 0)).collect()
    }

    async fn execute(&self, Request { keys, writes }: Request<'_>) -> Result<(), Error> {
        self.run_async(async |txn| {
            let mut counts = Vec::new();
            for key in keys {
                match writes {
                    true => counts.extend(txn.get_for_update_async(key).await?),
                    false => _ = txn.get(key)?,
                }
            }
            sleep(HOLD).await;
            (keys.iter().zip(counts)).try_for_each(|(&key, count)| txn.put(key, count + 1))
        })
        .await
    }

    fn total(&self) -> Result<u64, Error> {
        self.run_read_only(|txn| txn.scan(..).map(|row| Ok(row?.1)).sum())
    }
}

pub struct Scheduled {
    scheduler: Scheduler<usize>,
    rows: Vec<AtomicU64>,
}

impl Counters for Scheduled {
    fn new(keys: usize) -> Self {
        let rows = (0..keys).map(|_| AtomicU64::new(0)).collect();
        let scheduler = Scheduler::new();
        Self { scheduler, rows }
    }

    async fn execute(&self, Request { keys, writes }: Request<'_>) -> Result<(), Error> {
        let run = self.scheduler.run_async(async |txn| {
            let mut counts = Vec::new();
            for key in keys {
                let row = &self.rows[*key];
                if writes {
                    txn.write_async(key).await?;
                    counts.push((row, row.load(Relaxed)));
                } else {
                    txn.read_async(key, async || row.load(Relaxed)).await?;
                }
            }
            sleep(HOLD).await;
            for (row, count) in counts {
                row.store(count + 1, Relaxed);
                txn.on_abort(move || row.store(count, Relaxed));
            }
            Ok(())
        });
        run.await
    }

    fn total(&self) -> Result<u64, Error> {
        Ok(self.rows.iter().map(|row| row.load(Relaxed)).sum())
    }
}

/// A tokio mutex for each key, taken in sorted order.
pub struct Mutexes(Vec<Mutex<u64>>);

impl Counters for Mutexes {
    fn new(keys: usize) -> Self {
        Self((0..keys).map(|_| Mutex::new(0)).collect())
    }

    async fn execute(&self, Request { keys, writes }: Request<'_>) -> Result<(), Error> {
        let (mut sorted, mut guards) = (keys.to_vec(), Vec::new());
        sorted.sort_unstable();
        for key in sorted {
            guards.push(self.0[key].lock().await);
        }
        sleep(HOLD).await;
        (guards.iter_mut()).for_each(|count| **count += u64::from(writes));
        Ok(())
    }

    fn total(&self) -> Result<u64, Error> {
        Ok(self.0.iter().map(|count| *count.blocking_lock()).sum())
    }
}
