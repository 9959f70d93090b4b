//! Thousands of tasks that await inside their transactions.

use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::store::Transaction;
use sgt_scheduler::{Database, Error, Scheduler, Store, Table};
use tokio::runtime::Builder;
use tokio::task::yield_now;

use crate::cli::failure::Failure;

const KEYS: u64 = 100_000;
const BODY: Duration = Duration::from_millis(30);

/// The keys of a burst on a `Scheduler`, and the rows of one on a table.
const BURST_KEYS: u64 = 100;
const BURST_ROWS: u64 = 8;

/// Who runs a transaction again after a conflict.
#[derive(Clone, Copy)]
pub enum Retry {
    Helper,
    Loop,
}

pub struct SlowBodies {
    pub per_second: f64,
    pub slowest_call: Duration,
}

/// How a transfer changes its two rows.
#[derive(Clone, Copy)]
pub enum Style {
    Plain,
    Claimed,
    Merged,
}

/// Spawns `count` tasks on two workers, and returns their results and how long they took.
fn run_tasks<T: Send + 'static, F: Future<Output = Result<T, Error>> + Send + 'static>(
    count: u64,
    task: impl Fn(SmallRng) -> F,
) -> Result<(Vec<T>, Duration), Failure> {
    let runtime = Builder::new_multi_thread()
        .worker_threads(2)
        .enable_time()
        .build();
    let runtime = runtime.map_err(Failure::new)?;
    runtime.block_on(async {
        let (start, mut results) = (Instant::now(), Vec::new());
        let spawn = |seed| tokio::spawn(task(SmallRng::seed_from_u64(seed)));
        for task in Vec::from_iter((0..count).map(spawn)) {
            results.push(task.await.map_err(Failure::new)??);
        }
        Ok((results, start.elapsed()))
    })
}

fn check(what: &str, found: i64, expected: i64) -> Result<(), Failure> {
    match found == expected {
        true => Ok(()),
        false => Err(Failure::new(format_args!(
            "{what}: {found}, and not {expected}"
        ))),
    }
}

fn two_of(rng: &mut SmallRng, count: u64) -> [u64; 2] {
    let first = rng.random_range(0..count);
    [first, (first + rng.random_range(1..count)) % count]
}

async fn increment_slowly(txn: &mut Transaction<u64, i64>, key: u64) -> Result<(), Error> {
    let count = txn.get(&key)?.unwrap_or(0);
    tokio::time::sleep(BODY).await;
    txn.put(key, count + 1)
}

async fn call(store: &Store<u64, i64>, key: u64, retry: Retry) -> Result<(), Error> {
    if let Retry::Helper = retry {
        return store
            .run_async(async |txn| increment_slowly(txn, key).await)
            .await;
    }
    loop {
        let mut txn = store.begin();
        match increment_slowly(&mut txn, key)
            .await
            .and_then(|()| txn.commit())
        {
            Err(error) if error.is_retryable() => {}
            outcome => return outcome,
        }
    }
}

/// For `length`, each task reads a random key, sleeps, and writes it.
pub fn slow_bodies(tasks: u64, retry: Retry, length: Duration) -> Result<SlowBodies, Failure> {
    let (store, start) = (
        Store::from_iter((0..KEYS).map(|key| (key, 0))),
        Instant::now(),
    );
    let (ends, _) = run_tasks(tasks, |mut rng| {
        let store = store.clone();
        async move {
            let (mut commits, mut in_time, mut slowest) = (0, 0, Duration::ZERO);
            while start.elapsed() < length {
                let began = Instant::now();
                call(&store, rng.random_range(0..KEYS), retry).await?;
                (commits, slowest) = (commits + 1, slowest.max(began.elapsed()));
                in_time += u32::from(start.elapsed() < length);
            }
            Ok((commits, in_time, slowest))
        }
    })?;
    let counts = (0..KEYS).map(|key| Ok::<_, Error>(store.get(&key)?.unwrap_or(0)));
    let commits = ends.iter().map(|end| end.0).sum();
    check("the counters", counts.sum::<Result<_, _>>()?, commits)?;
    Ok(SlowBodies {
        per_second: ends.iter().map(|end| f64::from(end.1)).sum::<f64>() / length.as_secs_f64(),
        slowest_call: ends.iter().map(|end| end.2).max().unwrap_or_default(),
    })
}

/// Each task writes two keys, in any order, and yields between them. If it `reads_first`, it also reads the first key
/// and yields before that.
pub fn scheduler_burst(reads_first: bool, tasks: u64) -> Result<Duration, Failure> {
    let scheduler = Scheduler::<u64>::new();
    let (_, length) = run_tasks(tasks, |mut rng| {
        let (scheduler, [first, second]) = (scheduler.clone(), two_of(&mut rng, BURST_KEYS));
        async move {
            let run = scheduler.run_async(async |txn| {
                if reads_first {
                    txn.read_async(&first, async || ()).await?;
                    yield_now().await;
                }
                txn.write_async(&first).await?;
                yield_now().await;
                txn.write_async(&second).await
            });
            run.await
        }
    })?;
    check("commits", scheduler.stats().commits as i64, tasks as i64)?;
    Ok(length)
}

/// Each task makes one transfer between two of a few rows, and yields between them.
pub fn table_burst(
    (database, table): (&Database, &Table<u64, i64>),
    style: Style,
    tasks: u64,
) -> Result<Duration, Failure> {
    let (_, length) = run_tasks(tasks, |mut rng| {
        let (database, table, rows) = (
            database.clone(),
            table.clone(),
            two_of(&mut rng, BURST_ROWS),
        );
        async move {
            let run = database.run_async(async |txn| {
                for (row, amount) in rows.into_iter().zip([-1, 1]) {
                    let add = move |old: Option<i64>| old.unwrap_or(0) + amount;
                    match style {
                        Style::Plain => {
                            let old = table.get(txn, &row)?;
                            table.put(txn, row, add(old))?;
                        }
                        Style::Claimed => {
                            table.update_async(txn, &row, |old| Some(add(old))).await?
                        }
                        Style::Merged => table.merge(txn, row, move |old| add(old.copied()))?,
                    }
                    yield_now().await;
                }
                Ok::<_, Error>(())
            });
            run.await
        }
    })?;
    let balances =
        (0..BURST_ROWS).map(|row| Ok::<_, Error>(database.get(table, &row)?.unwrap_or(0)));
    check("the balances", balances.sum::<Result<_, _>>()?, 0)?;
    Ok(length)
}
