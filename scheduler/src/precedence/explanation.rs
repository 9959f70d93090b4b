//! Turning a path of the graph into transactions and keys, with those put back that a clock vertex stands for.

use std::fmt;
use std::sync::Arc;

use super::clock::is_clock;
use super::record::{Flag, Links};
use super::{Core, Phase, Record};
use crate::cycle::Cause;
use crate::{Cycle, Edge, Error, TxnId, TxnName};

/// A transaction on a path, and why it precedes the next.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) name: TxnName,
    /// The transactions in whose retry closures it began.
    pub(super) nested_in: Box<[TxnId]>,
    pub(super) cause: Cause,
}

impl Step {
    fn of(record: &Record, links: &Links, cause: Cause) -> Self {
        Self {
            name: links.name(record),
            nested_in: (links.rare.as_ref())
                .map_or_else(Box::default, |rare| rare.nested_in.clone()),
            cause,
        }
    }

    /// A commit that is leaving, with no cause yet.
    pub(super) fn of_departed(record: &Record, links: &Links) -> Self {
        Self::of(record, links, Cause::REAL_TIME)
    }

    /// The step from a commit that has left.
    pub(super) fn with_cause(&self, mut cause: Cause) -> Self {
        cause.is_from_departed = true;
        Self {
            cause,
            ..self.clone()
        }
    }
}

/// Why an edge is in the graph.
#[derive(Clone)]
pub(super) struct Reason {
    /// Why its source precedes the first of `via`, or else its target.
    pub(super) cause: Cause,
    /// The transactions between its ends, which have no vertices on it.
    pub(super) via: Box<[Step]>,
}

impl From<Cause> for Reason {
    fn from(cause: Cause) -> Self {
        let via = Box::default();
        Self { cause, via }
    }
}

impl Reason {
    /// For an edge from a clock vertex that stands for the transaction of `step`.
    pub(super) fn through(step: Step) -> Self {
        let (cause, via) = (Cause::REAL_TIME, Box::new([step]));
        Self { cause, via }
    }

    /// For an edge that replaces a whole path.
    pub(super) fn along(mut steps: Vec<Step>) -> Self {
        let (cause, via) = (steps.remove(0).cause, steps.into());
        Self { cause, via }
    }
}

/// Prints as `real-time, T7, write-read on "x"`.
impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)?;
        (self.via.iter()).try_for_each(|step| write!(f, ", {}, {}", step.name, step.cause))
    }
}

/// A path, as [`trace`] has found it.
pub(super) struct Traced {
    /// One for each transaction before the end.
    pub(super) steps: Vec<Step>,
    pub(super) end: Arc<Record>,
    /// Whether it runs through an open transaction.
    pub(super) may_vanish: bool,
}

/// Follows `path` from `start`, unless it has lost a vertex. A run of clock vertices folds into one real-time step.
pub(super) fn trace(start: &Arc<Record>, path: &[TxnId]) -> Option<Traced> {
    let (mut steps, mut end, mut may_vanish) = (Vec::new(), Arc::clone(start), false);
    for &id in &path[1..] {
        let links = end.latch();
        let edge = (links.successors.iter()).find(|edge| edge.target.id() == id)?;
        if !is_clock(end.id()) {
            may_vanish |= !end.is(start) && end.phase() != Phase::Retained;
            steps.push(Step::of(&end, &links, edge.reason.cause.clone()));
        }
        steps.extend_from_slice(&edge.reason.via);
        let next = Arc::clone(&edge.target);
        drop(links);
        end = next;
    }
    Some(Traced {
        steps,
        end,
        may_vanish,
    })
}

/// An edge that the graph would not take.
pub(crate) struct Refusal {
    /// From the edge's target to its source.
    pub(super) path: Vec<TxnId>,
    pub(super) reason: Reason,
}

impl Refusal {
    /// The path, if the edge's source was a clock vertex.
    pub(crate) fn path_to_clock(&self) -> Option<&[TxnId]> {
        self.path
            .last()
            .filter(|&&end| is_clock(end))
            .map(|_| &*self.path)
    }
}

impl Core {
    /// The error for an edge to `caller`. There is none if the path has lost a vertex, so that the edge may fit now.
    pub(super) fn explain(
        &self,
        caller: &Arc<Record>,
        Refusal { path, reason }: Refusal,
    ) -> Option<Error> {
        let Some(Traced { mut steps, end, .. }) = trace(caller, &path) else {
            // A vertex that is being contracted is still in the graph, until the chain's latch is free.
            drop(self.clock.chain.lock());
            return None;
        };
        if !is_clock(end.id()) {
            steps.push(Step::of(&end, &end.latch(), reason.cause));
        }
        steps.extend(reason.via);
        // A cycle of the caller and its nested transactions alone would recur on every attempt. A cycle
        // whose first edge leads to a nested transaction may recur too, and priority cannot prevent it.
        let is_nested = |step: &Step| step.nested_in.contains(&caller.id());
        let recurs = steps[1..].iter().all(is_nested)
            || (is_nested(&steps[1]) && caller.has(Flag::Protected));
        if recurs {
            return Some(Error::Nested);
        }
        let targets = steps.iter().cycle().skip(1);
        let edges = steps.iter().zip(targets).map(|(from, to)| Edge {
            from: from.name.clone(),
            to: to.name.clone(),
            cause: from.cause.clone(),
        });
        Some(Error::Conflict(Cycle {
            edges: edges.collect(),
        }))
    }
}
