//! Many threads on one hot key, and at the end of one table.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use sgt_scheduler::store::Readable;
use sgt_scheduler::{Error, Scheduler, Store};

use crate::cli::failure::Failure;

/// What a transaction does between reading the hot key and writing it.
const WORK: Duration = Duration::from_micros(2);

/// Runs so many threads for so long, and returns the time that a commit takes.
pub type Case = fn(usize, Duration) -> Result<Duration, Failure>;

pub const PLAIN: Case = |threads, length| {
    on_store(threads, length, |store| {
        store.run(|txn| {
            let count = txn.get(&0)?.unwrap_or(0);
            work();
            txn.put(0, count + 1)
        })
    })
};

pub const CLAIMED: Case = |threads, length| {
    on_store(threads, length, |store| {
        store.run(|txn| {
            let count = txn.get_for_update(&0)?.unwrap_or(0);
            work();
            txn.put(0, count + 1)
        })
    })
};

pub const APPENDING: Case = |threads, length| {
    on_store(threads, length, |store| {
        store.run(|txn| {
            let count = txn.last()?.map_or(0, |(_, count)| count);
            txn.put(count + 1, count + 1)
        })
    })
};

pub const IN_PLACE: Case = |threads, length| {
    let (scheduler, count) = (Scheduler::new(), AtomicU64::new(0));
    let increment = || {
        let body = |txn: &mut sgt_scheduler::scheduler::Transaction<u64>, _: &mut ()| {
            txn.write(&0)?;
            let old = count.load(Relaxed);
            work();
            count.store(old + 1, Relaxed);
            Ok(())
        };
        scheduler.run(&mut (), body, |()| {})
    };
    time_commits(threads, length, increment, || Ok(count.load(Relaxed)))
};

pub const MUTEX: Case = |threads, length| {
    let count = parking_lot::Mutex::new(0);
    let increment = || {
        let mut count = count.lock();
        work();
        *count += 1;
        Ok(())
    };
    time_commits(threads, length, increment, || Ok(*count.lock()))
};

fn work() {
    let start = Instant::now();
    while start.elapsed() < WORK {}
}

/// Each `commit` must leave the number of commits so far in the store's last row.
fn on_store(
    threads: usize,
    length: Duration,
    commit: impl Fn(&Store<u64, u64>) -> Result<(), Error> + Sync,
) -> Result<Duration, Failure> {
    let store = Store::from_iter([(0, 0)]);
    let count = || store.run(|txn| Ok(txn.last()?.map_or(0, |(_, count)| count)));
    time_commits(threads, length, || commit(&store), count)
}

fn time_commits(
    threads: usize,
    length: Duration,
    commit: impl Fn() -> Result<(), Error> + Sync,
    count: impl FnOnce() -> Result<u64, Error>,
) -> Result<Duration, Failure> {
    let (barrier, start) = (Barrier::new(threads), std::sync::OnceLock::new());
    let commit_until_the_end = || {
        barrier.wait();
        let (start, mut commits) = (start.get_or_init(Instant::now), 0);
        while start.elapsed() < length {
            commit()?;
            commits += 1;
        }
        Ok::<_, Error>((commits, start.elapsed()))
    };
    let ends = thread::scope(|scope| {
        let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(commit_until_the_end)));
        let ends = (threads.into_iter())
            .map(|end| end.join().unwrap_or_else(|panic| resume_unwind(panic)));
        ends.collect::<Result<Vec<(u64, Duration)>, _>>()
    })?;
    let (commits, counted) = (ends.iter().map(|end| end.0).sum::<u64>(), count()?);
    if commits != counted {
        return Err(Failure::new(format_args!(
            "{commits} commits counted to {counted}"
        )));
    }
    let elapsed = ends.iter().map(|end| end.1).max().unwrap_or_default();
    Ok(elapsed.div_f64(commits.max(1) as f64))
}
