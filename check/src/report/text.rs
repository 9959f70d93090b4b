//! The verdicts, for a person to read.

use std::fmt::{self, Display};
use std::io::{self, Write};

use super::{aborted, item_of, step, unfinished};
use crate::analysis::{Analysis, Conflict, Cycle, Obstacle};
use crate::schedule::{Op, Reading, Schedule, Txn};

/// A longer schedule is not printed back.
const LONGEST_ECHO: usize = 200;

pub(crate) fn verdicts(
    out: &mut dyn Write,
    schedule: &Schedule,
    analysis: &Analysis,
) -> io::Result<()> {
    let label = schedule.label.as_deref().unwrap_or("Schedule");
    match (schedule.operations.len(), schedule.transactions.len()) {
        (..=LONGEST_ECHO, _) => writeln!(out, "{label}: {schedule}\n")?,
        (operations, 1) => writeln!(out, "{label}: {operations} operations of one transaction\n")?,
        (operations, txns) => writeln!(
            out,
            "{label}: {operations} operations of {txns} transactions\n"
        )?,
    }
    match schedule.reading {
        Reading::Plain => {}
        Reading::Locks => writeln!(out, "Each lock is taken as a read or a write.")?,
        Reading::Versions(_) => writeln!(out, "It is taken as a multi-version history.")?,
    }
    let property_name = match schedule.has_versions() {
        true => "One-copy serializable",
        false => "Conflict-serializable",
    };
    let answer = match analysis.order {
        Ok(_) => "yes",
        Err(_) if analysis.is_undecided => {
            "not with the versions in the order written; other orders are not decided"
        }
        Err(_) => "no",
    };
    writeln!(out, "{property_name}: {answer}")?;
    match &analysis.order {
        Ok(order) => list(out, "Serial order", schedule, order.iter().copied())?,
        Err(Obstacle::Cycle(cycle)) => write_cycle(out, schedule, cycle)?,
        Err(Obstacle::Read(conflict)) => {
            let [write, read] = [conflict.first, conflict.second].map(|op| at_step(schedule, op));
            match conflict.txns(schedule) {
                (writer, reader) if writer == reader => {
                    writeln!(out, "  {read} misses its own {write}")?
                }
                _ => writeln!(out, "  {read} reads from {write}, which is aborted")?,
            }
        }
    }
    list(out, "Aborted, so left out", schedule, aborted(schedule))?;
    list(
        out,
        "Unfinished, but counted",
        schedule,
        unfinished(schedule),
    )?;

    let recovery = &analysis.recovery;
    property(
        out,
        "Recoverable",
        recovery.unrecoverable.map(|c| early_commit(schedule, c)),
    )?;
    property(
        out,
        "Cascadeless",
        recovery
            .dirty_read
            .map(|c| too_soon(schedule, c, "committed")),
    )?;
    property(
        out,
        "Strict",
        recovery
            .dirty_access
            .map(|c| too_soon(schedule, c, "committed or aborted")),
    )
}

fn write_cycle(out: &mut dyn Write, schedule: &Schedule, cycle: &Cycle) -> io::Result<()> {
    match cycle.shortest {
        true => write!(out, "  Shortest cycle: ")?,
        false => write!(
            out,
            "  Shortest cycle found before the search reached its work limit: "
        )?,
    }
    let source = |conflict: &Conflict| schedule.number(schedule.txn(conflict.first));
    for conflict in &cycle.conflicts {
        write!(out, "{} -> ", source(conflict))?;
    }
    writeln!(out, "{}", source(&cycle.conflicts[0]))?;
    (cycle.conflicts.iter()).try_for_each(|&conflict| write_edge(out, schedule, conflict, 4))
}

pub(super) fn write_edge(
    out: &mut dyn Write,
    schedule: &Schedule,
    conflict: Conflict,
    indent: usize,
) -> io::Result<()> {
    let (from, to) = conflict.txns(schedule);
    writeln!(
        out,
        "{:indent$}{} -> {}  {} on {}: {} comes before {}{}",
        "",
        schedule.number(from),
        schedule.number(to),
        conflict.kind(schedule),
        item_of(schedule, conflict),
        at_step(schedule, conflict.first),
        at_step(schedule, conflict.second),
        if schedule.has_versions() {
            " in the order of versions"
        } else {
            ""
        },
    )
}

/// Prints nothing for no transactions.
pub(super) fn list(
    out: &mut dyn Write,
    title: &str,
    schedule: &Schedule,
    mut txns: impl Iterator<Item = Txn>,
) -> io::Result<()> {
    let Some(first) = txns.next() else {
        return Ok(());
    };
    write!(out, "  {title}: {}", schedule.number(first))?;
    txns.try_for_each(|txn| write!(out, ", {}", schedule.number(txn)))?;
    writeln!(out)
}

fn property(out: &mut dyn Write, name: &str, offence: Option<String>) -> io::Result<()> {
    match offence {
        None => writeln!(out, "{name}: yes"),
        Some(offence) => writeln!(out, "{name}: no\n  {offence}"),
    }
}

fn at_step(schedule: &Schedule, op: Op) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{} at step {}", schedule.spell(op), step(op)))
}

fn access(schedule: &Schedule, Conflict { first, second }: Conflict) -> String {
    let verb = if schedule.action(second).is_write() {
        "overwrites"
    } else {
        "reads from"
    };
    format!(
        "{} {verb} {}",
        at_step(schedule, second),
        at_step(schedule, first)
    )
}

fn too_soon(schedule: &Schedule, conflict: Conflict, finished: &str) -> String {
    let writer = schedule.number(schedule.txn(conflict.first));
    format!(
        "{}, before {writer} has {finished}",
        access(schedule, conflict)
    )
}

fn early_commit(schedule: &Schedule, conflict: Conflict) -> String {
    let (writer, reader) = conflict.txns(schedule);
    let commit = step(schedule.commit(reader).expect("the offender commits"));
    let fate = match (schedule.commit(writer), schedule.abort(writer)) {
        (Some(late), _) => format!("commits only at step {}", step(late)),
        (_, Some(abort)) => format!("aborts at step {}", step(abort)),
        (None, None) => "never commits".to_owned(),
    };
    let (writer, reader) = (schedule.number(writer), schedule.number(reader));
    let read = access(schedule, conflict);
    format!("{read}; {reader} commits at step {commit}, but {writer} {fate}")
}
