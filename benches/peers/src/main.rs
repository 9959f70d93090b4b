//! Measures sgt beside other libraries, and writes the figures of `docs/benchmarks.md`.

mod cases;
mod engines;
mod machine;
mod report;

// The `sgt` command's plumbing and plots, shared as source because a binary exports nothing.
#[allow(dead_code)]
#[path = "../../../src/cli"]
mod cli {
    pub(crate) mod args;
    pub(crate) mod failure;
    pub(crate) mod output;
    pub(crate) mod progress;
    pub(crate) mod table;
}
#[path = "../../../src/plot/mod.rs"]
mod plot;

use std::process::ExitCode;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser};
use sgt_workloads::median;

use cases::{CLIENTS, CLIENTS_TIME, Case};
use cli::args;
use cli::failure::Failure;
use cli::output::Output;
use cli::table::{Table, grouped};
use report::{Ratio, slashed};

const EXAMPLES: &str = "\
Examples:
  sgt-peers compare ycsb-0 --engine store,txn-db,surrealmx
  sgt-peers compare clients-0.9 --engine stm,fast-stm
  sgt-peers report --section scaling --print
  sgt-peers report";

/// Measure sgt beside other libraries
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
enum Command {
    Compare(CompareArgs),
    Report(report::ReportArgs),
    #[command(hide = true)]
    Append(report::AppendArgs),
    #[command(hide = true)]
    Open(report::OpenArgs),
}

/// Measure a few engines on a few cases, and print how the first compares with each
#[derive(Args)]
struct CompareArgs {
    /// The workloads
    #[arg(required = true, value_delimiter = ',', value_parser = args::named(Case::ALL, Case::name))]
    cases: Vec<Case>,

    /// The engines. Ours read and write plainly, unless their names say otherwise [default: store,
    /// stm and every peer]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(engines::names()))]
    engine: Vec<String>,

    /// The numbers of threads [default: 2; for the clients cases 64]
    #[arg(long, value_name = "1,2,8", value_delimiter = ',')]
    #[arg(value_parser = args::threads)]
    threads: Vec<usize>,

    /// How long to measure each engine with each number of threads
    /// [default: 0.7; for the clients cases 6]
    #[arg(long, value_name = "S", value_parser = args::seconds)]
    seconds: Option<Duration>,
}

fn compare(flags: &CompareArgs) -> Result<(), Failure> {
    let named: Vec<&str> = flags.engine.iter().map(String::as_str).collect();
    let engines = args::distinct(if named.is_empty() {
        &engines::FIELD
    } else {
        &named
    });
    let mut output = Output::stdout();
    for case in &flags.cases {
        let (threads, time) = match case.thinks() {
            true => (CLIENTS, CLIENTS_TIME),
            false => (2, Duration::from_millis(700)),
        };
        let threads = match flags.threads.is_empty() {
            true => vec![threads],
            false => args::distinct(&flags.threads),
        };
        let results = case.measure(&engines, &threads, flags.seconds.unwrap_or(time))?;
        let rows = results.all.iter().map(|measured| {
            let first = results.get(engines[0], measured.threads);
            let aborts = measured.aborts as f64 / measured.commits.max(1) as f64;
            let by_state = match measured.threads {
                2 => results.lead_by_state(engines[0], &measured.engine),
                _ => [None; 2],
            };
            let mut columns = vec![
                ("engine", measured.engine.clone()),
                ("threads", measured.threads.to_string()),
                ("commits/s", grouped(median(&measured.rates))),
                (
                    "first ÷ this",
                    Ratio::of(&first.rates, &measured.rates).to_string(),
                ),
                (
                    "near / far",
                    slashed(by_state.map(|ratio| ratio.map_or(f64::NAN, |ratio| ratio.value))),
                ),
                ("aborts/commit", format!("{aborts:.4}")),
                ("p99 µs", format!("{:.2}", measured.p99.as_secs_f64() * 1e6)),
                ("max µs", grouped(measured.max.as_secs_f64() * 1e6)),
            ];
            if *case == Case::LONG_READER {
                let scans = measured.scans.clone().unwrap_or_default();
                columns.push(("scans/s", grouped(median(&scans.rates))));
                columns.push(("reader aborts", grouped(scans.aborts as f64)));
            }
            columns
        });
        let latency = machine::describe_latency(&results.latencies());
        output.line(format_args!(
            "{}; {latency}\n{}\n",
            case.title,
            Table::of(rows)
        ))?;
    }
    Ok(())
}

fn main() -> ExitCode {
    let outcome = args::parse().and_then(|command| match command {
        Command::Compare(flags) => compare(&flags),
        Command::Report(flags) => report::execute(&flags),
        Command::Append(flags) => report::append(&flags),
        Command::Open(flags) => report::open(&flags),
    });
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
