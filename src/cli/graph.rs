//! `sgt graph`: throughput of the graph variants.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use serde::Serialize;
use sgt_workloads::graph_bench::{self, Measurement, Mix, Setup, Start, Variant};

use super::args;
use super::failure::{Failure, note};
use super::output::Output;
use super::progress::Progress;
use super::results::{extremes, verified_cell};
use super::table::{Table, grouped};
use crate::plot::{Figure, PlotFile, Point};

const EXAMPLES: &str = "\
Examples:
  sgt graph                                     Every variant on every mix
  sgt graph --mix contains --threads 1,2,8 --plot contains.svg
  sgt graph --acyclic --mix churn --variant indexed,petgraph --json";

/// Measure the concurrent graphs, beside petgraph behind a mutex
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct GraphArgs {
    /// Graphs to compare; sequential always runs on one thread [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(Variant::ALL, Variant::name))]
    variant: Vec<Variant>,
    /// Mixes of operations [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(Mix::ALL, Mix::name))]
    mix: Vec<Mix>,
    /// Refuse edges that would close a cycle
    #[arg(long)]
    acyclic: bool,
    /// Numbers of threads [default: 1 and all cores]
    #[arg(long, value_name = "1,2,8", value_delimiter = ',', value_parser = args::threads)]
    threads: Vec<usize>,
    /// Vertices at the start, which every mix keeps on average
    #[arg(long, value_name = "N", default_value_t = Setup::default().vertices, value_parser = vertex_count)]
    vertices: u32,
    /// Edges at the start; with --acyclic, complete is a complete DAG
    #[arg(long, default_value = "complete", value_parser = args::named(Start::ALL, Start::name))]
    start: Start,
    /// Sweep a removed vertex's incoming edges at once, instead of dropping them lazily
    #[arg(long)]
    sweep: bool,
    /// Time for each variant, mix and number of threads
    #[arg(long, value_name = "S", default_value = "0.3", value_parser = args::seconds)]
    seconds: Duration,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Draw throughput against threads, a panel a mix and a line a variant
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

fn vertex_count(text: &str) -> Result<u32, String> {
    args::whole_number(text, 1..=u32::MAX as usize).map(|count| count as u32)
}

/// A line of `--json`.
#[derive(Serialize)]
struct Line<'a> {
    variant: &'a str,
    mix: &'a str,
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
    fn new(measured: &Measurement, setup: Setup) -> Self {
        let (slowest, fastest) = extremes(&measured.rates);
        Self {
            variant: measured.variant.name(),
            mix: measured.mix.name(),
            threads: measured.threads,
            ops_per_sec: measured.ops_per_sec(),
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

/// The distinct values of a list flag, or `default` if it was not given.
fn chosen<T: PartialEq + Copy>(given: &[T], default: &[T]) -> Vec<T> {
    args::distinct(if given.is_empty() { default } else { given })
}

impl GraphArgs {
    fn setup(&self) -> Setup {
        let mut setup = Setup::default();
        setup.vertices = self.vertices;
        setup.start = self.start;
        setup.acyclic = self.acyclic;
        setup.sweep = self.sweep;
        setup
    }

    /// Each number of threads, with the variants that run on it.
    fn heats(&self) -> Vec<(usize, Vec<Variant>)> {
        let variants = chosen(&self.variant, Variant::ALL);
        let threads = chosen(&self.threads, &[1, args::cores()]);
        let able = |count| {
            variants
                .iter()
                .copied()
                .filter(|variant| variant.takes(count))
                .collect()
        };
        let mut heats: Vec<(_, Vec<_>)> =
            threads.iter().map(|&count| (count, able(count))).collect();
        if self.variant.contains(&Variant::Sequential) && !threads.contains(&1) {
            heats.insert(0, (1, vec![Variant::Sequential]));
        }
        heats.retain(|(_, variants)| !variants.is_empty());
        heats
    }

    fn describe(&self) -> String {
        format!(
            "{}, {} vertices, {} at the start, incoming edges {}",
            if self.acyclic { "Acyclic" } else { "Plain" },
            grouped(self.vertices.into()),
            self.start.name(),
            if self.sweep {
                "swept"
            } else {
                "dropped lazily"
            },
        )
    }
}

pub(crate) fn execute(arguments: &GraphArgs) -> Result<ExitCode, Failure> {
    let plot = arguments
        .plot
        .as_deref()
        .map(PlotFile::reserve)
        .transpose()?;
    let mut output = Output::stdout();
    let results = measure(arguments, &mut output)?;
    if !arguments.json {
        let table = Table::of(results.iter().map(columns));
        output.line(format_args!("{}\n\n{table}", arguments.describe()))?;
    }
    if let Some(plot) = plot {
        let point = |measured: &Measurement| Point {
            panel: measured.mix.name(),
            series: measured.variant.name(),
            x: measured.threads,
            y: measured.ops_per_sec(),
        };
        plot.write(&Figure {
            title: &arguments.describe(),
            x_label: "threads",
            y_label: "operations a second",
            points: results.iter().map(point).collect(),
        })?;
    }
    let mut status = ExitCode::SUCCESS;
    for measured in &results {
        if let Some(violation) = &measured.census.violation {
            let (variant, mix) = (measured.variant.name(), measured.mix.name());
            note(format_args!(
                "error: {variant} failed its check after {mix}: {violation}"
            ));
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}

/// Runs every heat of every mix. JSON lines are printed as their heats end.
fn measure(arguments: &GraphArgs, output: &mut Output) -> Result<Vec<Measurement>, Failure> {
    let (setup, time) = (arguments.setup(), arguments.seconds);
    let (mixes, heats) = (chosen(&arguments.mix, Mix::ALL), arguments.heats());
    let cells: usize = heats
        .iter()
        .map(|(_, variants)| variants.len() * mixes.len())
        .sum();
    let progress = Progress::new(cells * graph_bench::rounds(time) as usize);
    let mut results = Vec::new();
    for &mix in &mixes {
        for (threads, variants) in &heats {
            if output.is_closed() && arguments.plot.is_none() {
                return Ok(results);
            }
            let mut step = |variant: Variant| {
                progress.step(format!(
                    "{}, {}, threads: {threads}",
                    mix.name(),
                    variant.name()
                ));
            };
            for measured in graph_bench::compare(variants, setup, mix, *threads, time, &mut step)? {
                if arguments.json {
                    progress.suspend(|| output.json(&Line::new(&measured, setup)))?;
                }
                results.push(measured);
            }
        }
    }
    Ok(results)
}

/// Each column's heading and cell.
fn columns(measured: &Measurement) -> Vec<(&'static str, String)> {
    let census = &measured.census;
    vec![
        ("mix", measured.mix.name().to_owned()),
        ("threads", measured.threads.to_string()),
        ("variant", measured.variant.name().to_owned()),
        ("ops/s", grouped(measured.ops_per_sec())),
        ("final vertices", grouped(census.vertices as f64)),
        ("final edges", grouped(census.edges as f64)),
        ("verified", verified_cell(census.violation.is_none())),
    ]
}
