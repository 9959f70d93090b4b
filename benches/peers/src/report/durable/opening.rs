//! Opening a large table, beside redb's scan of the same file and a bulk load of the same rows.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use sgt_durable::Database;
use sgt_scheduler::Store;
use sgt_workloads::median;

use super::engines::Fault;
use crate::cli::table::grouped;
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
    ];
    let allowed = Vec::from_iter(
        times[1]
            .iter()
            .zip(&times[2])
            .map(|(scan, load)| 2.0 * scan + load),
    );
    let what = "Opening a million rows ÷ (2 scans by redb + a bulk load)";
    let targets = vec![AtMost(1.0).target(what, Ratio::of(&times[0], &allowed))];
    Ok(Findings { blocks, targets })
}
