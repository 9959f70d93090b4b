//! What each row costs as a transaction grows.

use sgt_workloads::median;

use super::loaded::{Loaded, Work};
use super::maps::Kind;
use crate::cli::failure::Failure;
use crate::cli::table::grouped;
use crate::report::markdown::{grid, slashed};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

const SIZES: [usize; 3] = [10, 1000, 100_000];

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let rounds = context.rounds(9);
    let works = [SIZES.map(Work::Get), SIZES.map(Work::Overwrite)].concat();
    let measured = Loaded::new()?.measure(&works, rounds)?;
    let (reads, writes) = measured.split_at(SIZES.len());
    let lines = [("Read", reads), ("Write", writes)];
    let blocks = vec![
        format!(
            "Nanoseconds a row in transactions of {} rows, the median of {rounds} rounds:",
            slashed(SIZES.map(|size| size as f64))
        ),
        grid(
            "With the commit",
            (&lines, |(title, _)| (*title).to_owned()),
            (&Kind::ALL, Kind::title),
            |(_, sizes), &kind| slashed(sizes.iter().map(|size| median(&size[kind as usize]))),
        ),
    ];
    let mut targets = Vec::new();
    for (title, sizes) in lines {
        for kind in [Kind::Store, Kind::Table] {
            let small = &sizes[0][kind as usize];
            let larger = SIZES.iter().zip(sizes).skip(1).map(|(&rows, large)| {
                let case = format!("{} rows", grouped(rows as f64));
                (case, Ratio::of(&large[kind as usize], small))
            });
            let what = format!(
                "{title}, {}: a row of a large transaction ÷ a row of {}",
                kind.title(),
                SIZES[0]
            );
            targets.push(AtMost(1.5).worst_of(&what, larger));
        }
    }
    Ok(Findings { blocks, targets })
}
