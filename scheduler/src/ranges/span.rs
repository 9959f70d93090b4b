//! A range of keys with owned, exact bounds.

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

#[derive(Clone, Debug)]
pub(crate) struct Span<K> {
    pub(crate) lower: Bound<K>,
    pub(crate) upper: Bound<K>,
}

impl<K: Ord + Clone> Span<K> {
    pub(crate) fn of(range: &impl RangeBounds<K>) -> Self {
        Self {
            lower: range.start_bound().cloned(),
            upper: range.end_bound().cloned(),
        }
    }

    pub(crate) fn bounds(&self) -> (Bound<&K>, Bound<&K>) {
        (self.lower.as_ref(), self.upper.as_ref())
    }

    /// Whether the bounds are reversed or leave no room. The standard maps panic on some of these.
    pub(crate) fn is_empty(&self) -> bool {
        match self.bounds() {
            (Included(lower), Included(upper)) => lower > upper,
            (Included(lower) | Excluded(lower), Included(upper) | Excluded(upper)) => {
                lower >= upper
            }
            _ => false,
        }
    }

    pub(crate) fn starts_by(&self, key: &K) -> bool {
        (self.lower.as_ref(), Unbounded).contains(key)
    }

    pub(crate) fn reaches(&self, key: &K) -> bool {
        (Unbounded, self.upper.as_ref()).contains(key)
    }

    pub(super) fn compare_starts(&self, other: &Self) -> Ordering {
        fn rank<K>(lower: &Bound<K>) -> Option<(&K, bool)> {
            match lower {
                Unbounded => None,
                Included(key) => Some((key, false)),
                Excluded(key) => Some((key, true)),
            }
        }
        rank(&self.lower).cmp(&rank(&other.lower))
    }

    pub(super) fn ends_after(&self, other: &Self) -> bool {
        match &other.upper {
            Unbounded => false,
            Excluded(key) => self.reaches(key),
            Included(key) => match &self.upper {
                Unbounded => true,
                Included(end) | Excluded(end) => end > key,
            },
        }
    }
}
