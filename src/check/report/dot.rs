//! The precedence graph as Graphviz DOT.

use std::io::{self, Write};

use crate::check::analysis::{Analysis, Edges, edges};
use crate::check::schedule::Schedule;

pub(in crate::check) fn dot(
    out: &mut dyn Write,
    schedule: &Schedule,
    analysis: &Analysis,
) -> io::Result<()> {
    let Edges {
        mut conflicts,
        complete,
    } = edges(schedule);
    let cycle = analysis.order.as_ref().err();
    let caption = [
        schedule.label.as_deref(),
        Some(if cycle.is_some() {
            "not conflict-serializable"
        } else {
            "conflict-serializable"
        }),
        cycle
            .filter(|cycle| !cycle.shortest)
            .map(|_| "the search for a shorter cycle reached its work limit"),
        (!complete).then_some("some edges that a path implies are left out"),
    ];
    let caption: Vec<_> = caption.into_iter().flatten().map(escape).collect();
    writeln!(
        out,
        "digraph precedence {{\n  label=\"{}\";",
        caption.join("\\n")
    )?;
    for txn in schedule.txns().filter(|&txn| schedule.abort(txn).is_none()) {
        writeln!(out, "  {};", schedule.number(txn))?;
    }
    let on_cycle = cycle.map_or(&[][..], |cycle| &cycle.conflicts);
    for conflict in on_cycle {
        conflicts.remove(&conflict.txns(schedule));
    }
    let marked = on_cycle
        .iter()
        .map(|conflict| (conflict, ", color=red, fontcolor=red"));
    for (conflict, style) in marked.chain(conflicts.values().map(|conflict| (conflict, ""))) {
        let (from, to) = conflict.txns(schedule);
        let (from, to) = (schedule.number(from), schedule.number(to));
        let cause = format!(
            "{}, {}",
            schedule.spell(conflict.first),
            schedule.spell(conflict.second)
        );
        writeln!(
            out,
            "  {from} -> {to} [label=\"{}\"{style}];",
            escape(&cause)
        )?;
    }
    writeln!(out, "}}")
}

/// Graphviz reads backslash escapes and HTML entities in a quoted label.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}
