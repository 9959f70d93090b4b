//! The three forms of `sgt check`'s answer.

mod dot;
mod json;
mod steps;
mod text;

pub(super) use dot::dot;
pub(super) use json::json;
pub(super) use steps::steps;
pub(super) use text::verdicts;

use super::analysis::Conflict;
use super::schedule::{Op, Schedule, Txn};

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
