//! `ultima`: reading one table and writing another, beside ultima-db.

mod engines;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rand::RngExt;
use sgt_workloads::median;

use self::engines::{ENGINES, ROWS, TwoTables};
use super::markdown::{figure, grid};
use super::repeat::repeat;
use super::section::{Context, Findings};
use super::target::Goal::AtLeast;
use super::target::Ratio;
use super::threads::conditions;
use crate::cli::failure::Failure;
use crate::machine;

const ROUNDS: u32 = 9;
const THREADS: usize = 2;

/// Each case's title, and the rows that its transactions read.
const CASES: [(&str, u64); 3] = [
    ("Read 1, write 1", 1),
    ("Scan 50, write 1", 50),
    ("Scan 1,000, write 1", 1000),
];

/// Commits a second in each round, in the order of [`ENGINES`].
type Rates = [Vec<f64>; ENGINES.len()];

/// One engine under one case.
struct Loaded {
    name: &'static str,
    tables: Box<dyn TwoTables>,
    count: u64,
    /// Whether a commit has written each sum, in key order.
    is_written: Vec<AtomicBool>,
}

impl Loaded {
    /// The sum of `count` consecutive numbers, starting at `key`.
    fn sum_at(&self, key: u64) -> u64 {
        self.count * key + self.count * (self.count - 1) / 2
    }

    /// Returns the commits a second.
    fn round(&self, number: u32, time: Duration) -> Result<f64, Failure> {
        self.tables.tidy();
        let starts = ROWS - self.count + 1;
        let repeated = repeat(THREADS, time, |rng| {
            // Every round has the same seeds, so its number moves the keys.
            let place = (rng.random_range(0..starts) + u64::from(number) * 7919) % starts;
            let (key, is_written) = (place + 1, &self.is_written[place as usize]);
            if self.tables.add_up(key, self.count as usize)? != self.sum_at(key) {
                return Err(self.failure("read the wrong rows"));
            }
            // Storing only once keeps the threads from fighting over these cache lines.
            if !is_written.load(Relaxed) {
                is_written.store(true, Relaxed);
            }
            Ok(())
        })?;
        Ok(repeated.a_second)
    }

    fn verify(&self) -> Result<(), Failure> {
        let expected = (1..).zip(&self.is_written).map(|(key, is_written)| {
            if is_written.load(Relaxed) {
                self.sum_at(key)
            } else {
                0
            }
        });
        match self.tables.sums()?.into_iter().eq(expected) {
            true => Ok(()),
            false => Err(self.failure("does not hold the sums that it committed")),
        }
    }

    fn failure(&self, what: &str) -> Failure {
        Failure::new(format_args!("{} {what}", self.name))
    }
}

/// Adds the latency between cores before each round to `latencies`.
fn compare(count: u64, time: Duration, latencies: &mut Vec<f64>) -> Result<Rates, Failure> {
    let mut engines = Vec::new();
    for (name, open) in ENGINES {
        let is_written = (0..ROWS).map(|_| AtomicBool::new(false)).collect();
        let loaded = Loaded {
            name,
            tables: open()?,
            count,
            is_written,
        };
        loaded.round(0, time)?; // to warm up
        engines.push(loaded);
    }
    let mut all = Rates::default();
    for number in 1..=ROUNDS {
        for (engine, rates) in engines.iter().zip(&mut all) {
            latencies.extend(machine::cross_core_nanos());
            rates.push(engine.round(number, time)?);
        }
    }
    engines.iter().try_for_each(Loaded::verify)?;
    Ok(all)
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (time, mut latencies, mut cases) = (context.time(200), Vec::new(), Vec::new());
    for (title, count) in CASES {
        cases.push((title, compare(count, time, &mut latencies)?));
    }
    let rounds = cases.iter().flat_map(|(_, rates)| rates).map(Vec::as_slice);
    let blocks = vec![
        format!("Thousands of commits a second, with {THREADS} threads:"),
        grid(
            "Engine",
            (&Vec::from_iter(0..ENGINES.len()), |&engine| {
                ENGINES[engine].0.to_owned()
            }),
            (&cases, |(title, _)| (*title).to_owned()),
            |&engine, (_, rates)| figure(median(&rates[engine]) / 1e3),
        ),
        conditions(&Vec::from_iter(rounds), time * ROUNDS, &latencies),
    ];
    let target = |(title, [ours, rivals @ ..]): &(&str, Rates)| {
        let best = rivals.iter().max_by(|a, b| median(a).total_cmp(&median(b)));
        let what = format!("`Database` ÷ `ultima-db` at its best: {title}");
        AtLeast(1.0).target(what, Ratio::of(ours, best.expect("there is a rival")))
    };
    let targets = cases.iter().map(target).collect();
    Ok(Findings { blocks, targets })
}
