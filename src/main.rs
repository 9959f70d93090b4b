//! The `sgt` command.

#![forbid(unsafe_code)]

mod cli;
mod plot;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use cli::failure::Failure;

const EXAMPLES: &str = "\
Examples:
  sgt run smallbank                     Compare the engines on all cores
  sgt simulate ycsb --clients 8,128     Predict conflicts among many clients
  sgt graph --mix contains              Compare the concurrent graphs
  sgt check --schedule 'r1(x) w2(x) w1(x)'
                                        Explain a schedule
  sgt inspect shop.sgt                  Check a database file, and list its tables";

/// Serialization graph testing: workloads, graph benchmarks, a schedule checker and a file
/// inspector.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(cli::run::RunArgs),
    Simulate(cli::simulate::SimulateArgs),
    Graph(cli::graph::GraphArgs),
    Check(cli::check::CheckArgs),
    Inspect(cli::inspect::InspectArgs),
}

fn execute(cli: Cli) -> Result<ExitCode, Failure> {
    match cli.command {
        Command::Check(flags) => cli::check::execute(&flags),
        Command::Graph(flags) => cli::graph::execute(&flags),
        Command::Inspect(flags) => cli::inspect::execute(&flags),
        Command::Run(flags) => cli::run::execute(flags),
        Command::Simulate(flags) => cli::simulate::execute(flags),
    }
}

fn main() -> ExitCode {
    cli::args::parse()
        .and_then(execute)
        .unwrap_or_else(Failure::report)
}
