//! `sgt run bomb`: a long transaction beside short ones that are offered at a rate.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use serde::Serialize;
use sgt_workloads::bomb::{Engine, Measurement, Scale, measure};

use super::args;
use super::failure::{Failure, note};
use super::output::Output;
use super::progress::Progress;
use super::results::{aborts_per_commit, draw, micros, verified_cell};
use super::table::{Table, grouped};
use super::workload::Level;
use crate::plot::PlotFile;

const EXAMPLES: &str = "\
Examples:
  sgt run bomb
  sgt run bomb --rate 100,1000,10000 --engine store-serializable,mutex --plot bomb.svg

Exit status: 0 if every engine kept the invariants, 1 if one did not, 2 for bad input.";

/// What `--help` has and `-h` leaves out.
const REFERENCE: &str = include_str!("help/bomb.txt");

/// Cost a factory's products in one long transaction, beside short ones that come at a rate
#[derive(Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
#[command(after_long_help = format!("{EXAMPLES}\n\n{REFERENCE}"))]
pub(crate) struct BombArgs {
    /// The engines to compare. `store` has strict isolation, `store-priority` also gives the long
    /// transaction priority from the start, and `mutex` locks a BTreeMap [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(Engine::ALL, Engine::name))]
    engine: Vec<Engine>,

    /// Run the stores at this isolation level only. `store` then stands for the store at that
    /// level, and an engine that has the other level by name is an error [default: each at its own]
    #[arg(long, value_name = "LEVEL")]
    isolation: Option<Level>,

    /// Short transactions offered each second
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        default_value = "100,1000,10000"
    )]
    #[arg(value_parser = |text: &str| args::whole_number(text, 1..=1_000_000))]
    rate: Vec<usize>,

    /// How long to measure each engine at each rate
    #[arg(long, value_name = "S", default_value = "1", value_parser = args::seconds)]
    seconds: Duration,

    /// The number of factories
    #[arg(long, value_name = "N", default_value_t = Scale::default().factories as usize)]
    #[arg(value_parser = |text: &str| args::whole_number(text, Scale::COUNTS))]
    factories: usize,

    /// The products of each factory, for each of which the long transaction reads about 200 rows
    #[arg(long, value_name = "N", default_value_t = Scale::default().products as usize)]
    #[arg(value_parser = |text: &str| args::whole_number(text, Scale::COUNTS))]
    products: usize,

    /// The number of raw materials, at least 4
    #[arg(long, value_name = "N", default_value_t = Scale::default().raw_materials as usize)]
    #[arg(value_parser = |text: &str| args::whole_number(text, Scale::RAW_MATERIALS))]
    raw_materials: usize,

    /// The seed of every random input
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// Draw the long transaction's commits and the short ones' latency against the rate
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// One line of `--json`.
#[derive(Serialize)]
struct Line {
    workload: &'static str,
    engine: &'static str,
    rate: usize,
    long_commits_per_sec: f64,
    long_aborts_per_commit: f64,
    short_commits_per_sec: f64,
    short_aborts_per_commit: f64,
    p50_us: f64,
    p99_us: f64,
    verified: bool,
    factories: usize,
    products: usize,
    raw_materials: usize,
    seed: u64,
}

impl Line {
    fn new(flags: &BombArgs, engine: Engine, rate: usize, measured: &Measurement) -> Self {
        let per_second = |count: u64| count as f64 / flags.seconds.as_secs_f64();
        Self {
            workload: "bomb",
            engine: engine.name(),
            rate,
            long_commits_per_sec: per_second(measured.long_commits),
            long_aborts_per_commit: aborts_per_commit(measured.long_aborts, measured.long_commits),
            short_commits_per_sec: per_second(measured.short_commits),
            short_aborts_per_commit: aborts_per_commit(
                measured.short_aborts,
                measured.short_commits,
            ),
            p50_us: micros(measured.p50),
            p99_us: micros(measured.p99),
            verified: measured.violation.is_none(),
            factories: flags.factories,
            products: flags.products,
            raw_materials: flags.raw_materials,
            seed: flags.seed,
        }
    }

    fn columns(&self) -> Vec<(&'static str, String)> {
        vec![
            ("engine", self.engine.to_owned()),
            ("offered/s", grouped(self.rate as f64)),
            ("short/s", grouped(self.short_commits_per_sec)),
            ("p50 µs", grouped(self.p50_us)),
            ("p99 µs", grouped(self.p99_us)),
            ("long/s", grouped(self.long_commits_per_sec)),
            (
                "long aborts/commit",
                format!("{:.2}", self.long_aborts_per_commit),
            ),
            ("verified", verified_cell(self.verified)),
        ]
    }

    fn panels(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("long commits a second", self.long_commits_per_sec),
            ("short p99 latency, µs", self.p99_us),
        ]
    }
}

impl BombArgs {
    fn engines(&self) -> Result<Vec<Engine>, Failure> {
        let at_level = |&engine: &Engine| match self.isolation {
            Some(level) => engine.at_isolation(level.into()),
            None => Some(engine),
        };
        if let Some(engine) = self.engine.iter().find(|engine| at_level(engine).is_none()) {
            let name = engine.name();
            return Err(Failure::new(format_args!(
                "{name} does not run at that --isolation"
            )));
        }
        if self.isolation.is_some() && self.engine == [Engine::Mutex] {
            note("warning: --isolation has no effect on mutex");
        }
        let named = if self.engine.is_empty() {
            Engine::ALL
        } else {
            &self.engine
        };
        Ok(args::distinct(&Vec::from_iter(
            named.iter().filter_map(at_level),
        )))
    }

    fn scale(&self) -> Scale {
        let mut scale = Scale::default();
        scale.factories = self.factories as u64;
        scale.products = self.products as u64;
        scale.raw_materials = self.raw_materials as u64;
        scale
    }
}

pub(crate) fn execute(flags: &BombArgs) -> Result<ExitCode, Failure> {
    let (engines, rates) = (flags.engines()?, args::distinct(&flags.rate));
    let plot = flags.plot.as_deref().map(PlotFile::reserve).transpose()?;
    let (progress, mut lines) = (Progress::new(engines.len() * rates.len()), Vec::new());
    for &rate in &rates {
        for &engine in &engines {
            progress.step(format!("{} at {rate} a second", engine.name()));
            let open = |rows| engine.open(rows);
            let measured = measure(open, flags.scale(), rate as u32, flags.seconds, flags.seed)?;
            if let Some(violation) = &measured.violation {
                let name = engine.name();
                progress.suspend(|| {
                    note(format_args!(
                        "error: engine {name} broke an invariant: {violation}"
                    ))
                });
            }
            lines.push(Line::new(flags, engine, rate, &measured));
        }
    }
    drop(progress);

    let title = format!(
        "bomb: {} factories of {} products",
        flags.factories, flags.products
    );
    let mut output = Output::stdout();
    if flags.json {
        lines.iter().try_for_each(|line| output.json(line))?;
    } else {
        let table = Table::of(lines.iter().map(Line::columns));
        output.line(format_args!("{title}\n\n{table}"))?;
    }
    if let Some(file) = plot {
        let values = lines
            .iter()
            .map(|line| (line.engine, line.rate, line.panels()));
        draw(&file, &title, "short transactions offered a second", values)?;
    }
    Ok(ExitCode::from(u8::from(
        lines.iter().any(|line| !line.verified),
    )))
}
