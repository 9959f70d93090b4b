//! The edges, the serial orders and view serializability, for a person to read.

use std::io::{self, Write};

use super::text::{list, write_edge};
use crate::analysis::{Details, MOST_FOR_VIEW, View};
use crate::schedule::Schedule;

pub(crate) fn details(
    out: &mut dyn Write,
    schedule: &Schedule,
    details: &Details,
) -> io::Result<()> {
    let Details {
        edges,
        orders,
        view,
    } = details;
    match edges {
        None => writeln!(out, "\nPrecedence graph: too large to list")?,
        Some(edges) => {
            writeln!(out, "\nEdges of the precedence graph: {}", edges.len())?;
            for conflict in super::by_number(schedule, edges) {
                write_edge(out, schedule, conflict, 2)?;
            }
        }
    }
    let more = if orders.complete { "" } else { "more than " };
    writeln!(out, "Serial orders: {more}{}", orders.first.len())?;
    for (number, order) in (1..).zip(&orders.first) {
        list(out, &format!("{number}"), schedule, order.iter().copied())?;
    }
    match view {
        _ if schedule.has_versions() => Ok(()),
        View::Yes(order) => {
            writeln!(out, "View-serializable: yes")?;
            list(out, "Serial order", schedule, order.iter().copied())
        }
        View::No => writeln!(out, "View-serializable: no"),
        View::NotDecided => writeln!(
            out,
            "View-serializable: not decided, as it is past {MOST_FOR_VIEW} transactions or the work limit"
        ),
    }
}
