//! A topological order of an acyclic graph, kept as a number in each vertex: its *label*.
//!
//! **Every live edge between present vertices runs from a lower label to a higher one**, at every
//! moment. That alone keeps cycles out, and an edge that is already in order needs no search.
//! Unrelated vertices may tie, and no removal breaks the rule.
//!
//! For an edge that is out of order, [`search`] raises descendants of its target and lowers
//! ancestors of its source. Three rules keep the order meanwhile:
//!
//! 1. A thread moves only a vertex that it has latched, and only in its latch's direction. It
//!    latches, fences, and then reads the vertex's edges in that direction.
//! 2. It trusts a neighbour's label only if the neighbour is not latched to move towards it. Of two
//!    neighbours latched towards each other, the later fence sees the other latch.
//! 3. An adder that holds no latch publishes its edge as pending, fences, and checks both labels as
//!    in rule 2. A thread that latched too late to be seen finds the edge. If that is in order,
//!    the thread keeps it so. If not, it is still pending, and the thread ends it.
//!
//! A query latches nothing, and uses the order through [`beyond`].

mod beyond;
mod frontier;
mod latches;
mod search;
mod spacing;

pub(crate) use self::beyond::Beyond;
use self::latches::Latch;
pub(crate) use self::latches::{Latches, Tickets};
pub(crate) use self::search::{Edges, Outcome, reorder};
pub(crate) use self::spacing::Label;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// Along the edges and to higher labels, or against them and to lower ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// A vertex's place in the order.
pub(crate) struct Position {
    label: AtomicU64,
    latch: Latch,
}

impl Position {
    pub(crate) fn new(label: Label) -> Self {
        Self {
            label: AtomicU64::new(label.0),
            latch: Latch::new(),
        }
    }

    #[inline]
    fn label(&self) -> Label {
        Label(self.label.load(Acquire))
    }

    /// The caller has latched the vertex, or the graph is not shared yet.
    pub(crate) fn set_label(&self, label: Label) {
        self.label.store(label.0, Release);
    }

    /// The label, unless a thread may be moving it in `direction`.
    #[inline]
    fn label_unless_moving(&self, direction: Direction) -> Option<Label> {
        (!self.latch.is_held_for(direction)).then(|| self.label())
    }

    /// Whether an edge from here to `target` is in order, with neither end moving towards the other.
    #[inline]
    pub(crate) fn precedes(&self, target: &Self) -> bool {
        self.label_unless_moving(Direction::Forward)
            .zip(target.label_unless_moving(Direction::Backward))
            .is_some_and(|(source, target)| source < target)
    }
}
