//! `sgt check`: reads schedules, judges them, and replays them through the scheduler.

mod analysis;
mod input;
mod parse;
mod replay;
mod report;
mod rivals;
mod schedule;
#[cfg(test)]
mod testing;
mod versions;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::failure::{Failure, note};
use crate::cli::output::Output;
use analysis::Effort;
use replay::Replayer;
use schedule::{Choice, Remark, Schedule};

const EXAMPLES: &str = "\
Examples:
  sgt check --schedule 'r1(x) r2(x) w1(x) w2(x) c1 c2'
  sgt check --schedule 'T1: R(A), T2: W(A), T2: Commit, T1: W(A)' --json
  sgt check exercises.txt --all         Judge each labelled schedule in a file, in full
  sgt check table.csv --dot | dot -Tsvg > graph.svg

A table has a column for each transaction, under headings T1, T2 and so on.
The input may hold up to 64 MiB, 5,000,000 operations and 100,000 schedules.

Exit status: 0 if every schedule is serializable, 1 if not, 2 for bad input.";

/// Explain a schedule: is it serializable and recoverable, and what does the scheduler do with it?
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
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
    versions: Choice,
    /// Whether a shared lock counts as a read, and any other as a write
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    locks: Choice,
}

impl Args {
    /// The name of the input, for messages, and its bytes.
    fn read(&self) -> Result<(String, Vec<u8>), Failure> {
        let (source, bytes) = match (&self.schedule, &self.file) {
            (Some(text), _) => ("--schedule".into(), Ok(text.clone().into_bytes())),
            (_, Some(path)) if path.as_os_str() != "-" => {
                (path.display().to_string(), input::read_file(path))
            }
            (_, None) if io::stdin().is_terminal() => {
                return Err(Failure::new(
                    "give a file, - for standard input, or a schedule: --schedule 'r1(x) w2(x) w1(x)'",
                ));
            }
            _ => ("standard input".into(), input::read_stream(io::stdin())),
        };
        let bytes = bytes.map_err(|error| {
            let is_schedule = self.file.as_ref().is_some_and(|path| !path.exists())
                && parse::resembles_schedule(&source);
            let hint = if is_schedule {
                "; if that is a schedule, put --schedule before it"
            } else {
                ""
            };
            Failure::new(format_args!("cannot read {source}: {error}{hint}"))
        })?;
        Ok((source, bytes))
    }

    fn schedules(&self, bytes: Vec<u8>) -> Result<Vec<Schedule>, Remark> {
        let text = input::decode(&bytes)?;
        drop(bytes);
        let schedules = parse::parse(&text, self.locks)?;
        drop(text);
        rivals::settle(schedules, self.versions)
    }
}

pub(crate) fn execute(args: &Args) -> Result<ExitCode, Failure> {
    let (source, bytes) = args.read()?;
    let schedules =
        (args.schedules(bytes)).map_err(|error| Failure::new(format_args!("{source}: {error}")))?;

    let mut output = Output::stdout();
    let mut effort = Effort::new();
    let mut replayer = Replayer::new();
    let mut all_serializable = true;
    for (index, schedule) in schedules.iter().enumerate() {
        for warning in &schedule.warnings {
            note(format_args!("warning: {warning}"));
        }
        let analysis = analysis::analyse(schedule, &mut effort);
        all_serializable &= analysis.order.is_ok();
        if output.is_closed() {
            // Only the exit status is still of use.
        } else if args.dot {
            output.write(|out| report::dot(out, schedule, &analysis, (index, schedules.len())))?;
        } else if args.json {
            output.json(&report::json(
                schedule,
                &analysis,
                &analysis.details(schedule, &mut effort),
                &replayer.replay(schedule),
            ))?;
        } else {
            if index > 0 {
                output.line("")?;
            }
            output.write(|out| report::verdicts(out, schedule, &analysis))?;
            if args.all {
                let details = analysis.details(schedule, &mut effort);
                output.write(|out| report::details(out, schedule, &details))?;
            }
            output.write(|out| report::steps(out, schedule, &replayer.replay(schedule)))?;
        }
    }
    Ok(ExitCode::from(u8::from(!all_serializable)))
}
