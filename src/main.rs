//! The `sgt` command.

#![forbid(unsafe_code)]

use clap::Parser;

/// Serialization graph testing: workloads, graph benchmarks and a schedule checker.
#[derive(Parser)]
#[command(version, arg_required_else_help = true)]
struct Cli {}

fn main() {
    Cli::parse();
}
