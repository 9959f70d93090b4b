//! Names that were passed over as values or local variables, but turn out to be items.

use std::collections::{HashMap, HashSet};

use super::causes::PREDICATES;
use super::line::quote;
use super::scanned::Step;
use super::words::{Verb, stem};
use crate::schedule::{Position, Remark, Schedule};

/// Each name, with where it first stands.
#[derive(Default)]
pub(super) struct Mentions {
    /// `P` in `w2(k -> P)`, which may be a predicate, and `x` in `r1(t := x)`, which may be what is read.
    values: HashMap<Box<str>, Position>,
    /// `x` in `x := 5`.
    assigned: HashMap<Box<str>, Position>,
}

impl Mentions {
    pub(super) fn push(&mut self, step: &Step<'_>, position: Position) {
        // In `r1(x: x0)` the value is a version of the same item.
        if stem(step.other_name) == stem(step.item) || step.other_name.is_empty() {
            return;
        }
        let names = match step.verb {
            Verb::Compute => &mut self.assigned,
            _ => &mut self.values,
        };
        names.entry(step.other_name.into()).or_insert(position);
    }

    pub(super) fn review(&self, schedule: &Schedule) -> Result<(), Remark> {
        if (self.values.is_empty() && self.assigned.is_empty()) || schedule.transactions.len() < 2 {
            return Ok(());
        }
        let stems: HashSet<_> = schedule.items.iter().map(|name| stem(name)).collect();
        let first_item = |names: &HashMap<Box<str>, Position>| {
            let items = names.iter().filter(|(name, _)| stems.contains(stem(name)));
            items.map(|(name, &at)| (at, quote(name))).min()
        };
        if let Some((position, name)) = first_item(&self.values) {
            return Err(position.remark(format!(
                "expected one item in an operation, found {name} as well: write a value as in w1(x=y). {PREDICATES}"
            )));
        }
        // Beside a real write, as in `A := A - 50; write(A)`, an assignment is plainly local.
        let has_write = schedule.ops().any(|op| schedule.action(op).is_write());
        match first_item(&self.assigned).filter(|_| !has_write) {
            Some((position, name)) => Err(position.remark(format!(
                "expected a write, found only an assignment to {name}: write it as in w1(x=5), or leave it out if it is local"
            ))),
            None => Ok(()),
        }
    }
}
