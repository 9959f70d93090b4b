//! The three forms of `sgt check`'s answer.

mod details;
mod dot;
mod json;
mod steps;
mod text;

pub(crate) use details::details;
pub(crate) use dot::dot;
pub(crate) use json::json;
pub(crate) use steps::steps;
pub(crate) use text::verdicts;

use crate::analysis::{Conflict, Edges};
use crate::schedule::{Op, Schedule, Txn};

/// Steps count from 1.
fn step(op: Op) -> usize {
    op.index() + 1
}

fn item_of(schedule: &Schedule, conflict: Conflict) -> &str {
    let item = schedule.action(conflict.first).item();
    schedule.item_name(item.expect("a conflict is between accesses"))
}

fn aborted(schedule: &Schedule) -> impl Iterator<Item = Txn> + Clone {
    schedule.txns().filter(|&txn| schedule.abort(txn).is_some())
}

fn unfinished(schedule: &Schedule) -> impl Iterator<Item = Txn> + Clone {
    schedule.txns().filter(|&txn| schedule.end(txn).is_none())
}

fn by_number(schedule: &Schedule, edges: &Edges) -> Vec<Conflict> {
    let mut edges = Vec::from_iter(edges);
    edges.sort_by_key(|&(&(from, to), _)| [from, to].map(|txn| schedule.number(txn)));
    edges.into_iter().map(|(_, &conflict)| conflict).collect()
}
