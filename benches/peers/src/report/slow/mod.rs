//! `slow`: what one slow transaction costs the short ones on other keys.

mod accounts;
mod round;

use std::time::Duration;

use sgt_workloads::median;

use super::markdown::{grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::{Ratio, Target};
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use accounts::{FRONT_ENDS, PEERS};
use round::Round;

const SIZES: [u64; 2] = [1000, 100_000];
const ROUNDS: usize = 7;

/// How long the slow transaction stays open, and the share of their rate that the others are to keep.
const HOLDS: [(Duration, f64); 2] = [
    (Duration::from_millis(1), 0.5),
    (Duration::from_millis(50), 0.7),
];

/// One engine's rounds on one number of accounts.
#[derive(Default)]
struct Series {
    alone: Vec<Round>,
    /// For each of [`HOLDS`].
    beside: [Vec<Round>; 2],
}

impl Series {
    fn beside_over_alone(&self, hold: usize, figure: fn(&Round) -> f64) -> Ratio {
        let figures = |rounds: &[Round]| Vec::from_iter(rounds.iter().map(figure));
        Ratio::of(&figures(&self.beside[hold]), &figures(&self.alone))
    }

    fn share_kept(&self, hold: usize) -> Ratio {
        self.beside_over_alone(hold, |round| round.per_second)
    }

    fn tail_growth(&self, hold: usize) -> Ratio {
        self.beside_over_alone(hold, |round| round.p999.as_secs_f64())
    }

    fn rate_alone(&self) -> f64 {
        median(&Vec::from_iter(self.alone.iter().map(|r| r.per_second)))
    }

    fn slow_commits(&self) -> u64 {
        (self.beside.iter().flatten().map(|r| r.slow_commits)).sum()
    }
}

/// An engine's name, and its series for each of [`SIZES`].
type Row = (&'static str, Vec<Series>);

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let length = context.time(200);
    let progress = Progress::new(SIZES.len() * (FRONT_ENDS.len() + PEERS.len()));
    let mut rows = Vec::new();
    for (engine, open) in FRONT_ENDS.into_iter().chain(PEERS) {
        let mut by_size = Vec::new();
        for size in SIZES {
            progress.step(format!("A slow transaction: {engine}"));
            let (accounts, mut series) = (open(size + round::OWN_KEYS)?, Series::default());
            let run = |hold| round::run(engine, &*accounts, size, hold, length);
            for _ in 0..ROUNDS {
                series.alone.push(run(None)?);
                for (beside, (hold, _)) in series.beside.iter_mut().zip(HOLDS) {
                    beside.push(run(Some(hold))?);
                }
            }
            by_size.push(series);
        }
        rows.push((engine, by_size));
    }
    let blocks = vec![
        "Alone, thousands of transfers a second. Beside a slow transaction, the share of that rate / \
         the p99.9 latency ÷ its own alone:"
            .to_owned(),
        table(&rows),
        format!(
            "Each figure is the median of {ROUNDS} rounds of {} ms.",
            length.as_millis()
        ),
    ];
    let targets = targets(&rows[..FRONT_ENDS.len()]);
    Ok(Findings { blocks, targets })
}

enum Column {
    Alone { size: usize },
    Beside { size: usize, hold: usize },
    SlowCommits,
}

fn table(rows: &[Row]) -> String {
    let of_size = |size| {
        let beside = (0..HOLDS.len()).map(move |hold| Column::Beside { size, hold });
        [Column::Alone { size }].into_iter().chain(beside)
    };
    let columns = (0..SIZES.len()).flat_map(of_size);
    let columns = Vec::from_iter(columns.chain([Column::SlowCommits]));
    let heading = |column: &Column| match *column {
        Column::Alone { size } => format!("{} keys, alone", grouped(SIZES[size] as f64)),
        Column::Beside { hold, .. } => format!("{} ms", HOLDS[hold].0.as_millis()),
        Column::SlowCommits => "Slow ones committed".to_owned(),
    };
    let cell = |(_, all): &Row, column: &Column| match *column {
        Column::Alone { size } => grouped(all[size].rate_alone() / 1e3),
        Column::Beside { size, hold } => {
            slashed([all[size].share_kept(hold), all[size].tail_growth(hold)].map(|r| r.value))
        }
        Column::SlowCommits => grouped(all.iter().map(Series::slow_commits).sum::<u64>() as f64),
    };
    let name = |(engine, _): &Row| format!("`{engine}`");
    grid("Engine", (rows, name), (&columns, heading), cell)
}

fn targets(ours: &[Row]) -> Vec<Target> {
    let mut targets = Vec::new();
    for (engine, all) in ours {
        for (hold, (length, share)) in HOLDS.into_iter().enumerate() {
            let by_size = |ratio: fn(&Series, usize) -> Ratio| {
                let sizes = SIZES.map(|size| format!("{size} keys")).into_iter();
                sizes.zip(all.iter().map(move |series| ratio(series, hold)))
            };
            let beside = format!("beside a transaction of {} ms ÷ alone", length.as_millis());
            let [rate, tail] = ["rate", "p99.9"].map(|what| format!("`{engine}`: {what} {beside}"));
            targets.push(AtLeast(share).worst_of(&rate, by_size(Series::share_kept)));
            targets.push(AtMost(5.0).worst_of(&tail, by_size(Series::tail_growth)));
        }
    }
    targets
}
