//! The longest commit behind a forgotten transaction, until that expires.

use std::time::{Duration, Instant};

use sgt_scheduler::{Error, Store};

use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use crate::report::markdown::{grid, slashed};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

/// Enough distinct keys to reach the default limit on bytes, so a quick run cannot do with fewer.
const COMMITS: u64 = 3_000_000;
const ROUNDS: usize = 3;

/// Inserts and deletes one key after another, and returns the milliseconds of the longest transaction.
fn longest_commit(store: &Store<u64, u64>) -> Result<f64, Failure> {
    let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
    for key in 0..COMMITS {
        store.run(|txn| {
            txn.delete(&key)?;
            txn.put(key + 1, key)
        })?;
        let now = Instant::now();
        (last, longest) = (now, longest.max(now - last));
    }
    let rows = store.run_read_only(|txn| txn.scan(..).collect::<Result<Vec<_>, _>>())?;
    if rows != [(COMMITS, COMMITS - 1)] {
        return Err(Failure::new("the store holds the wrong keys"));
    }
    Ok(longest.as_secs_f64() * 1e3)
}

fn behind_forgotten(store: &Store<u64, u64>) -> Result<f64, Failure> {
    let mut forgotten = store.begin();
    forgotten.get(&1)?;
    let millis = longest_commit(store)?;
    match forgotten.get(&2) {
        Err(Error::Expired { .. }) => Ok(millis),
        other => Err(Failure::new(format_args!(
            "the forgotten transaction did not expire: a read returned {other:?}"
        ))),
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let rounds = if context.quick { 1 } else { ROUNDS };
    let progress = Progress::new(rounds);
    let (mut alone, mut behind) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        progress.step("A forgotten transaction");
        alone.push(longest_commit(&Store::new())?);
        behind.push(behind_forgotten(&Store::new())?);
    }
    let rows = [
        ("alone", &alone),
        ("behind a forgotten transaction", &behind),
    ];
    let commits = grouped(COMMITS as f64);
    let blocks = vec![
        format!("The longest of one thread's {commits} commits, in each round:"),
        grid(
            "Committing",
            (&rows, |(name, _)| (*name).to_owned()),
            (&["Milliseconds"], |heading| (*heading).to_owned()),
            |(_, millis), _| slashed(millis.iter().copied()),
        ),
    ];
    let what = "`store`: the longest commit behind a forgotten transaction, in ms";
    let longest = behind.iter().copied().fold(0.0, f64::max);
    let targets = vec![AtMost(20.0).target(what, Ratio::exact(longest))];
    Ok(Findings { blocks, targets })
}
