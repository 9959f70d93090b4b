//! The vertices that a search has met, each with a value.

use std::collections::HashMap;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use crate::edge_set::Incarnation;

/// A search of up to this many vertices allocates nothing to remember them.
pub(crate) const SMALL: usize = 16;

/// A search that outgrows that makes room for this many more at once.
pub(crate) const LARGE: usize = 6 * SMALL;

#[derive(Default)]
pub(crate) struct Visited<T = ()> {
    few: SmallVec<[(Incarnation, T); SMALL]>,
    many: HashMap<Incarnation, T, FixedState>,
}

impl<T: Copy> Visited<T> {
    #[inline]
    pub(crate) fn get(&self, vertex: Incarnation) -> Option<T> {
        if self.many.is_empty() {
            let found = self.few.iter().find(|&&(known, _)| known == vertex);
            found.map(|&(_, value)| value)
        } else {
            self.many.get(&vertex).copied()
        }
    }

    /// True if the vertex is new.
    #[inline(always)]
    pub(crate) fn insert(&mut self, vertex: Incarnation, value: T) -> bool {
        if self.many.is_empty() {
            if self.get(vertex).is_some() {
                return false;
            }
            if self.few.len() < SMALL {
                self.few.push((vertex, value));
                return true;
            }
            self.many.reserve(LARGE);
            self.many.extend(self.few.iter().copied());
        }
        self.many.insert(vertex, value).is_none()
    }
}
