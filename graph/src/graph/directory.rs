//! Finding the vertex that an edge names.

use super::counters::Counters;
use crate::edge_set::{Directory, Name, Target};
use crate::reclaim::Guard;
use crate::set::Set;
use crate::vertex::{VertexEntry, VertexNode, VertexRef, VertexSet};
use crate::{Key, Variant};

pub(super) struct VertexDirectory<'g, K, V: Variant> {
    pub(super) vertices: &'g VertexSet<K, V>,
    pub(super) counters: &'g Counters,
    pub(super) guard: &'g Guard,
}

impl<K, V: Variant> Clone for VertexDirectory<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V: Variant> Copy for VertexDirectory<'_, K, V> {}

impl<'g, K: Key, V: Variant> Directory<'g, VertexNode<K, V>> for VertexDirectory<'g, K, V> {
    #[inline]
    fn find(self, name: Name) -> Option<VertexRef<'g, K, V>> {
        let is_named = |vertex: &VertexEntry<K, V>| vertex.incarnation == name.incarnation;
        let found = self.vertices.find_matching(name.hash, is_named, self.guard);
        found.filter(|vertex| vertex.is_present())
    }

    /// A graph that only grows is spared the lookup.
    #[inline]
    fn is_gone(self, name: Name) -> bool {
        self.counters.has_removed() && self.find(name).is_none()
    }
}
