//! Labels, and the choice of new ones.

use super::direction::Direction;
use crate::sync::MODELLED;
use crate::tuning::LABEL_STRIDE;

/// Labels lie strictly between zero and this. A model checker gets few, so that it sees them run out.
const END: u64 = if MODELLED { 64 } else { 1 << 62 };

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Label(pub(super) u64);

impl Label {
    /// For a new vertex. Any label is right for one with no edges; rising ones spare a search to
    /// edges from older vertices to newer.
    #[inline]
    pub(crate) fn initial(serial: u64) -> Self {
        Self(END / 2 + serial.wrapping_mul(LABEL_STRIDE) % (END / 4))
    }

    /// `count` rising labels, for a whole graph.
    pub(crate) fn ascending(count: usize) -> impl Iterator<Item = Self> {
        Gap::between(Depth::OPEN, Depth::OPEN).spread(count)
    }

    #[inline]
    pub(super) fn depth(self, direction: Direction) -> Depth {
        match direction {
            Direction::Forward => Depth(self.0),
            Direction::Backward => Depth(END - self.0),
        }
    }
}

/// A label as a search in one direction sees it: it grows with every edge followed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Depth(u64);

impl Depth {
    /// Beyond every vertex.
    pub(super) const OPEN: Self = Self(END);
}

/// The labels strictly between the vertices at which the two halves of a search have stopped.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    floor: u64,
    ceiling: u64,
}

impl Gap {
    #[inline]
    pub(super) fn between(forward: Depth, backward: Depth) -> Self {
        Self {
            floor: END - backward.0,
            ceiling: forward.0,
        }
    }

    #[inline]
    fn width(self) -> u64 {
        self.ceiling.saturating_sub(self.floor)
    }

    /// Whether `count` vertices should move here. Asking for the square of their number makes a
    /// search in a crowded place go on, so that the more it moves, the more room each gets.
    #[inline]
    pub(super) fn holds(self, count: usize) -> bool {
        self.width() > (count as u64).saturating_pow(2) || self.width() == END
    }

    /// `count` rising labels. They keep a stride apart on a side that is open, since an even share
    /// would halve what is left of it each time.
    #[inline]
    pub(super) fn spread(self, count: usize) -> impl DoubleEndedIterator<Item = Label> {
        let parts = count as u64 + 1;
        let share = self.width() / parts;
        let step = share.min(LABEL_STRIDE);
        let (base, step) = match (self.floor == 0, self.ceiling == END) {
            (false, false) => (self.floor, share),
            (false, true) => (self.floor, step),
            (true, false) => (self.ceiling - parts * step, step),
            (true, true) => ((END - parts * step) / 2, step),
        };
        (1..parts).map(move |place| Label(base + place * step))
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
impl Label {
    /// `count` labels with no room between them: at the bottom, in the middle, and at the top.
    pub(crate) fn crowded(count: u64) -> [impl Iterator<Item = Self>; 3] {
        [1, END / 2, END - count].map(|first| (first..first + count).map(Self))
    }
}
