//! Shows that memory follows the work in flight and not the history.
//!
//! Two threads commit on each front end while keys come and go: first alone, then beside forgotten
//! readers. Each tenth of a run prints the least and the most memory in use, and the run fails if
//! the least rises. The one argument is the commits in each run, 50 million by default:
//!
//! ```sh
//! cargo build --release --example soak
//! (ulimit -v 1048576; target/release/examples/soak)
//! ```

use std::alloc::System;
use std::any::Any;
use std::ops::Range;
use std::process::ExitCode;
use std::thread;

use sgt::stm::{self, TVar};
use sgt::{Error, Options, Scheduler, Store};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const PARTS: u64 = 10;
const FEWEST_COMMITS: u64 = 100_000;
/// How many keys are alive at a time. It is even, so each thread deletes the keys that it made.
const WINDOW: u64 = 1000;
/// The key that forgotten readers have read.
const HOT: u64 = u64::MAX;
/// How far the least memory in use may rise.
const SLACK: usize = 1 << 20;

type Failure = Box<dyn std::error::Error>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Forgotten {
    Nothing,
    /// A new one in each part of the run, since each is soon expired.
    Reader,
    /// One for the whole run.
    DeclaredReader,
}

trait FrontEnd: Sync {
    /// Commit `n` makes a key, deletes an old one, reads, and now and then writes the hot key.
    fn commit(&self, n: u64) -> Result<(), Error>;

    /// A transaction that has read the hot key.
    fn reader(&self, declared: bool) -> Result<Box<dyn Any>, Error>;
}

fn writes_hot_key(n: u64) -> bool {
    n.is_multiple_of(15)
}

impl FrontEnd for Store<u64, u64> {
    fn commit(&self, n: u64) -> Result<(), Error> {
        self.run(|txn| {
            txn.put(n + WINDOW, n)?;
            txn.delete(&n)?;
            txn.get(&(n + HOT / 2))?;
            if writes_hot_key(n) {
                txn.scan(n..).next().transpose()?;
                txn.put(HOT, n)?;
            }
            Ok(())
        })
    }

    fn reader(&self, declared: bool) -> Result<Box<dyn Any>, Error> {
        if declared {
            let mut txn = self.begin_read_only();
            txn.get(&HOT).map(|_| Box::new(txn) as _)
        } else {
            let mut txn = self.begin();
            txn.get(&HOT).map(|_| Box::new(txn) as _)
        }
    }
}

struct Stm {
    /// Each holds a variable that is replaced again and again.
    slots: Vec<TVar<TVar<u64>>>,
    hot: TVar<u64>,
}

impl FrontEnd for Stm {
    fn commit(&self, n: u64) -> Result<(), Error> {
        stm::atomically(|txn| {
            let old = self.slots[(n % WINDOW) as usize].replace(txn, TVar::new(n))?;
            old.modify(txn, |value| value + 1)?;
            if writes_hot_key(n) {
                self.hot.write(txn, n)?;
            }
            Ok(())
        })
    }

    fn reader(&self, declared: bool) -> Result<Box<dyn Any>, Error> {
        if declared {
            let mut txn = stm::begin_read_only();
            self.hot.read(&mut txn).map(|_| Box::new(txn) as _)
        } else {
            let mut txn = stm::begin();
            self.hot.read(&mut txn).map(|_| Box::new(txn) as _)
        }
    }
}

impl FrontEnd for Scheduler<u64> {
    fn commit(&self, n: u64) -> Result<(), Error> {
        self.run_undoable(|txn| {
            txn.write(&(n + WINDOW))?;
            txn.write(&n)?;
            txn.read(&(n + HOT / 2), || ())?;
            if writes_hot_key(n) {
                txn.read_range(n..n + 4, || ())?;
                txn.write(&HOT)?;
            }
            Ok(())
        })
    }

    fn reader(&self, _declared: bool) -> Result<Box<dyn Any>, Error> {
        let mut txn = self.begin();
        txn.read(&HOT, || ()).map(|()| Box::new(txn) as _)
    }
}

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

