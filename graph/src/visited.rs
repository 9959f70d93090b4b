//! The vertices that a search has met, each with a value.

use std::collections::HashMap;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use crate::edge_set::Incarnation;
use crate::tuning::{LARGE_SEARCH, SMALL_SEARCH};

#[derive(Default)]
pub(crate) struct Visited<T = ()> {
    few: SmallVec<[(Incarnation, T); SMALL_SEARCH]>,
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
            if self.few.len() < SMALL_SEARCH {
                self.few.push((vertex, value));
                return true;
            }
            self.many.reserve(LARGE_SEARCH);
            self.many.extend(self.few.iter().copied());
        }
        self.many.insert(vertex, value).is_none()
    }
}
