//! Why an edge is in the graph, in enough detail to explain a cycle through it.

use std::fmt;

use super::ticks::is_clock;
use crate::cycle::Cause;
use crate::{TxnId, TxnName};

/// A transaction on a path, and why it precedes the next.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) name: TxnName,
    /// The transactions in whose retry closures it began.
    pub(super) nested_in: Box<[TxnId]>,
    pub(super) cause: Cause,
}

impl Step {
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

    /// The memory that it owns.
    pub(super) fn bytes(&self) -> usize {
        let via = (self.via.iter()).map(|step| size_of_val(step) + step.cause.text_len());
        self.cause.text_len() + via.sum::<usize>()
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
