//! One half of a two-way search: the vertices that it has yet to expand, nearest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::spacing::Depth;
use crate::tuning::SMALL_SEARCH;

/// A vertex's place among those that a search has met.
pub(super) type Met = usize;

pub(super) struct Frontier {
    /// Kept out of the heap, so that a short search allocates nothing.
    nearest: Option<(Depth, Met)>,
    others: BinaryHeap<Reverse<(Depth, Met)>>,
    /// Vertices deeper than this are not kept.
    pub(super) horizon: Depth,
    /// The least depth of those.
    beyond: Depth,
    /// The edges and vertices that this half has read.
    pub(super) work: usize,
}

impl Frontier {
    #[inline]
    pub(super) fn new(start: (Depth, Met), horizon: Depth) -> Self {
        Self {
            nearest: Some(start),
            others: BinaryHeap::new(),
            horizon,
            beyond: Depth::OPEN,
            work: 0,
        }
    }

    #[inline]
    pub(super) fn push(&mut self, entry: (Depth, Met)) {
        match self.nearest {
            None if self.others.peek().is_none_or(|other| entry <= other.0) => {
                self.nearest = Some(entry);
            }
            Some(nearest) if entry < nearest => {
                self.nearest = Some(entry);
                self.push_other(nearest);
            }
            _ => self.push_other(entry),
        }
    }

    #[inline]
    fn push_other(&mut self, entry: (Depth, Met)) {
        if self.others.capacity() == 0 {
            self.others.reserve(3 * SMALL_SEARCH);
        }
        self.others.push(Reverse(entry));
    }

    #[inline]
    pub(super) fn pass_over(&mut self, depth: Depth) {
        self.beyond = self.beyond.min(depth);
    }

    #[inline]
    pub(super) fn peek(&self) -> Option<(Depth, Met)> {
        self.nearest.or_else(|| Some(self.others.peek()?.0))
    }

    #[inline]
    pub(super) fn pop(&mut self) {
        if self.nearest.take().is_none() {
            self.others.pop();
        }
    }

    /// No vertex that is met and not expanded lies nearer than this.
    #[inline]
    pub(super) fn limit(&self) -> Depth {
        self.peek()
            .map_or(self.beyond, |(depth, _)| depth.min(self.beyond))
    }

    /// Whether the nearest vertex is one that was not kept.
    #[inline]
    pub(super) fn is_at_horizon(&self) -> bool {
        self.beyond != Depth::OPEN && self.limit() == self.beyond
    }
}
