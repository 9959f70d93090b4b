//! `sgt simulate`: interleave many clients on one thread, to predict their conflicts.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde::Serialize;
use sgt_workloads::{EngineKind, Forecast, WorkloadKind};

use super::args;
use super::failure::Failure;
use super::output::Output;
use super::progress::Progress;
use super::results::{aborts_per_commit, draw, verdict, verified_cell};
use super::table::{Table, grouped};
use super::workload::{ClientArgs, Conditions, Setup, WorkloadArgs};
use crate::plot::PlotFile;

const MAX_CLIENTS: usize = 10_000;
const MAX_STEPS: usize = 1_000_000_000;

const CAVEAT: &str = "A simulation predicts conflicts, not throughput.";

const EXAMPLES: &str = "\
Examples:
  sgt simulate ycsb --theta 0.9 --writes 0.1 --plot conflicts.svg
  sgt simulate smallbank --keys 100 --clients 32 --engine store,tictoc --json

One seed gives one result. A simulation predicts conflicts, not throughput.
Exit status: 0 if every engine kept the invariants, 1 if one did not, 2 for bad input.";

/// What `--help` has and `-h` leaves out.
const REFERENCE: &str = include_str!("help/simulate.txt");

/// Interleave many clients on one thread, to predict conflicts beyond this machine's cores
#[derive(Args)]
#[command(after_help = EXAMPLES)]
#[command(after_long_help = format!("{EXAMPLES}\n\n{REFERENCE}"))]
pub(crate) struct SimulateArgs {
    #[command(flatten)]
    workload: WorkloadArgs,

    /// The numbers of clients, each up to 10000
    #[arg(
        long,
        value_name = "2,8",
        value_delimiter = ',',
        default_value = "2,8,32,128"
    )]
    #[arg(value_parser = |text: &str| args::whole_number(text, 1..=MAX_CLIENTS))]
    clients: Vec<usize>,

    /// The steps of each simulation; a step is one client's operation, commit or wait. Raise it
    /// with the clients: each needs the steps of many transactions, or only the start is seen
    #[arg(long, value_name = "N", default_value = "300000")]
    #[arg(value_parser = |text: &str| args::whole_number(text, 1..=MAX_STEPS))]
    steps: usize,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// Draw aborts and useful steps against clients
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// One line of `--json`.
#[derive(Serialize)]
struct Line {
    workload: &'static str,
    engine: &'static str,
    clients: usize,
    commits: u64,
    aborts_per_commit: f64,
    useful_share: f64,
    blocked_share: f64,
    peak_vertices: Option<usize>,
    peak_edges: Option<usize>,
    #[serde(flatten)]
    reader: Option<Reader>,
    verified: bool,
    steps: usize,
    #[serde(flatten)]
    conditions: Conditions,
}

#[derive(Serialize)]
struct Reader {
    scans: u64,
    reader_aborts: u64,
}

impl Line {
    fn new(
        setup: &Setup,
        engine: EngineKind,
        clients: usize,
        steps: usize,
        forecast: &Forecast,
    ) -> Self {
        let long_reader = setup.workload.kind() == WorkloadKind::LongReader;
        Self {
            workload: setup.name(),
            engine: engine.name(),
            clients,
            commits: forecast.commits,
            aborts_per_commit: aborts_per_commit(forecast.aborts, forecast.commits),
            useful_share: forecast.share(forecast.useful_steps),
            blocked_share: forecast.share(forecast.blocked_steps),
            peak_vertices: forecast.peak_graph.map(|size| size.vertices),
            peak_edges: forecast.peak_graph.map(|size| size.edges),
            reader: long_reader.then_some(Reader {
                scans: forecast.scans,
                reader_aborts: forecast.reader_aborts,
            }),
            verified: forecast.violation.is_none(),
            steps,
            conditions: setup.conditions(engine),
        }
    }

    /// Each panel's title and value.
    fn panels(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("aborts a commit", self.aborts_per_commit),
            ("useful steps, %", 100.0 * self.useful_share),
        ]
    }

    /// Each column's heading and cell.
    fn columns(&self) -> Vec<(&'static str, String)> {
        let size = |size: Option<usize>| size.map_or("-".to_owned(), |size| grouped(size as f64));
        let mut columns = vec![
            ("engine", self.engine.to_owned()),
            ("clients", self.clients.to_string()),
            ("commits", grouped(self.commits as f64)),
            ("aborts/commit", format!("{:.4}", self.aborts_per_commit)),
            ("useful", format!("{:.1}%", 100.0 * self.useful_share)),
            ("blocked", format!("{:.1}%", 100.0 * self.blocked_share)),
            ("peak vertices", size(self.peak_vertices)),
            ("peak edges", size(self.peak_edges)),
        ];
        if let Some(reader) = &self.reader {
            columns.push(("scans", grouped(reader.scans as f64)));
            columns.push(("reader aborts", grouped(reader.reader_aborts as f64)));
        }
        columns.push(("verified", verified_cell(self.verified)));
        columns
    }
}

pub(crate) fn execute(flags: SimulateArgs) -> Result<ExitCode, Failure> {
    let plot = flags.plot.as_deref().map(PlotFile::reserve).transpose()?;
    let setup = flags
        .workload
        .without_work()
        .prepare(&ClientArgs::default())?;
    let (clients, steps) = (args::distinct(&flags.clients), flags.steps);

    let mut output = Output::stdout();
    let progress = Progress::new(clients.len() * setup.engines.len());
    let (mut lines, mut violations) = (Vec::new(), Vec::new());
    for clients in clients {
        for &engine in &setup.engines {
            if output.is_closed() && plot.is_none() {
                break;
            }
            progress.show(lines.len(), format!("{} × {clients}", engine.name()));
            let forecast =
                (setup.workload).simulate(engine, setup.tuning(), clients, steps as u64)?;
            let line = Line::new(&setup, engine, clients, steps, &forecast);
            if flags.json {
                progress.suspend(|| output.json(&line))?;
            }
            lines.push(line);
            violations.push((engine, forecast.violation));
        }
    }
    drop(progress);

    if !flags.json {
        let table = Table::of(lines.iter().map(Line::columns));
        output.line(format_args!("{}\n\n{table}\n\n{CAVEAT}", setup.title()))?;
    }
    if let Some(file) = plot {
        let values = lines.iter().map(|l| (l.engine, l.clients, l.panels()));
        draw(
            &file,
            &format!("simulated {}", setup.title()),
            "clients",
            values,
        )?;
    }
    Ok(verdict(
        violations
            .iter()
            .map(|(engine, violation)| (*engine, violation)),
    ))
}
