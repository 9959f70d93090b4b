//! The time and the memory that a row takes.

use sgt_workloads::median;

use super::append::{AppendArgs, STRETCH};
use super::loaded::{Loaded, ROWS, Rounds, Work};
use super::maps::{Access, Kind};
use crate::cli::failure::Failure;
use crate::cli::table::grouped;
use crate::report::markdown::{figure, grid};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::{Ratio, Target};

/// Each read's title, its work, and the most that it should cost as a multiple of a `BTreeMap`'s.
const READS: [(&str, Work, Option<f64>); 4] = [
    ("Random `get`, 10 a transaction", Work::Get(10), None),
    ("Scan 5", Work::Scan(5, Access::ReadWrite), None),
    ("Scan 1,000", Work::Scan(1000, Access::ReadWrite), Some(3.0)),
    (
        "Scan 1,000, declared read-only",
        Work::Scan(1000, Access::ReadOnly),
        Some(3.0),
    ),
];

/// One line of the table.
struct Line {
    title: &'static str,
    rounds: Rounds,
    /// The most that it should cost, as a multiple of a `BTreeMap`'s.
    bound: Option<f64>,
}

impl Line {
    fn new(title: &'static str, rounds: Rounds, bound: Option<f64>) -> Self {
        Self {
            title,
            rounds,
            bound,
        }
    }

    fn targets(&self) -> Vec<Target> {
        let target = |bound, ours: Kind, theirs: Kind| {
            let what = format!("{} ÷ {}: {}", ours.title(), theirs.title(), self.title);
            let [ours, theirs] = [ours, theirs].map(|kind| &self.rounds[kind as usize]);
            AtMost(bound).target(what, Ratio::of(ours, theirs))
        };
        let mut targets = vec![target(1.15, Kind::Table, Kind::Store)];
        if let Some(bound) = self.bound {
            targets.extend([Kind::Store, Kind::Table].map(|ours| target(bound, ours, Kind::Btree)));
        }
        targets
    }
}

/// Nanoseconds a row and bytes a row, from filling each map afresh in each round.
fn fill(rounds: usize) -> Result<(Rounds, Rounds), Failure> {
    let (mut nanos, mut bytes) = (Rounds::default(), Rounds::default());
    for _ in 0..rounds {
        for kind in Kind::ALL {
            let append = AppendArgs {
                kind,
                stretches: ROWS / STRETCH,
                rows_a_commit: 10,
                scanned: true,
            };
            let appended = append.measure()?;
            nanos[kind as usize].push(appended.seconds.iter().sum::<f64>() * 1e9 / ROWS as f64);
            bytes[kind as usize].push(appended.bytes / ROWS as f64);
        }
    }
    Ok((nanos, bytes))
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let rounds = context.rounds(9);
    let (appends, bytes) = fill(rounds)?;
    let reads = Loaded::new()?.measure(&READS.map(|(_, work, _)| work), rounds)?;
    let mut lines = vec![Line::new("Append, 10 a transaction", appends, Some(2.5))];
    for ((title, _, bound), rounds) in READS.into_iter().zip(reads) {
        lines.push(Line::new(title, rounds, bound));
    }
    lines.push(Line::new("Bytes", bytes, Some(1.4)));
    let blocks = vec![
        format!(
            "Nanoseconds or bytes a row, among {} rows, the median of {rounds} rounds:",
            grouped(ROWS as f64)
        ),
        grid(
            "Cost",
            (&lines, |line| line.title.to_owned()),
            (&Kind::ALL, Kind::title),
            |line, &kind| figure(median(&line.rounds[kind as usize])),
        ),
    ];
    let targets = lines.iter().flat_map(Line::targets).collect();
    Ok(Findings { blocks, targets })
}
