//! Rounds of the workload on each front end in memory.
//!
//! What a round covers depends on how its threads are scheduled. So a test goes on until it has seen enough,
//! and a loaded machine makes it longer, but does not make it fail.

use std::sync::Arc;

use adya::Valid;
use adya::run::{self, Client, RunOpts};
use sgt::{Isolation, Options};
use sgt_harness::support::watchdog::watched;

use crate::client::{CLIENTS, Clients};
use crate::effort;
use crate::fronts::{Front, InPlace, InStore, InTables, InVars};
use crate::history::{Coverage, History, Level};

const TRANSACTIONS_IN_A_ROUND: usize = 500;

/// A test that has not seen enough after this many rounds for each unit of effort fails.
const MOST_ROUNDS: u64 = 100;

/// Also returns how many transactions the retention limit stopped.
fn round(front: impl Front + 'static, seed: u64) -> (History, u64) {
    let front: Arc<dyn Front> = Arc::new(front);
    let clients = Clients::new(Arc::clone(&front), seed);
    let options = RunOpts {
        processes: CLIENTS,
        txns: TRANSACTIONS_IN_A_ROUND,
        seed,
        ..RunOpts::default()
    };
    let connect = || Ok(Box::new(clients.connect()) as Box<dyn Client>);
    let (lines, ended) = run::run(&connect, &options).unwrap();
    // adya's runner ignores a client's panic, which leaves one transaction with no end.
    assert_eq!(ended.ok + ended.fail, options.txns, "a client panicked");
    let history = History::complete(&lines, &*front);
    let left = front.stats();
    assert_eq!((left.vertices, left.edges, left.retained), (0, 0, 0));
    (history, clients.past_the_limit())
}

/// Judges rounds as strictly serializable until they have had enough commits, aborts and slow transactions, and
/// the retention limit has stopped `past_the_limit` transactions.
fn stays_strict<F: Front + 'static>(new_front: impl Fn() -> F, past_the_limit: u64) {
    let (mut seen, mut stopped, scale) = (Coverage::default(), 0, effort() as usize);
    for seed in 0..MOST_ROUNDS * effort() {
        let (history, newly_stopped) = round(new_front(), seed);
        history.assert_is(Level::Strict);
        seen += history.coverage();
        stopped += newly_stopped;
        if seen.commits >= 900 * scale
            && seen.aborts >= 20 * scale
            && seen.slow_and_overwritten >= 10 * scale
            && stopped >= past_the_limit * effort()
        {
            return;
        }
    }
    panic!("the histories are too tame: {seen:?}, and {stopped} past the limit");
}

#[test]
fn the_store_is_strictly_serializable() {
    watched(|| stays_strict(|| InStore::new(Options::new()), 0));
}

#[test]
fn the_database_is_strictly_serializable() {
    watched(|| stays_strict(|| InTables::new(Options::new()), 0));
}

#[test]
fn the_stm_is_strictly_serializable() {
    watched(|| stays_strict(InVars::default, 0));
}

#[test]
fn the_scheduler_is_strictly_serializable() {
    watched(|| stays_strict(|| InPlace::new(Options::new()), 0));
}

/// Low enough that the slowest clients pass it, and high enough that they often commit.
fn low_retention() -> Options {
    Options::new().retention_limit(8)
}

#[test]
fn the_store_stays_strict_as_slow_transactions_expire() {
    watched(|| stays_strict(|| InStore::new(low_retention()), 5));
}

#[test]
fn the_scheduler_stays_strict_past_the_retention_limit() {
    watched(|| stays_strict(|| InPlace::new(low_retention()), 5));
}

/// Shows that the workload and the checker can tell the two levels apart. Every history passes as serializable,
/// so real time is all that the rejected one breaks.
fn is_caught_ignoring_real_time<F: Front + 'static>(new_front: fn(Options) -> F) {
    let mut caught = 0;
    for seed in 0..MOST_ROUNDS * effort() {
        let options = Options::new().isolation(Isolation::Serializable);
        let (history, _) = round(new_front(options), seed);
        history.assert_is(Level::Serializable);
        caught += u64::from(history.judge(Level::Strict).valid == Valid::False);
        if caught == effort() {
            return;
        }
    }
    panic!("only {caught} histories were rejected as strictly serializable");
}

#[test]
fn a_store_that_is_only_serializable_is_caught() {
    watched(|| is_caught_ignoring_real_time(InStore::new));
}

#[test]
fn a_database_that_is_only_serializable_is_caught() {
    watched(|| is_caught_ignoring_real_time(InTables::new));
}

#[test]
fn a_scheduler_that_is_only_serializable_is_caught() {
    watched(|| is_caught_ignoring_real_time(InPlace::new));
}
