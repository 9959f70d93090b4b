//! What the scheduler did, for a person to read.

use std::io::{self, Write};

use super::step;
use super::text::list;
use crate::replay::{Event, Link, Outcome, Replay, Request};
use crate::schedule::Schedule;

/// Longer operations push their outcome to the right.
const WIDEST_OPERATION: usize = 24;

pub(crate) fn steps(out: &mut dyn Write, schedule: &Schedule, replay: &Replay) -> io::Result<()> {
    let step_width = schedule.operations.len().to_string().len().max("end".len());
    let spelled = schedule
        .ops()
        .map(|op| schedule.spell(op).to_string().chars().count());
    let width = spelled.max().unwrap_or(0).min(WIDEST_OPERATION);
    writeln!(out, "\nWhat the scheduler does:")?;
    if schedule.has_versions() {
        writeln!(
            out,
            "  It keeps one version of each item, so each read asks for the newest."
        )?;
    }
    for Event { request, outcome } in &replay.events {
        let &Request { txn, action, op } = request;
        let when = op.map_or("end".to_owned(), |op| step(op).to_string());
        let operation = schedule.spell_action(txn, action).to_string();
        let name = schedule.number(txn);
        write!(out, "  {when:>step_width$}  {operation:width$}  ")?;
        match outcome {
            Outcome::Runs => writeln!(out, "runs")?,
            Outcome::Resumes => writeln!(out, "runs after the wait")?,
            Outcome::Waits(holder) => writeln!(out, "waits for {}", schedule.number(*holder))?,
            Outcome::Queued => writeln!(out, "is queued while {name} waits")?,
            Outcome::Dropped => writeln!(out, "is dropped, as {name} has aborted")?,
            Outcome::Aborts(cycle) => {
                writeln!(out, "aborts {name}: it would close a cycle")?;
                for link in cycle {
                    write_link(out, schedule, link, step_width + width + 8)?;
                }
            }
        }
    }
    if !replay.complete {
        writeln!(
            out,
            "  Stopped here, at the replay's work limit. The verdicts above are not affected."
        )?;
    }
    if replay.events.iter().any(|event| event.request.op.is_none()) {
        writeln!(
            out,
            "  The steps marked `end` commit what the schedule leaves unfinished."
        )?;
    }
    list(out, "Committed", schedule, replay.committed())?;
    list(out, "Aborted", schedule, replay.aborted())
}

fn write_link(
    out: &mut dyn Write,
    schedule: &Schedule,
    link: &Link,
    indent: usize,
) -> io::Result<()> {
    let (from, to) = (schedule.number(link.from), schedule.number(link.to));
    write!(out, "{:indent$}{from} -> {to}  {}", "", link.kind)?;
    match link.item {
        Some(item) => writeln!(out, " on {}", schedule.item_name(item)),
        None => writeln!(out, ": {from} committed before {to} began"),
    }
}