/// Makes the `commits` on two threads, and returns the least and the most memory seen.
fn commit_all(front_end: &dyn FrontEnd, commits: Range<u64>) -> Result<(usize, usize), Error> {
    let half = |parity| {
        let (mut least, mut most) = (usize::MAX, 0);
        for n in commits.clone().filter(|n| n % 2 == parity) {
            front_end.commit(n)?;
            if n % 256 < 2 {
                let bytes = bytes_in_use();
                (least, most) = (least.min(bytes), most.max(bytes));
            }
        }
        Ok((least, most))
    };
    thread::scope(|scope| {
        let odd = scope.spawn(|| half(1));
        let (even, odd) = (half(0)?, odd.join().expect("a thread panicked")?);
        Ok((even.0.min(odd.0), even.1.max(odd.1)))
    })
}

fn soak(
    name: &str,
    front_end: &dyn FrontEnd,
    forgotten: Forgotten,
    commits: u64,
) -> Result<(), Failure> {
    println!("{name}, forgotten: {forgotten:?}");
    let (mut open, mut early, mut late) = (Vec::new(), 0, usize::MAX);
    for part in 0..PARTS {
        match (forgotten, part) {
            (Forgotten::Reader, _) => open.push(front_end.reader(false)?),
            (Forgotten::DeclaredReader, 1) => open.push(front_end.reader(true)?),
            _ => {}
        }
        let [start, end] = [part, part + 1].map(|part| commits / PARTS * part);
        let (least, most) = commit_all(front_end, start..end)?;
        let (least_kib, most_kib) = (least >> 10, most >> 10);
        println!("{end:>12} commits {least_kib:>8} to {most_kib:>8} KiB");
        // A preempted thread delays reclamation, so one high part means nothing.
        if part < PARTS / 3 {
            early = early.max(least);
        } else if part >= PARTS - PARTS / 3 {
            late = late.min(least);
        }
    }
    if late > early + SLACK {
        return Err(format!("{name} is not flat: {early} bytes rose to {late}").into());
    }
    Ok(())
}

fn soak_all(commits: u64) -> Result<(), Failure> {
    // The default limit, unless the run is too short to reach it in every part.
    let limit = (commits / PARTS / 16).min(250_000) as usize;
    let options = || Options::new().retention_limit(limit);
    stm::set_retention_limit(limit);
    for forgotten in [
        Forgotten::Nothing,
        Forgotten::Reader,
        Forgotten::DeclaredReader,
    ] {
        soak("Store", &Store::with_options(options()), forgotten, commits)?;
        let slots = (0..WINDOW).map(|_| TVar::default()).collect();
        let hot = TVar::default();
        soak("STM", &Stm { slots, hot }, forgotten, commits)?;
        // A scheduler has no declared readers.
        if forgotten != Forgotten::DeclaredReader {
            soak(
                "Scheduler",
                &Scheduler::with_options(options()),
                forgotten,
                commits,
            )?;
        }
    }
    println!("Memory was flat in every run.");
    Ok(())
}

fn main() -> ExitCode {
    let commits = match &Vec::from_iter(std::env::args_os().skip(1))[..] {
        [] => Some(50_000_000),
        [commits] => commits.to_str().and_then(|text| text.parse().ok()),
        _ => None,
    };
    let Some(commits) = commits.filter(|&commits| commits >= FEWEST_COMMITS) else {
        eprintln!("usage: soak [COMMITS], a whole number of at least {FEWEST_COMMITS}");
        return ExitCode::from(2);
    };
    if let Err(failure) = soak_all(commits) {
        eprintln!("error: {failure}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// One test, so that no other allocates meanwhile.
#[test]
#[ignore = "slow, so only `.ci/model long` asks for it"]
fn a_short_soak_is_flat_unless_readers_are_never_expired() {
    soak_all(FEWEST_COMMITS).unwrap();
    let unlimited = Store::with_options(Options::new().retention_limit(usize::MAX));
    let verdict = soak("Store with no limit", &unlimited, Forgotten::Reader, 20_000);
    assert!(verdict.unwrap_err().to_string().contains("not flat"));
}
