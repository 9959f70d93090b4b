//! The longest pause while a map grows.

use sgt_workloads::median;

use super::append::{AppendArgs, STRETCH};
use super::maps::Kind;
use crate::cli::failure::Failure;
use crate::cli::table::grouped;
use crate::report::markdown::{figure, grid};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

const ROWS: usize = 4_000_000;

/// One map's figures, from each round.
struct Series {
    title: String,
    append: AppendArgs,
    /// The milliseconds of the median stretch.
    usual: Vec<f64>,
    /// The milliseconds of the slowest stretch.
    worst: Vec<f64>,
    /// The thousands of rows at the end of the slowest stretch.
    worst_at: Vec<f64>,
}

impl Series {
    fn new(kind: Kind, scanned: bool) -> Self {
        let order = if scanned { "scanned" } else { "never scanned" };
        Self {
            title: format!("{}, {order}", kind.title()),
            append: AppendArgs {
                kind,
                stretches: ROWS / STRETCH,
                rows_a_commit: 1,
                scanned,
            },
            usual: Vec::new(),
            worst: Vec::new(),
            worst_at: Vec::new(),
        }
    }

    fn add_round(&mut self) -> Result<(), Failure> {
        let seconds = self.append.measure()?.seconds;
        let slowest = (1..).zip(&seconds).max_by(|a, b| a.1.total_cmp(b.1));
        let (stretches, worst) = slowest.expect("there is a stretch");
        self.usual.push(median(&seconds) * 1e3);
        self.worst.push(worst * 1e3);
        self.worst_at.push((stretches * STRETCH) as f64 / 1e3);
        Ok(())
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    // The pauses grow with the map, so a quick run has fewer rounds and as many rows.
    let rounds = context.rounds(3);
    let both = |kind| [false, true].map(|scanned| Series::new(kind, scanned));
    let mut all = Vec::from_iter([Kind::Store, Kind::Table].into_iter().flat_map(both));
    for _ in 0..rounds {
        all.iter_mut().try_for_each(Series::add_round)?;
    }
    let (rows, stretch) = (grouped(ROWS as f64), grouped(STRETCH as f64));
    let columns = ["The median", "The worst", "Thousands of rows at the worst"];
    let basis = match rounds {
        1 => "from one round".to_owned(),
        _ => format!("the median of {rounds} rounds"),
    };
    let blocks = vec![
        format!("Milliseconds for {stretch} inserts on the way to {rows} rows, {basis}:"),
        grid(
            "Map",
            (&all, |series| series.title.clone()),
            (&[0, 1, 2], |&column| columns[column].to_owned()),
            |series, &column| {
                figure(median(
                    [&series.usual, &series.worst, &series.worst_at][column],
                ))
            },
        ),
    ];
    let target = |series: &Series| {
        let what = format!("The worst {stretch} inserts ÷ the median: {}", series.title);
        AtMost(5.0).target(what, Ratio::of(&series.worst, &series.usual))
    };
    let targets = all.iter().map(target).collect();
    Ok(Findings { blocks, targets })
}
