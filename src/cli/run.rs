//! `sgt run`: measure engines on real threads, and verify what they commit.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Subcommand};
use serde::Serialize;
use sgt_workloads::{Contender, EngineKind, Measurement, Settings, WorkloadKind, compare, median};

use super::args;
use super::bomb::{self, BombArgs};
use super::failure::{Failure, note};
use super::output::Output;
use super::progress::Progress;
use super::results::{aborts_per_commit, draw, extremes, micros, verdict, verified_cell};
use super::table::{Table, grouped};
use super::workload::{ClientArgs, Conditions, Setup, WorkloadArgs};
use crate::plot::PlotFile;

const EXAMPLES: &str = "\
Examples:
  sgt run smallbank
  sgt run ycsb --theta 0.9 --writes 0.1 --work-us 2 --engine scheduler,2pl
  sgt run ycsb --theta 0.9 --plain --think-us 100 --threads 64 --engine store,2pl
  sgt run transfer --keys 100 --threads 1,2,8 --json
  sgt run tpcc --warehouses 2 --plot tpcc.svg
  sgt run counter --merge --think-us 100 --threads 64 --engine store
  sgt run counter --threads 2 --engine store --explain
  sgt run bomb --plot bomb.svg

Exit status: 0 if every engine kept the invariants, 1 if one did not, 2 for bad input.";

/// What `--help` has and `-h` leaves out.
const REFERENCE: &str = include_str!("help/run.txt");

/// Run a workload on real threads, compare the engines and verify the result
#[derive(Args)]
#[command(after_help = EXAMPLES, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(after_long_help = format!("{EXAMPLES}\n\n{REFERENCE}"))]
#[command(
    disable_help_subcommand = true,
    subcommand_value_name = "WORKLOAD",
    subcommand_help_heading = "Workloads with flags of their own"
)]
pub(crate) struct RunArgs {
    #[command(subcommand)]
    special: Option<Special>,

    #[command(flatten)]
    workload: Option<WorkloadArgs>,

    #[command(flatten)]
    clients: ClientArgs,

    /// The numbers of threads, each up to 1024 [default: 1, and one for each core]
    #[arg(long, value_name = "1,2,8", value_delimiter = ',', value_parser = args::threads)]
    threads: Vec<usize>,

    /// How long to measure each engine with each number of threads
    /// [default: 0.5; with --think-us 6]
    #[arg(long, value_name = "S", value_parser = args::seconds)]
    seconds: Option<Duration>,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// After the table, print the keys that cost each of sgt's engines most, over all its rounds
    #[arg(long, conflicts_with = "json")]
    explain: bool,

    /// Draw throughput, aborts and latency against threads
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Special {
    Bomb(BombArgs),
}

/// One line of `--json`.
#[derive(Serialize)]
struct Line {
    workload: &'static str,
    engine: &'static str,
    threads: usize,
    commits_per_sec: f64,
    commits_per_sec_min: f64,
    commits_per_sec_max: f64,
    #[serde(skip)]
    rounds: usize,
    aborts_per_commit: f64,
    p50_us: f64,
    p99_us: f64,
    max_us: f64,
    #[serde(flatten)]
    reader: Option<Reader>,
    verified: bool,
    work_us: f64,
    think_us: f64,
    plain: bool,
    merge: bool,
    #[serde(flatten)]
    conditions: Conditions,
}

#[derive(Default, Serialize)]
struct Reader {
    scans_per_sec: f64,
    reader_aborts: u64,
}

impl Line {
    fn new(setup: &Setup, engine: EngineKind, measured: &Measurement) -> Self {
        let (slowest, fastest) = extremes(&measured.rates);
        let reader = measured.scans.as_ref().map(|scans| Reader {
            scans_per_sec: median(&scans.rates),
            reader_aborts: scans.aborts,
        });
        let settings = setup.workload.settings();
        let long_reader = setup.workload.kind() == WorkloadKind::LongReader;
        Self {
            workload: setup.name(),
            engine: engine.name(),
            threads: measured.threads,
            commits_per_sec: median(&measured.rates),
            commits_per_sec_min: slowest,
            commits_per_sec_max: fastest,
            rounds: measured.rates.len(),
            aborts_per_commit: aborts_per_commit(measured.aborts, measured.commits),
            p50_us: micros(measured.p50),
            p99_us: micros(measured.p99),
            max_us: micros(measured.max),
            reader: long_reader.then(|| reader.unwrap_or_default()),
            verified: measured.violation.is_none(),
            work_us: micros(settings.work),
            think_us: micros(settings.think),
            plain: settings.plain,
            merge: settings.merge && engine.merges(),
            conditions: setup.conditions(engine),
        }
    }

