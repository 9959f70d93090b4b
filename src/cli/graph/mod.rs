//! `sgt graph`: throughput of the graph variants.

mod flags;

use std::process::ExitCode;

use serde::Serialize;
use sgt_workloads::graph_bench::{self, Census, Setup, Variant};
use sgt_workloads::median;

pub(crate) use self::flags::GraphArgs;
use self::flags::{Comparison, Work};
use super::failure::{Failure, note};
use super::output::Output;
use super::progress::Progress;
use super::results::{extremes, verified_cell};
use super::table::{Table, grouped};
use crate::plot::{Figure, PlotFile, Point};

/// How one variant did in one comparison.
struct Measured {
    work: Work,
    title: String,
    threads: usize,
    variant: Variant,
    rates: Vec<f64>,
    census: Census,
}

/// A line of `--json`.
#[derive(Serialize)]
struct Line<'a> {
    variant: &'a str,
    mix: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    shape: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pointing: Option<&'a str>,
    threads: usize,
    ops_per_sec: f64,
    ops_per_sec_min: f64,
    ops_per_sec_max: f64,
    acyclic: bool,
    sweep: bool,
    start: &'a str,
    vertices: u32,
    final_vertices: usize,
    final_edges: usize,
    verified: bool,
}

impl Line<'_> {
    fn new(measured: &Measured, setup: Setup) -> Self {
        let (slowest, fastest) = extremes(&measured.rates);
        let dag = match measured.work {
            Work::Dag(dag) => Some(dag),
            Work::Steady(_) => None,
        };
        Self {
            variant: measured.variant.name(),
            mix: measured.work.mix(),
            shape: dag.map(|dag| dag.shape.name()),
            pointing: dag.map(|dag| dag.pointing.name()),
            threads: measured.threads,
            ops_per_sec: median(&measured.rates),
            ops_per_sec_min: slowest,
            ops_per_sec_max: fastest,
            acyclic: setup.acyclic,
            sweep: setup.sweep,
            start: setup.start.name(),
            vertices: setup.vertices,
            final_vertices: measured.census.vertices,
            final_edges: measured.census.edges,
            verified: measured.census.violation.is_none(),
        }
    }
}

pub(crate) fn execute(arguments: &GraphArgs) -> Result<ExitCode, Failure> {
    let comparisons = arguments.comparisons()?;
    let plot = arguments
        .plot
        .as_deref()
        .map(PlotFile::reserve)
        .transpose()?;
    let mut output = Output::stdout();
    let results = measure_all(arguments, &comparisons, &mut output)?;
    if !arguments.json {
        let table = Table::of(results.iter().map(columns));
        output.line(format_args!("{}\n\n{table}", arguments.describe()))?;
    }
    if let Some(plot) = plot {
        let points = results.iter().map(|measured| Point {
            panel: &measured.title,
            series: measured.variant.name(),
            x: measured.threads,
            y: median(&measured.rates),
        });
        plot.write(&Figure {
            title: &arguments.describe(),
            x_label: "threads",
            y_label: "operations a second",
            points: points.collect(),
        })?;
    }
    let mut status = ExitCode::SUCCESS;
    for measured in &results {
        if let Some(violation) = &measured.census.violation {
            let (variant, mix) = (measured.variant.name(), &measured.title);
            note(format_args!(
                "error: {variant} failed its check after {mix}: {violation}"
            ));
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}

/// JSON lines are printed as their comparisons end.
fn measure_all(
    arguments: &GraphArgs,
    comparisons: &[Comparison],
    output: &mut Output,
) -> Result<Vec<Measured>, Failure> {
    let cells: usize = comparisons.iter().map(|each| each.variants.len()).sum();
    let rounds = match arguments.operations {
        Some(_) => graph_bench::ALIKE_ROUNDS,
        None => graph_bench::rounds(arguments.seconds),
    };
    let progress = Progress::new(cells * rounds as usize);
    let mut results = Vec::new();
    for comparison in comparisons {
        if output.is_closed() && arguments.plot.is_none() {
            break;
        }
        for measured in measure(arguments, comparison, &progress)? {
            if arguments.json {
                let line = Line::new(&measured, arguments.setup(measured.work));
                progress.suspend(|| output.json(&line))?;
            }
            results.push(measured);
        }
    }
    Ok(results)
}

fn measure(
    arguments: &GraphArgs,
    comparison: &Comparison,
    progress: &Progress,
) -> Result<Vec<Measured>, Failure> {
    let (work, threads, variants) = (comparison.work, comparison.threads, &comparison.variants);
    let (title, setup, time) = (work.title(), arguments.setup(work), arguments.seconds);
    let step = &mut |variant: Variant| {
        progress.step(format!("{title}, {}, threads: {threads}", variant.name()));
    };
    let measured = |variant, rates, census| Measured {
        work,
        title: title.clone(),
        threads,
        variant,
        rates,
        census,
    };
    Ok(match work {
        Work::Dag(dag) => (dag.compare(variants, threads, time, step)?.into_iter())
            .map(|each| measured(each.variant, each.rates, each.census))
            .collect(),
        Work::Steady(mix) => match arguments.operations {
            Some(count) => {
                graph_bench::compare_alike(variants, setup, mix, threads, count.into(), step)
            }
            None => graph_bench::compare(variants, setup, mix, threads, time, step),
        }?
        .into_iter()
        .map(|each| measured(each.variant, each.rates, each.census))
        .collect(),
    })
}

/// Each column's heading and cell.
fn columns(measured: &Measured) -> Vec<(&'static str, String)> {
    let census = &measured.census;
    vec![
        ("mix", measured.title.clone()),
        ("threads", measured.threads.to_string()),
        ("variant", measured.variant.name().to_owned()),
        ("ops/s", grouped(median(&measured.rates))),
        ("final vertices", grouped(census.vertices as f64)),
        ("final edges", grouped(census.edges as f64)),
        ("verified", verified_cell(census.violation.is_none())),
    ]
}
