//! A range of keys, as two places between keys.

use std::cmp::Ordering;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::prefix::Prefix;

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
#[derive(Clone, Debug)]
pub(crate) enum Cut<K> {
    /// Below every key.
    First,
    At(K, Side),
    /// On one side of all the keys that have a prefix.
    Around(Arc<dyn Prefix<K>>, Side),
    /// Above every key.
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    Below,
    Above,
}

impl Side {
    /// How a cut on this side of some keys compares with a cut among them.
    fn outward(self) -> Ordering {
        match self {
            Self::Below => Ordering::Less,
            Self::Above => Ordering::Greater,
        }
    }

    /// The side of a key on which a scan is once it has passed that key.
    #[inline]
    pub(crate) fn past(direction: Direction) -> Self {
        match direction {
            Direction::Forward => Self::Above,
            Direction::Backward => Self::Below,
        }
    }
}

impl<K: Ord> Ord for Cut<K> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        use Cut::{Around, At, First, Last};
        match (self, other) {
            (At(a, a_side), At(b, b_side)) => a.cmp(b).then(a_side.cmp(b_side)),
            (First, First) | (Last, Last) => Ordering::Equal,
            (First, _) | (_, Last) => Ordering::Less,
            (Last, _) | (_, First) => Ordering::Greater,
            (Around(prefix, side), At(key, _)) => prefix.cmp_key(key).then(side.outward()),
            (At(key, _), Around(prefix, side)) => {
                prefix.cmp_key(key).then(side.outward()).reverse()
            }
            (Around(a, a_side), Around(b, b_side)) => {
                cmp_prefixes((&**a, *a_side), (&**b, *b_side))
            }
        }
    }
}

/// Compares the cuts around two prefixes. If one prefix starts with the other, its cuts lie between
/// the other's.
#[inline(never)]
fn cmp_prefixes<K>(
    (a, a_side): (&dyn Prefix<K>, Side),
    (b, b_side): (&dyn Prefix<K>, Side),
) -> Ordering {
    let mut index = 0;
    loop {
        match (a.part(index), b.part(index)) {
            (Some(a), Some(b)) => match a.cmp_part(b) {
                Ordering::Equal => index += 1,
                unequal => return unequal,
            },
            (None, Some(_)) => return a_side.outward(),
            (Some(_), None) => return b_side.outward().reverse(),
            (None, None) => return a_side.cmp(&b_side),
        }
    }
}

impl<K: Ord> PartialOrd for Cut<K> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<K: Ord> PartialEq for Cut<K> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<K: Ord> Eq for Cut<K> {}

impl<K: Ord + Clone> Cut<K> {
    #[inline]
    pub(crate) fn is_below(&self, key: &K) -> bool {
        match self {
            Self::First => true,
            Self::At(own, Side::Below) => own <= key,
            Self::At(own, Side::Above) => own < key,
            Self::Around(prefix, side) => prefix.cmp_key(key).then(side.outward()).is_lt(),
            Self::Last => false,
        }
    }

    /// Where a scan is once it has passed `key`.
    pub(crate) fn past(key: &K, direction: Direction) -> Self {
        Self::At(key.clone(), Side::past(direction))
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

    /// The inverse of [`Self::of`]. No bound can express a cut around a prefix, so that gives none.
    fn bound(&self, inside: Side) -> Bound<&K> {
        match self {
            Self::At(key, side) if *side == inside => Included(key),
            Self::At(key, _) => Excluded(key),
            Self::First | Self::Around(..) | Self::Last => Unbounded,
        }
    }
}

/// The keys between two cuts.
#[derive(Clone)]
pub(crate) struct Span<K> {
    pub(crate) start: Cut<K>,
    pub(crate) end: Cut<K>,
}

/// Prints as a range does, such as `3..=7`. An excluded start is `after 3`, and a prefix `(3, _)`.
impl<K: Debug> Debug for Span<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (cut, if_below, if_above) in [(&self.start, "", "after "), (&self.end, "..", "..=")] {
            let is_above = matches!(cut, Cut::At(_, Side::Above) | Cut::Around(_, Side::Above));
            f.write_str(if is_above { if_above } else { if_below })?;
            match cut {
                Cut::At(key, _) => write!(f, "{key:?}")?,
                Cut::Around(prefix, _) => {
                    f.write_str("(")?;
                    let mut parts = (0..).map_while(|index| prefix.part(index));
                    parts.try_for_each(|part| write!(f, "{part:?}, "))?;
                    f.write_str("_)")?;
                }
                Cut::First | Cut::Last => {}
            }
        }
        Ok(())
    }
}

impl<K: Hash> Hash for Cut<K> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::At(key, _) => key.hash(state),
            Self::Around(prefix, _) => {
                let parts = (0..).map_while(|index| prefix.part(index));
                parts.for_each(|part| part.hash_part(state));
            }
            Self::First | Self::Last => {}
        }
    }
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

    /// The keys whose leading parts are in `range`. `prefix` makes a tuple of those parts.
    pub(crate) fn of_prefixes<A, P: Prefix<K> + 'static>(
        range: &impl RangeBounds<A>,
        prefix: impl Fn(&A) -> P,
    ) -> Self {
        let cut = |bound, inside, outside, unbounded| match bound {
            Included(parts) => Cut::Around(Arc::new(prefix(parts)), inside),
            Excluded(parts) => Cut::Around(Arc::new(prefix(parts)), outside),
            Unbounded => unbounded,
        };
        Self {
            start: cut(range.start_bound(), Side::Below, Side::Above, Cut::First),
            end: cut(range.end_bound(), Side::Above, Side::Below, Cut::Last),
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

    /// The bounds of a span that is not empty. They leave out a cut around a prefix, which only a
    /// table makes.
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
