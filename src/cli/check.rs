//! `sgt check`: the flags, the input and the exit status. The crate `sgt-check` does the rest.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use sgt_check::{Checker, Choice, Notation};

use super::failure::{Failure, note};
use super::output::Output;

const EXAMPLES: &str = "\
Examples:
  sgt check --schedule 'r1(x) r2(x) w1(x) w2(x) c1 c2'
  sgt check --schedule 'T1: R(A), T2: W(A), T2: Commit, T1: W(A)' --json
  sgt check exercises.txt --all         Judge each labelled schedule in a file, in full
  sgt check table.csv --dot | dot -Tsvg > graph.svg

A table has a column for each transaction, under headings T1, T2 and so on.
The input may hold up to 64 MiB, 5,000,000 operations and 100,000 schedules.

Exit status: 0 if every schedule is serializable, 1 if not, 2 for bad input.";

/// What `--help` has and `-h` leaves out.
const REFERENCE: &str = include_str!("help/check.txt");

/// Explain a schedule: is it serializable and recoverable, and what does the scheduler do with it?
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(after_long_help = format!("{EXAMPLES}\n\n{REFERENCE}"))]
pub(crate) struct CheckArgs {
    /// A file of schedules, or - for standard input (the default)
    file: Option<PathBuf>,
    /// The schedule itself, in place of a file
    #[arg(long, value_name = "TEXT", conflicts_with = "file")]
    schedule: Option<String>,
    /// Print one JSON object a line, for each schedule
    #[arg(long)]
    json: bool,
    /// Print each precedence graph as Graphviz DOT
    #[arg(long, conflicts_with = "json")]
    dot: bool,
    /// Also list every edge and serial order, and decide view serializability
    #[arg(long, conflicts_with = "dot")]
    all: bool,
    /// Whether x0 and x2 are versions of x, and not different items
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    versions: Whether,
    /// Whether a shared lock counts as a read, and any other as a write
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    locks: Whether,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Whether {
    Auto,
    Yes,
    No,
}

impl From<Whether> for Choice {
    fn from(whether: Whether) -> Self {
        match whether {
            Whether::Auto => Self::Auto,
            Whether::Yes => Self::Yes,
            Whether::No => Self::No,
        }
    }
}

impl CheckArgs {
    /// The name of the input, for messages, and its bytes.
    fn read(&self) -> Result<(String, Vec<u8>), Failure> {
        let (source, bytes) = match (&self.schedule, &self.file) {
            (Some(text), _) => ("--schedule".into(), Ok(text.clone().into_bytes())),
            (_, Some(path)) if path.as_os_str() != "-" => {
                (path.display().to_string(), sgt_check::read_file(path))
            }
            (_, None) if io::stdin().is_terminal() => {
                return Err(Failure::new(
                    "give a file, - for standard input, or a schedule: --schedule 'r1(x) w2(x) w1(x)'",
                ));
            }
            _ => ("standard input".into(), sgt_check::read_stream(io::stdin())),
        };
        let bytes = bytes.map_err(|error| {
            let is_schedule = self.file.as_ref().is_some_and(|path| !path.exists())
                && sgt_check::resembles_schedule(&source);
            let hint = if is_schedule {
                "; if that is a schedule, put --schedule before it"
            } else {
                ""
            };
            Failure::new(format_args!("cannot read {source}: {error}{hint}"))
        })?;
        Ok((source, bytes))
    }
}

pub(crate) fn execute(args: &CheckArgs) -> Result<ExitCode, Failure> {
    let (source, bytes) = args.read()?;
    let notation = Notation {
        versions: args.versions.into(),
        locks: args.locks.into(),
    };
    let schedules =
        (notation.parse(bytes)).map_err(|error| Failure::new(format_args!("{source}: {error}")))?;

    let mut output = Output::stdout();
    let mut checker = Checker::new();
    let mut all_serializable = true;
    for (index, schedule) in schedules.iter().enumerate() {
        for warning in schedule.warnings() {
            note(format_args!("warning: {warning}"));
        }
        let mut judgement = checker.judge(schedule);
        all_serializable &= judgement.is_serializable();
        if output.is_closed() {
            // Only the exit status is still of use.
        } else if args.dot {
            output.write(|out| judgement.write_dot(out, index, schedules.len()))?;
        } else if args.json {
            output.write(|out| judgement.write_json(out))?;
        } else {
            if index > 0 {
                output.line("")?;
            }
            output.write(|out| judgement.write_verdicts(out))?;
            if args.all {
                output.write(|out| judgement.write_details(out))?;
            }
            output.write(|out| judgement.write_replay(out))?;
        }
    }
    Ok(ExitCode::from(u8::from(!all_serializable)))
}
