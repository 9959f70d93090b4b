//! Turning measurements into figures, plots and an exit status.

use std::process::ExitCode;
use std::time::Duration;

use sgt_workloads::{EngineKind, Violation};

use super::failure::{Failure, note};
use crate::plot::{Figure, PlotFile, Point};

/// The rates of the slowest and the fastest round.
pub(crate) fn extremes(rates: &[f64]) -> (f64, f64) {
    let widen = |(least, most): (f64, f64), &rate| (least.min(rate), most.max(rate));
    rates.iter().fold((f64::MAX, 0.0), widen)
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e3
}

/// With no commit at all, this is the number of aborts.
pub(crate) fn aborts_per_commit(aborts: u64, commits: u64) -> f64 {
    aborts as f64 / commits.max(1) as f64
}

pub(crate) fn verified_cell(verified: bool) -> String {
    if verified { "yes" } else { "NO" }.to_owned()
}

/// Plots results, each an engine, a count for the horizontal axis, and a value for each panel.
pub(crate) fn draw(
    file: &PlotFile,
    title: &str,
    x_label: &str,
    results: impl Iterator<Item = (&'static str, usize, Vec<(&'static str, f64)>)>,
) -> Result<(), Failure> {
    let mut points = Vec::new();
    for (series, x, panels) in results {
        points.extend(panels.into_iter().map(|(panel, y)| Point {
            panel,
            series,
            x,
            y,
        }));
    }
    file.write(&Figure {
        title,
        x_label,
        y_label: "",
        points,
    })
}

/// Names each engine that broke an invariant, once, and gives the command's exit status.
pub(crate) fn verdict<'a>(
    results: impl Iterator<Item = (EngineKind, &'a Option<Violation>)>,
) -> ExitCode {
    let mut broken = Vec::new();
    for (engine, violation) in results {
        if let Some(violation) = violation
            && !broken.contains(&engine)
        {
            broken.push(engine);
            note(format_args!(
                "error: engine {} broke an invariant: {violation}",
                engine.name()
            ));
        }
    }
    ExitCode::from(u8::from(!broken.is_empty()))
}
