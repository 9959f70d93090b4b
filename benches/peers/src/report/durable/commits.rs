//! Synced commits, beside other engines.

use std::time::Duration;

use rand::RngExt;
use sgt_workloads::median;

use super::engines::{Counters, Fault, Fjall, Sgt};
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::report::markdown::{figure, grid};
use crate::report::repeat::repeat;
use crate::report::scratch::scratch;
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtLeast;
use crate::report::target::Ratio;

const ROUNDS: usize = 5;
const KEYS: u64 = 10_000;

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    threads: usize,
    keys: u64,
}

const CASES: [Case; 4] = [
    Case {
        name: "1 committer",
        threads: 1,
        keys: KEYS,
    },
    Case {
        name: "8 committers",
        threads: 8,
        keys: KEYS,
    },
    Case {
        name: "64 committers",
        threads: 64,
        keys: KEYS,
    },
    Case {
        name: "64 on one key",
        threads: 64,
        keys: 1,
    },
];

type Engine = fn(Case, Duration) -> Result<f64, Fault>;

const ENGINES: [(&str, Engine); 4] = [
    ("durable", round::<Sgt>),
    ("redb", round::<redb::Database>),
    ("fjall", round::<Fjall>),
    ("surrealmx", round::<surrealmx::Database>),
];

/// Commits a second, on a new database. The counters are checked after opening it again.
fn round<C: Counters>(case: Case, time: Duration) -> Result<f64, Fault> {
    let folder = scratch()?;
    let counters = C::open(folder.path())?;
    counters.increment(&Vec::from_iter(0..KEYS))?;
    let round = repeat(case.threads, time, |rng| {
        counters.increment(&[rng.random_range(0..case.keys)])
    })?;
    drop(counters);
    let counters = C::open(folder.path())?;
    match (0..KEYS)
        .map(|key| counters.get(key))
        .sum::<Result<u64, _>>()?
        == KEYS + round.commits
    {
        true => Ok(round.a_second),
        false => Err("the counters do not add up to the commits".into()),
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (time, progress) = (context.time(400), Progress::new(CASES.len()));
    let mut rates: [[Vec<f64>; 4]; 4] = Default::default();
    for (case, rates) in CASES.into_iter().zip(&mut rates) {
        progress.step(case.name);
        for _ in 0..ROUNDS {
            for ((name, round), rates) in ENGINES.into_iter().zip(&mut *rates) {
                rates.push(
                    round(case, time)
                        .map_err(|fault| Failure::new(format_args!("{name}: {fault}")))?,
                );
            }
        }
    }
    let blocks = vec![
        format!(
            "Thousands of synced commits a second, the median of {ROUNDS} rounds of {} ms:",
            time.as_millis()
        ),
        grid(
            "Engine",
            (&[0, 1, 2, 3], |&engine| format!("`{}`", ENGINES[engine].0)),
            (&[0, 1, 2, 3], |&case| CASES[case].name.to_owned()),
            |&engine, &case| figure(median(&rates[case][engine]) / 1e3),
        ),
    ];
    let target = |case: usize, least| {
        let ratio = |&rival: &usize| {
            (
                format!("`{}`", ENGINES[rival].0),
                Ratio::of(&rates[case][0], &rates[case][rival]),
            )
        };
        let what = format!("`durable` ÷ each peer: {}", CASES[case].name);
        AtLeast(least).worst_of(&what, [1, 2, 3].iter().map(ratio))
    };
    let alone = AtLeast(0.8).target(
        "`durable` ÷ `redb`: 1 committer",
        Ratio::of(&rates[0][0], &rates[0][1]),
    );
    let targets = vec![alone, target(2, 2.0), target(3, 5.0)];
    Ok(Findings { blocks, targets })
}
