//! The live graph as Graphviz DOT.

use std::collections::HashSet;

use sgt_sync::dot::quote;

use super::core::Core;
use super::phase::Phase;
use super::ticks::{FIRST_ID, is_clock};
use super::walk::walk;
use crate::TxnId;

impl Core {
    /// Draws the open transactions and everything that they precede. Retained commits are filled
    /// in. Records are latched one at a time, so a graph that is changing may be drawn in a state
    /// that it never had.
    pub(crate) fn to_dot(&self) -> String {
        let mut vertices = Vec::new();
        let mut edges = Vec::new();
        let mut seen = HashSet::new();
        for root in self.open_records() {
            walk(&root, &mut seen, usize::MAX, |record, parts, _| {
                let look = if is_clock(record.id()) {
                    "label=\"clock\", shape=plaintext".to_owned()
                } else {
                    let name = quote(&parts.name(record).to_string());
                    let committed = record.phase() == Phase::Retained;
                    format!(
                        "label={name}{}",
                        if committed { ", style=filled" } else { "" }
                    )
                };
                vertices.push((record.id(), look));
                edges.extend(parts.edges.live_successors().map(|edge| {
                    (
                        record.id(),
                        edge.target.id(),
                        quote(&edge.reason.to_string()),
                    )
                }));
            });
        }
        vertices.sort();
        edges.sort();
        let mut dot = String::from("digraph precedence {\n");
        for (id, look) in vertices {
            dot += &format!("  {} [{look}];\n", node(id));
        }
        for (from, to, label) in edges.into_iter().filter(|edge| seen.contains(&edge.1)) {
            dot += &format!("  {} -> {} [label={label}];\n", node(from), node(to));
        }
        dot + "}\n"
    }
}

/// The name of a vertex in the DOT text.
fn node(id: TxnId) -> String {
    if is_clock(id) {
        format!("clock{}", id.0 - FIRST_ID)
    } else {
        id.to_string()
    }
}
