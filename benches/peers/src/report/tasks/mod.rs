//! `tasks`: tokio tasks that hold keys across a sleep, beside a tokio mutex for each key.

mod engines;
mod round;

use std::time::Duration;

use sgt_scheduler::Store;
use sgt_workloads::median;
use tokio::runtime::{Builder, Runtime};

use super::markdown::{grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::Ratio;
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use engines::{Mutexes, Scheduled};
use round::{Keys, Mix, Round, TASKS, run};

const ROUNDS: usize = 3;

type Engine = fn(&Runtime, Mix, u64, Duration) -> Result<Round, Failure>;

/// The rival is last.
const ENGINES: [(&str, Engine); 3] = [
    ("store", run::<Store<usize, u64>>),
    ("scheduler", run::<Scheduled>),
    ("tokio-mutex", run::<Mutexes>),
];

const KEYS: [(&str, Keys); 4] = [
    ("one key", Keys::One),
    ("two keys", Keys::Two),
    ("two keys, hot together", Keys::TwoAlike),
    ("two keys, hot together, sorted", Keys::TwoAlikeSorted),
];

/// With the least ratio to the rival that is asked for.
const WRITE_SHARES: [(&str, f64, f64); 2] = [("all write", 1.0, 0.9), ("a tenth write", 0.1, 1.5)];

struct Case {
    title: String,
    least_ratio: f64,
    /// By runtime, and then by engine.
    rounds: [[Vec<Round>; 3]; 2],
}

impl Case {
    fn rates(&self, runtime: usize, engine: usize) -> Vec<f64> {
        let rounds = self.rounds[runtime][engine].iter();
        rounds.map(|round| round.commits_a_second).collect()
    }
}

fn measure_cases(time: Duration) -> Result<Vec<Case>, Failure> {
    let runtimes = [
        Builder::new_current_thread().enable_time().build()?,
        Builder::new_multi_thread()
            .worker_threads(2)
            .enable_time()
            .build()?,
    ];
    let progress = Progress::new(WRITE_SHARES.len() * KEYS.len());
    let mut cases = Vec::new();
    for (writes, write_share, least_ratio) in WRITE_SHARES {
        for (name, keys) in KEYS {
            let (title, mix) = (format!("{name}; {writes}"), Mix { keys, write_share });
            progress.step(&title);
            let mut rounds: [[Vec<Round>; 3]; 2] = Default::default();
            for seed in 0..ROUNDS as u64 {
                for (runtime, rounds) in runtimes.iter().zip(&mut rounds) {
                    for ((_, run), rounds) in ENGINES.iter().zip(rounds) {
                        rounds.push(run(runtime, mix, seed, time)?);
                    }
                }
            }
            cases.push(Case {
                title,
                least_ratio,
                rounds,
            });
        }
    }
    Ok(cases)
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let time = context.time(600);
    let cases = measure_cases(time)?;
    // On the current-thread runtime, in milliseconds.
    let lateness = |engine: usize| {
        let rounds = cases.iter().flat_map(|case| &case.rounds[0][engine]);
        Vec::from_iter(rounds.map(|round| round.lateness.as_secs_f64() * 1e3))
    };
    let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let engines = (&[0, 1, 2][..], |&engine: &usize| {
        format!("`{}`", ENGINES[engine].0)
    });
    let blocks = vec![
        format!(
            "Thousands of commits a second by {TASKS} tasks, on a current-thread runtime / on 2 workers:"
        ),
        grid(
            "Transactions",
            (&cases, |case| case.title.clone()),
            engines,
            |case, &engine| {
                slashed([0, 1].map(|runtime| median(&case.rates(runtime, engine)) / 1e3))
            },
        ),
        format!(
            "Each figure is the median of {ROUNDS} rounds of {} ms.",
            time.as_millis()
        ),
    ];
    let mut targets = Vec::new();
    for (engine, (name, _)) in ENGINES[..2].iter().enumerate() {
        for case in &cases {
            let ratios = ["1 thread", "2 workers"]
                .into_iter()
                .enumerate()
                .map(|(runtime, on)| {
                    (
                        on.to_owned(),
                        Ratio::of(&case.rates(runtime, engine), &case.rates(runtime, 2)),
                    )
                });
            let what = format!("`{name}` ÷ `tokio-mutex`: {}", case.title);
            targets.push(AtLeast(case.least_ratio).worst_of(&what, ratios));
        }
        let what = format!("`{name}`: the most that the heartbeat was late, in ms");
        targets.push(AtMost(5.0).target(what, Ratio::exact(most(&lateness(engine)))));
    }
    Ok(Findings { blocks, targets })
}
