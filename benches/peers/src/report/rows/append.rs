//! Filling one map in a process of its own, where it can reuse no memory that another has freed.

use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, mem};

use clap::{Args, ValueEnum};

use super::maps::{Kind, content};
use crate::cli::failure::Failure;
use crate::cli::output::Output;
use crate::machine::resident_bytes;

/// The rows between two readings of the clock.
pub const STRETCH: usize = 10_000;

/// Append rows to one map, and print what that cost. `report` runs this for itself
#[derive(Args)]
pub struct AppendArgs {
    pub(super) kind: Kind,
    /// How many stretches of 10,000 rows to append
    pub(super) stretches: usize,
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) rows_a_commit: u16,
    /// Scan the map first, so that it keeps its keys in order
    #[arg(long)]
    pub(super) scanned: bool,
}

pub struct Appended {
    /// The seconds that each stretch took.
    pub seconds: Vec<f64>,
    /// The growth in resident memory.
    pub bytes: f64,
}

impl AppendArgs {
    /// Has a new process do the work, and waits for it.
    pub(super) fn measure(&self) -> Result<Appended, Failure> {
        let kind = self.kind.to_possible_value().expect("no kind is skipped");
        let output = Command::new(env::current_exe()?)
            .args(["append", kind.get_name()])
            .args([self.stretches.to_string(), self.rows_a_commit.to_string()])
            .args(self.scanned.then_some("--scanned"))
            .stderr(Stdio::inherit())
            .output()?;
        if !output.status.success() {
            let (title, status) = (self.kind.title(), output.status);
            return Err(Failure::new(format_args!(
                "appending to {title} ended with {status}"
            )));
        }
        let (seconds, bytes) = serde_json::from_slice(&output.stdout)?;
        Ok(Appended { seconds, bytes })
    }
}

/// The new process's side of [`AppendArgs::measure`].
pub fn serve(flags: &AppendArgs) -> Result<(), Failure> {
    let stretch =
        |nth: usize| Vec::from_iter((nth * STRETCH..).take(STRETCH).map(|row| row as u64));
    let (mut seconds, before) = (Vec::new(), resident_bytes()?);
    let mut map = flags.kind.open(flags.scanned)?;
    for rows in (0..flags.stretches).map(stretch) {
        let start = Instant::now();
        (rows.chunks(flags.rows_a_commit.into())).try_for_each(|rows| map.put(rows, 1))?;
        seconds.push(start.elapsed().as_secs_f64());
    }
    let bytes = resident_bytes()? - before;
    // Reading every row back would take about as long again, so this reads a sample.
    for row in (0..(flags.stretches * STRETCH) as u64).step_by(101) {
        if map.get(&[row])? != content(row, 1) {
            return Err(Failure::new(format_args!("row {row} is lost")));
        }
    }
    // Ending the process frees the rows far sooner than dropping them does.
    mem::forget(map);
    Output::stdout().line(serde_json::to_string(&(seconds, bytes))?)?;
    Ok(())
}
