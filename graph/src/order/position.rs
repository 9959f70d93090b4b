//! A vertex's label, and the latch under which it changes.

use super::direction::Direction;
use super::latches::Latch;
use super::spacing::Label;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// A vertex's place in the order.
pub(crate) struct Position {
    label: AtomicU64,
    pub(super) latch: Latch,
}

impl Position {
    pub(crate) fn new(label: Label) -> Self {
        Self {
            label: AtomicU64::new(label.0),
            latch: Latch::new(),
        }
    }

    #[inline]
    pub(super) fn label(&self) -> Label {
        Label(self.label.load(Acquire))
    }

    /// The caller has latched the vertex, or the graph is not shared yet.
    pub(crate) fn set_label(&self, label: Label) {
        self.label.store(label.0, Release);
    }

    /// The label, unless a thread may be moving it in `direction`.
    #[inline]
    pub(super) fn label_unless_moving(&self, direction: Direction) -> Option<Label> {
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