    /// Each panel's title and value.
    fn panels(&self) -> Vec<(&'static str, f64)> {
        let mut panels = vec![
            ("commits a second", self.commits_per_sec),
            ("aborts a commit", self.aborts_per_commit),
            ("p99 latency, µs", self.p99_us),
        ];
        if let Some(reader) = self.reader.as_ref().filter(|_| self.threads > 1) {
            panels.push(("scans a second", reader.scans_per_sec));
        }
        panels
    }

    /// Each column's heading and cell.
    fn columns(&self) -> Vec<(&'static str, String)> {
        let range = self.commits_per_sec_max - self.commits_per_sec_min;
        let spread = 50.0 * range / self.commits_per_sec.max(f64::MIN_POSITIVE);
        let spread = match self.rounds {
            1 => "-".to_owned(),
            _ => format!("{spread:.0}%"),
        };
        let mut columns = vec![
            ("engine", self.engine.to_owned()),
            ("threads", self.threads.to_string()),
            ("commits/s", grouped(self.commits_per_sec)),
            ("±", spread),
            ("aborts/commit", format!("{:.4}", self.aborts_per_commit)),
            ("p50 µs", format!("{:.2}", self.p50_us)),
            ("p99 µs", format!("{:.2}", self.p99_us)),
            ("max µs", grouped(self.max_us.ceil())),
        ];
        if let Some(reader) = &self.reader {
            columns.push(("scans/s", grouped(reader.scans_per_sec)));
            columns.push(("reader aborts", grouped(reader.reader_aborts as f64)));
        }
        columns.push(("verified", verified_cell(self.verified)));
        columns
    }
}

pub(crate) fn execute(flags: RunArgs) -> Result<ExitCode, Failure> {
    let workload = match (flags.special, flags.workload) {
        (Some(Special::Bomb(flags)), _) => return bomb::execute(&flags),
        (None, workload) => workload.ok_or_else(|| Failure::new("name a workload"))?,
    };
    let plot = flags.plot.as_deref().map(PlotFile::reserve).transpose()?;
    let setup = workload.prepare(&flags.clients)?;
    let threads = match flags.threads.is_empty() {
        true => default_threads(setup.workload.kind()),
        false => args::distinct(&flags.threads),
    };

    let time = flags
        .seconds
        .unwrap_or_else(|| default_time(setup.workload.settings()));

    let progress = Progress::new(100);
    progress.show(0, format!("loading {}", setup.name()));
    let mut contenders = setup.workload.load(&setup.engines, setup.tuning())?;
    let mut show = |done: f64, engine: &str, threads: usize| {
        progress.show((done * 100.0) as usize, format!("{engine} × {threads}"));
    };
    let measurements = compare(&mut contenders, &threads, time, &mut show)?;
    drop(progress);

    let results = || setup.engines.iter().copied().cycle().zip(&measurements);
    let line = |(engine, measured)| Line::new(&setup, engine, measured);
    let lines: Vec<Line> = results().map(line).collect();
    let mut output = Output::stdout();
    if flags.json {
        lines.iter().try_for_each(|line| output.json(line))?;
    } else {
        let table = Table::of(lines.iter().map(Line::columns));
        output.line(format_args!("{}\n\n{table}", setup.title()))?;
    }
    if flags.explain {
        explain(&mut output, &setup.engines, &contenders)?;
    }
    if let Some(file) = plot {
        let values = lines.iter().map(|l| (l.engine, l.threads, l.panels()));
        draw(&file, &setup.title(), "threads", values)?;
    }
    Ok(verdict(
        results().map(|(engine, measured)| (engine, &measured.violation)),
    ))
}

fn explain(
    output: &mut Output,
    engines: &[EngineKind],
    contenders: &[Contender],
) -> Result<(), Failure> {
    let reports = engines
        .iter()
        .zip(contenders.iter().map(Contender::contention));
    let reports =
        Vec::from_iter(reports.filter_map(|(engine, report)| Some((engine.name(), report?))));
    if reports.is_empty() {
        note("warning: --explain has no effect: only scheduler, store and stm keep a report");
    }
    (reports.iter()).try_for_each(|(engine, report)| {
        output.line(format_args!("\nContention in {engine}:\n\n{report}"))
    })
}

fn default_time(settings: &Settings) -> Duration {
    match settings.think.is_zero() {
        true => Duration::from_millis(500),
        // Three of the long rounds that thinking clients need.
        false => Duration::from_secs(6),
    }
}

fn default_threads(workload: WorkloadKind) -> Vec<usize> {
    // The long reader needs a thread beside the writer's, even on one core.
    let least = if workload == WorkloadKind::LongReader {
        2
    } else {
        1
    };
    args::distinct(&[1, args::cores().max(least)])
}
