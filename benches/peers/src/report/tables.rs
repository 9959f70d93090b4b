//! `tables`: transfers between two tables of a database in memory, beside the same in one store.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::SmallRng;
use sgt_scheduler::{Database, Error, Key, Store};
use sgt_workloads::median;

use super::markdown::{grid, slashed};
use super::repeat::repeat;
use super::section::{Context, Findings};
use super::target::Goal::AtLeast;
use super::target::Ratio;
use crate::cli::failure::Failure;

const ROUNDS: usize = 9;
const THREADS: [usize; 2] = [1, 2];

/// Commits a second in each round, by the number of threads, and then for the tables and for the store.
type Rates = [[Vec<f64>; 2]; 2];

fn compare<K: Key>(accounts: usize, key: fn(usize) -> K, time: Duration) -> Result<Rates, Failure> {
    let keys = Vec::from_iter((0..accounts).map(key));
    let (payers, payees) = keys.split_at(accounts / 2);
    let (store, db) = (Store::new(), Database::new());
    let (debits, credits) = (
        db.table::<K, i64>("debits")?,
        db.table::<K, i64>("credits")?,
    );
    keys.iter()
        .try_for_each(|key| store.put(key.clone(), 0_i64))?;
    for (table, keys) in [(&debits, payers), (&credits, payees)] {
        keys.iter()
            .try_for_each(|key| db.put(table, key.clone(), 0))?;
    }
    let draw =
        |rng: &mut SmallRng| [payers, payees].map(|keys| &keys[rng.random_range(0..keys.len())]);
    let (mut rates, mut commits) = (Rates::default(), [0; 2]);
    for _ in 0..ROUNDS {
        for (threads, rates) in THREADS.into_iter().zip(&mut rates) {
            let in_tables = repeat(threads, time, |rng| {
                let [from, to] = draw(rng);
                db.run(|txn| {
                    let (paid, got) = (debits.get(txn, from)?, credits.get(txn, to)?);
                    debits.put(txn, from.clone(), paid.unwrap_or(0) - 1)?;
                    credits.put(txn, to.clone(), got.unwrap_or(0) + 1)
                })
            })?;
            let in_store = repeat(threads, time, |rng| {
                let [from, to] = draw(rng);
                store.run(|txn| {
                    let (paid, got) = (txn.get(from)?, txn.get(to)?);
                    txn.put(from.clone(), paid.unwrap_or(0) - 1)?;
                    txn.put(to.clone(), got.unwrap_or(0) + 1)
                })
            })?;
            for (engine, round) in [in_tables, in_store].into_iter().enumerate() {
                rates[engine].push(round.a_second);
                commits[engine] += round.commits as i64;
            }
        }
    }
    let total = |get: &dyn Fn(&K) -> Result<Option<i64>, Error>| {
        payees.iter().map(get).sum::<Result<Option<i64>, _>>()
    };
    match [
        total(&|key| db.get(&credits, key))?,
        total(&|key| store.get(key))?,
    ] == commits.map(Some)
    {
        true => Ok(rates),
        false => Err(Failure::new("the balances do not add up to the commits")),
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (time, number) = (context.time(100), |number| number as u64);
    let cases = [
        ("100 integers", compare(100, number, time)?),
        ("100k integers", compare(100_000, number, time)?),
        (
            "100k strings",
            compare(100_000, |number| format!("account {number:08}"), time)?,
        ),
    ];
    let blocks = vec![
        format!(
            "Thousands of transfers a second with 1 / 2 threads, the median of {ROUNDS} rounds of {} ms:",
            time.as_millis()
        ),
        grid(
            "Keys",
            (&cases, |case| case.0.to_owned()),
            (&[0, 1], |&engine| {
                ["Two tables", "One `Store`"][engine].to_owned()
            }),
            |case, &engine| slashed(case.1.iter().map(|rates| median(&rates[engine]) / 1e3)),
        ),
    ];
    let target = |(name, [_, [tables, store]]): &(&str, Rates)| {
        AtLeast(0.85).target(
            format!("Two tables ÷ one `Store`: {name}"),
            Ratio::of(tables, store),
        )
    };
    let targets = cases.iter().map(target).collect();
    Ok(Findings { blocks, targets })
}
