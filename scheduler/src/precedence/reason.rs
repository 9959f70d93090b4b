//! Why an edge is in the graph, in enough detail to explain a cycle through it.

use std::fmt;

use super::ticks::is_clock;
use crate::cycle::Cause;
use crate::{TxnId, TxnName};

/// A transaction on a path, and why it precedes the next.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) name: TxnName,
    /// The transactions in whose retry closures this one began.
    pub(super) nested_in: Box<[TxnId]>,
    pub(super) cause: Cause,
}

impl Step {
    /// This step with another `cause`, marked as coming from a commit that has left the graph.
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
    /// Why the edge's source precedes the first of `via`, or the edge's target if `via` is empty.
    pub(super) cause: Cause,
    /// The transactions that the edge passes over: a contracted commit, or the inner members of a
    /// path that the edge replaces. Most edges have none.
    pub(super) via: Box<[Step]>,
}

impl From<Cause> for Reason {
    fn from(cause: Cause) -> Self {
        let via = Box::default();
        Self { cause, via }
    }
}

impl Reason {
    /// The reason for an edge from a clock vertex that stands for the transaction of `step`.
    pub(super) fn through(step: Step) -> Self {
        let (cause, via) = (Cause::REAL_TIME, Box::new([step]));
        Self { cause, via }
    }

    /// The heap memory that the reason is counted as: its steps, and the text of its keys.
    pub(super) fn bytes(&self) -> usize {
        let via = (self.via.iter()).map(|step| size_of_val(step) + step.cause.text_len());
        self.cause.text_len() + via.sum::<usize>()
    }

    /// The reason for an edge that replaces a whole path. The first of `steps` is from the edge's
    /// own source.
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

/// An edge that the graph has refused, because it would close a cycle.
pub(crate) struct Refusal {
    /// The rest of that cycle: the vertices from the edge's target to its source, both included.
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
