//! Precedence graphs as Graphviz DOT.

use std::io::{self, Write};

use crate::analysis::Analysis;
use crate::schedule::{Reading, Schedule};

/// Writes the graph of schedule `index` of `count`. Several are clusters of one graph, because
/// Graphviz would write one picture after another into the same file.
pub(crate) fn dot(
    out: &mut dyn Write,
    schedule: &Schedule,
    analysis: &Analysis,
    (index, count): (usize, usize),
) -> io::Result<()> {
    if index == 0 {
        writeln!(out, "digraph precedence {{")?;
    }
    if count == 1 {
        statements(out, schedule, analysis, "")?;
    } else {
        let number = index + 1;
        writeln!(out, "subgraph cluster_{number} {{")?;
        statements(out, schedule, analysis, &format!("s{number}_"))?;
        writeln!(out, "}}")?;
    }
    if index + 1 == count {
        writeln!(out, "}}")?;
    }
    Ok(())
}

/// `prefix` keeps its vertices apart from those of other schedules.
fn statements(
    out: &mut dyn Write,
    schedule: &Schedule,
    analysis: &Analysis,
    prefix: &str,
) -> io::Result<()> {
    let (mut conflicts, complete) = analysis.edges_to_draw(schedule);
    let cycle = analysis.cycle();
    let verdict = match (schedule.has_versions(), analysis.order.is_ok()) {
        (false, true) => "conflict-serializable",
        (false, false) => "not conflict-serializable",
        (true, true) => "one-copy serializable",
        (true, false) if analysis.is_undecided => {
            "not serializable with the versions in this order"
        }
        (true, false) => "not one-copy serializable",
    };
    let caption = [
        schedule.label.as_deref(),
        Some(verdict),
        (schedule.reading == Reading::Locks).then_some("locks are taken as reads and writes"),
        cycle
            .filter(|cycle| !cycle.shortest)
            .map(|_| "the search for a shorter cycle reached its work limit"),
        (!complete).then_some("some edges that a path implies are left out"),
    ];
    let caption: Vec<_> = caption.into_iter().flatten().map(escape).collect();
    writeln!(out, "  label=\"{}\";", caption.join("\\n"))?;
    for name in schedule.survivors().map(|txn| schedule.number(txn)) {
        match prefix {
            "" => writeln!(out, "  {name};")?,
            _ => writeln!(out, "  {prefix}{name} [label=\"{name}\"];")?,
        }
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
        let [first, second] = [conflict.first, conflict.second].map(|op| schedule.spell(op));
        let cause = escape(&format!("{first}, {second}"));
        writeln!(
            out,
            "  {prefix}{from} -> {prefix}{to} [label=\"{cause}\"{style}];"
        )?;
    }
    Ok(())
}

/// Graphviz reads backslash escapes and HTML entities in a quoted label.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}
