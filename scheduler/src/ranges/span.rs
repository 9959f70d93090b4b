//! A range of keys, as two places between keys.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

/// The way that a scan goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Direction {
    /// From the least key up.
    Forward,
    /// From the greatest key down.
    Backward,
}

impl Direction {
    /// The key among `keys` that a scan in this direction comes to first.
    pub(crate) fn nearest<K: Ord>(self, keys: impl IntoIterator<Item = K>) -> Option<K> {
        match self {
            Self::Forward => keys.into_iter().min(),
            Self::Backward => keys.into_iter().max(),
        }
    }

    pub(crate) fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// A place between keys. For example, `3..7` runs from `At(3, Below)` to `At(7, Below)`, and
/// `3..=7` ends at `At(7, Above)`. Unlike lower and upper bounds, all cuts can be compared with one
/// another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cut<K> {
    /// Below every key.
    First,
    At(K, Side),
    /// Above every key.
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    Below,
    Above,
}

impl Side {
    /// The side of a key on which a scan is once it has passed that key.
    #[inline]
    pub(crate) fn past(direction: Direction) -> Self {
        match direction {
            Direction::Forward => Self::Above,
            Direction::Backward => Self::Below,
        }
    }
}

impl<K: Ord + Clone> Cut<K> {
    #[inline]
    pub(crate) fn is_below(&self, key: &K) -> bool {
        match self {
            Self::First => true,
            Self::At(own, Side::Below) => own <= key,
            Self::At(own, Side::Above) => own < key,
            Self::Last => false,
        }
    }

    /// Where a scan is once it has passed `key`.
    pub(crate) fn past(key: &K, direction: Direction) -> Self {
        Self::At(key.clone(), Side::past(direction))
    }

    /// Moves the cut to just past `key`. It reuses the memory of the key that it held, if any.
    #[inline]
    pub(crate) fn move_past(&mut self, key: &K, direction: Direction) {
        match self {
            Self::At(own, side) => {
                own.clone_from(key);
                *side = Side::past(direction);
            }
            _ => *self = Self::past(key, direction),
        }
    }

    /// The cut for one bound of a range. An included key is cut on the side `inside`, and an
    /// excluded key on the side `outside`. For a lower bound those are `Below` and `Above`.
    fn of(bound: Bound<K>, inside: Side, outside: Side, unbounded: Self) -> Self {
        match bound {
            Included(key) => Self::At(key, inside),
            Excluded(key) => Self::At(key, outside),
            Unbounded => unbounded,
        }
    }

    /// The inverse of [`Self::of`].
    fn bound(&self, inside: Side) -> Bound<&K> {
        match self {
            Self::At(key, side) if *side == inside => Included(key),
            Self::At(key, _) => Excluded(key),
            Self::First | Self::Last => Unbounded,
        }
    }
}

/// The keys between two cuts.
#[derive(Clone, Debug)]
pub(crate) struct Span<K> {
    pub(crate) start: Cut<K>,
    pub(crate) end: Cut<K>,
}

impl<K: Ord + Clone> Span<K> {
    pub(crate) const ALL: Self = Self {
        start: Cut::First,
        end: Cut::Last,
    };
    pub(crate) const NONE: Self = Self {
        start: Cut::Last,
        end: Cut::First,
    };

    pub(crate) fn of(range: &impl RangeBounds<K>) -> Self {
        let (lower, upper) = (range.start_bound().cloned(), range.end_bound().cloned());
        Self {
            start: Cut::of(lower, Side::Below, Side::Above, Cut::First),
            end: Cut::of(upper, Side::Above, Side::Below, Cut::Last),
        }
    }

    /// The keys that a scan passes on its way `from` one cut `to` another.
    pub(crate) fn along(direction: Direction, from: Cut<K>, to: Cut<K>) -> Self {
        match direction {
            Direction::Forward => Self {
                start: from,
                end: to,
            },
            Direction::Backward => Self {
                start: to,
                end: from,
            },
        }
    }

    /// The bounds of a span that is not empty.
    pub(crate) fn bounds(&self) -> (Bound<&K>, Bound<&K>) {
        (self.start.bound(Side::Below), self.end.bound(Side::Above))
    }

    /// True if the cuts are equal or reversed. Check this before passing [`Self::bounds`] to a
    /// standard map, which panics on some such bounds.
    pub(crate) fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    #[inline]
    pub(crate) fn contains(&self, key: &K) -> bool {
        self.start.is_below(key) && !self.end.is_below(key)
    }

    /// The cut at which a scan in `direction` enters the span.
    #[inline]
    pub(crate) fn entry(&self, direction: Direction) -> &Cut<K> {
        match direction {
            Direction::Forward => &self.start,
            Direction::Backward => &self.end,
        }
    }

    #[inline]
    pub(crate) fn entry_mut(&mut self, direction: Direction) -> &mut Cut<K> {
        match direction {
            Direction::Forward => &mut self.start,
            Direction::Backward => &mut self.end,
        }
    }

    /// The cut at which a scan in `direction` leaves the span.
    pub(crate) fn exit(&self, direction: Direction) -> &Cut<K> {
        self.entry(direction.reversed())
    }
}
