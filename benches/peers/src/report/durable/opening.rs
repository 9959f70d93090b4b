//! Opening a large table, beside redb's scan of the same file and a bulk load of the same rows.

use std::env;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use sgt_durable::Database;
use sgt_scheduler::Store;
use sgt_workloads::median;

use super::engines::Fault;
use crate::cli::failure::Failure;
use crate::cli::output::Output;
use crate::cli::table::grouped;
use crate::machine::resident_bytes;
use crate::report::markdown::{figure, grid};
use crate::report::scratch::scratch;
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

const ROUNDS: usize = 5;

fn row(key: u64) -> (u64, String) {
    (key, format!("{key:032}"))
}

/// What `work` makes is dropped off the clock.
fn millis<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<f64, Fault> {
    let start = Instant::now();
    let _made = black_box(work()?);
    Ok(start.elapsed().as_secs_f64() * 1e3)
}

fn open(path: &Path, rows: u64) -> Result<Database, Fault> {
    let db = Database::open(path)?;
    db.table::<u64, String>("rows")?;
    (db.tracked_keys() as u64 == rows)
        .then_some(db)
        .ok_or("rows are missing".into())
}

fn scan(path: &Path) -> Result<redb::Database, Fault> {
    let db = redb::Database::open(path)?;
    let table = db
        .begin_read()?
        .open_table(TableDefinition::<&[u8], &[u8]>::new("sgt/rows"))?;
    for row in table.iter()? {
        let (key, value) = row?;
        black_box((key.value(), value.value()));
    }
    Ok(db)
}

/// Open a table in a new process, and print the memory that this takes
#[derive(clap::Args)]
pub struct OpenArgs {
    path: PathBuf,
    rows: u64,
}

/// The new process's side of [`resident_growth`].
pub fn serve(flags: &OpenArgs) -> Result<(), Failure> {
    let before = resident_bytes()?;
    let _db = open(&flags.path, flags.rows).map_err(Failure::new)?;
    Output::stdout().line(resident_bytes()? - before)
}

/// This process's allocator has memory to spare, so a new one is measured.
fn resident_growth(path: &Path, rows: u64) -> Result<f64, Fault> {
    let mut command = Command::new(env::current_exe()?);
    let output = command
        .arg("open")
        .arg(path)
        .arg(rows.to_string())
        .output()?;
    Ok(str::from_utf8(&output.stdout)?.trim().parse()?)
}

pub fn measure(context: &Context) -> Result<Findings, Fault> {
    let (folder, rows) = (scratch()?, if context.quick { 100_000 } else { 1_000_000 });
    let path = folder.path().join("db");
    let db = Database::open(&path)?;
    let table = db.table("rows")?;
    db.run(|txn| {
        (0..rows)
            .map(row)
            .try_for_each(|(key, value)| table.put(txn, key, value))
    })?;
    drop(db);
    let mut times: [Vec<f64>; 3] = Default::default();
    for _ in 0..ROUNDS {
        times[0].push(millis(|| open(&path, rows))?);
        times[1].push(millis(|| scan(&path))?);
        let entries = Vec::from_iter((0..rows).map(row));
        times[2].push(millis(|| Ok(Store::from_iter(entries)))?);
    }
    let names = [
        "`open` and `table`",
        "redb opens and scans the file",
        "`collect` into a `Store`",
    ];
    let blocks = vec![
        format!(
            "{} rows, the median of {ROUNDS} rounds:",
            grouped(rows as f64)
        ),
        grid(
            "Reading them",
            (&[0, 1, 2], |&step| names[step].to_owned()),
            (&["Milliseconds"], |heading| (*heading).to_owned()),
            |&step, _| figure(median(&times[step])),
        ),
        format!(
            "The file has {} MB, and the open table takes {} MB of memory.",
            figure(path.metadata()?.len() as f64 / 1e6),
            figure(resident_growth(&path, rows)? / 1e6)
        ),
    ];
    let what = "Opening a million rows ÷ redb's scan of them";
    let targets = vec![AtMost(4.0).target(what, Ratio::of(&times[0], &times[1]))];
    Ok(Findings { blocks, targets })
}
