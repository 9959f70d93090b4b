//! `sgt inspect`: what a durable database's file holds.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::Serialize;
use sgt_durable::Error;
use sgt_durable::inspect::{Inspector, Summary, Untyped};

use super::failure::{Failure, one_line};
use super::output::Output;
use super::table::{Table, grouped};

const EXAMPLES: &str = "\
Examples:
  sgt inspect shop.sgt
  sgt inspect shop.sgt --dump orders    Print each row as {\"key\": …, \"value\": …}

It changes no byte, and needs none of the program's types. A file that is open for
writing cannot be read, so inspect a backup of it.

A table's bytes are those of its keys and values. Rows are dumped in the order of
their keys' bytes. A map whose keys JSON cannot have is a list of pairs, a float that
is not finite is a string, and a Some that would look like None is {\"Some\": …}.

Exit status: 0 if every page is sound, 1 if the file is damaged, 2 for any other failure.";

/// Check a database file, and list its tables or print one's rows
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct InspectArgs {
    /// The file of an `sgt::durable::Database`
    file: PathBuf,
    /// Print this table's rows, one JSON object a line
    #[arg(long, value_name = "TABLE")]
    dump: Option<String>,
    /// Print the summary as one JSON object
    #[arg(long, conflicts_with = "dump")]
    json: bool,
}

#[derive(Serialize)]
struct Row<'r> {
    key: Untyped<'r>,
    value: Untyped<'r>,
}

pub(crate) fn execute(args: &InspectArgs) -> Result<ExitCode, Failure> {
    let (inspector, mut output) = (Inspector::open(&args.file), Output::stdout());
    let outcome = inspector.and_then(|inspector| match &args.dump {
        Some(table) => dump(&inspector, table, &mut output),
        None => Ok(show(args, &inspector.summary()?, &mut output)),
    });
    match outcome {
        Ok(written) => written.map(|()| ExitCode::SUCCESS),
        Err(Error::Damaged { reason, .. }) => {
            match (args.json, &args.dump) {
                (true, _) => {
                    output.json(&serde_json::json!({ "sound": false, "damage": reason }))?
                }
                (_, None) => output.line(format_args!("Check: failed: {}", one_line(&reason)))?,
                // Standard output has only rows.
                (_, Some(_)) => {
                    _ = Failure::new(format_args!("the file is damaged: {reason}")).report()
                }
            }
            Ok(ExitCode::from(1))
        }
        Err(error) => Err(refusal(&args.file, &error)),
    }
}

fn refusal(path: &Path, error: &Error) -> Failure {
    match error {
        // It names the path itself.
        Error::Io(_) => Failure::new(error),
        Error::InUse => Failure::new(format_args!(
            "{}: {error}; inspect a backup of it",
            path.display()
        )),
        _ => Failure::new(format_args!("{}: {error}", path.display())),
    }
}

/// The outer error is the file's, and the inner one the output's.
fn dump(
    inspector: &Inspector,
    table: &str,
    output: &mut Output,
) -> Result<Result<(), Failure>, Error> {
    let mut unreadable = None;
    let written = output.write(|out| {
        let dumped = inspector.dump(table, |key, value| {
            serde_json::to_writer(&mut *out, &Row { key, value })?;
            writeln!(out)
        });
        dumped.unwrap_or_else(|error| {
            unreadable = Some(error);
            Ok(())
        })
    });
    unreadable.map_or(Ok(written), Err)
}

fn show(args: &InspectArgs, summary: &Summary, output: &mut Output) -> Result<(), Failure> {
    let file_bytes = fs::metadata(&args.file)?.len();
    if args.json {
        let tables = summary.tables.iter().map(|table| {
            serde_json::json!({
                "name": table.name, "version": table.version, "rows": table.rows, "bytes": table.bytes,
            })
        });
        return output.json(&serde_json::json!({
            "format": summary.format,
            "bytes": file_bytes,
            "journal_batches": summary.journal_batches,
            "journal_bytes": summary.journal_bytes,
            "sound": true,
            "tables": Vec::from_iter(tables),
        }));
    }
    let count = |number: u64| grouped(number as f64);
    output.line(format_args!("Format: {}", summary.format))?;
    output.line(format_args!("Size: {} bytes", count(file_bytes)))?;
    output.line(match summary.journal_batches {
        0 => "Journal: empty".to_owned(),
        batches => format!(
            "Journal: {} batches in {} bytes, whose rows are counted below",
            count(batches),
            count(summary.journal_bytes)
        ),
    })?;
    output.line("Check: passed\n")?;
    let mut table = Table::new(["table", "version", "rows", "bytes"]);
    for row in &summary.tables {
        let version = row.version.to_string();
        table.row([
            one_line(&row.name),
            version,
            count(row.rows),
            count(row.bytes),
        ]);
    }
    output.line(table)
}
