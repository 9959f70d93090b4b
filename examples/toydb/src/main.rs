//! A small durable database on `sgt::Scheduler`. Read `db.rs` first: it is the whole embedding.

#![forbid(unsafe_code)]

mod bank;
mod command;
mod db;
mod error;
mod shell;
mod wal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand, value_parser};

use error::Failure;

/// A toy database. Without a command it starts a shell, in which `help` lists what to type.
#[derive(Parser)]
struct Cli {
    /// The folder that holds the log; it is made if need be
    folder: PathBuf,
    #[command(subcommand)]
    workload: Option<Workload>,
}

#[derive(Subcommand)]
enum Workload {
    /// Move money among ten accounts on several threads, and print each acknowledged commit
    Bank {
        /// How many threads
        #[arg(long, default_value_t = 4, value_parser = value_parser!(u8).range(1..))]
        tellers: u8,
        /// How many transfers each makes
        #[arg(long, default_value_t = 100)]
        transfers: u64,
    },
}

fn run(Cli { folder, workload }: Cli) -> Result<bool, Failure> {
    let (db, torn) = db::Db::open(&folder)
        .map_err(|error| format!("cannot open {}: {error}", folder.display()))?;
    if let Some(wal::Torn { length, kept_in }) = torn {
        let kept_in = kept_in.display();
        writeln!(
            io::stderr(),
            "cut a torn tail of {length} bytes off the log, and kept it in {kept_in}"
        )?;
    }
    match workload {
        None => Ok(shell::run(&db)?),
        Some(Workload::Bank { tellers, transfers }) => {
            bank::run(&db, tellers, transfers).map(|()| true)
        }
    }
}

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
    }
}
