//! Turning a path of the graph into transactions and keys, with those put back that a clock vertex stands for.

use std::sync::Arc;

use super::core::Core;
use super::flags::Flag;
use super::phase::Phase;
use super::reason::{Refusal, Step};
use super::record::Record;
use super::ticks::is_clock;
use crate::{Cycle, Edge, Error, TxnId};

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
        let parts = end.latch();
        let edge = (parts.edges.successors().iter()).find(|edge| edge.target.id() == id)?;
        if !is_clock(end.id()) {
            may_vanish |= !end.is(start) && end.phase() != Phase::Retained;
            steps.push(parts.step(&end, edge.reason.cause.clone()));
        }
        steps.extend_from_slice(&edge.reason.via);
        let next = Arc::clone(&edge.target);
        drop(parts);
        end = next;
    }
    Some(Traced {
        steps,
        end,
        may_vanish,
    })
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
            steps.push(end.latch().step(&end, reason.cause));
        }
        steps.extend(reason.via);
        // A cycle of the caller and its nested transactions alone would recur on every attempt. A cycle
        // whose first edge leads to a nested transaction may recur too, and priority cannot prevent it.
        let is_nested = |step: &Step| step.nested_in.contains(&caller.id());
        let recurs = steps[1..].iter().all(is_nested)
            || (is_nested(&steps[1]) && caller.flags.has(Flag::WasGivenPriority));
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
