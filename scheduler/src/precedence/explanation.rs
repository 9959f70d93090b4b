//! Explaining a cycle: turning a path of vertices into the transactions and keys that the user
//! knows.
//!
//! Clock vertices are left out of the explanation, and the contracted commits that they stand for
//! are put back in.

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
    /// A step for each transaction on the path, except `end`.
    pub(super) steps: Vec<Step>,
    pub(super) end: Arc<Record>,
    /// True if a transaction between the two ends has not committed, so that its abort would break
    /// the path (rule 3).
    pub(super) may_vanish: bool,
}

/// Follows `path`, whose first id is `start`'s, through the records' edges, and collects the reason
/// for each. Returns `None` if one of those edges has gone. A run of clock vertices becomes one
/// real-time step.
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
    /// Builds the error for an edge to `caller` that the graph has refused. Returns `None` if the
    /// path has been broken since, in which case the caller should ask for the edge again.
    pub(super) fn explain(
        &self,
        caller: &Arc<Record>,
        Refusal { path, reason }: Refusal,
    ) -> Option<Error> {
        let Some(Traced { mut steps, end, .. }) = trace(caller, &path) else {
            // A vertex that is being contracted has given up its list of edges, but stays in the
            // underlying graph while the chain's latch is held. Wait for that, or the next try
            // would be refused for the same path.
            drop(self.clock.chain.lock());
            return None;
        };
        if !is_clock(end.id()) {
            steps.push(end.latch().step(&end, reason.cause));
        }
        steps.extend(reason.via);
        // `Nested` tells the retry helper not to run the caller again. That is right if every other
        // member of the cycle began inside the caller's closure, because each attempt would make
        // the same cycle. It is also right if the first edge leads to such a member although the
        // caller was given priority, because priority cannot prevent that edge.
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
