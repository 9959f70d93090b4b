//! Adding, removing and testing vertices.

use std::borrow::Borrow;
use std::hash::Hash;

use super::{Graph, IncomingEdges};
use crate::edge_set::{EdgeSet, Target};
use crate::reclaim::Guard;
use crate::set::{Insertion, Set};
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::vertex::{VertexEntry, VertexRef};
use crate::{Key, Variant};

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// Adds a vertex with no edges. True if it is new, false if the key was already there.
    pub fn add_vertex(&self, key: K) -> bool {
        self.update(|guard| matches!(self.find_or_add(key, guard), Insertion::New(_)))
    }

    /// Removes a vertex and all its edges, in and out. True if it was there.
    pub fn remove_vertex<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.update(|guard| {
            self.lookup(key, guard)
                .is_some_and(|found| self.evict(found, guard))
        })
    }

    /// Whether the vertex is there.
    pub fn contains_vertex<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| self.lookup(key, guard).is_some())
    }

    pub(super) fn find_or_add<'g>(
        &'g self,
        key: K,
        guard: &'g Guard,
    ) -> Insertion<VertexRef<'g, K, V>> {
        let hash = self.hash(&key);
        let make = |key| VertexEntry::new(key, hash, self.counters.next_incarnation());
        let mut insertion = self.vertices.insert(key, hash, make, guard);
        // A removed vertex may still hold the key's place: finish its remover's work.
        while let Insertion::Present(holder) = insertion
            && !holder.is_present()
        {
            self.vertices.unlink(holder, guard);
            insertion = self.vertices.insert(holder.key.clone(), hash, make, guard);
        }
        if let Insertion::New(_) = insertion {
            self.counters.add_to_vertices(1);
        }
        insertion
    }

    pub(super) fn evict(&self, vertex: VertexRef<'_, K, V>, guard: &Guard) -> bool {
        self.counters.begin_removal();
        if !vertex.flag_removed() {
            return false;
        }
        self.counters.add_to_vertices(-1);
        // Pairs with the fence after an edge is published: either the scans below see that edge,
        // or its adder sees the flag and withdraws it.
        fence(SeqCst);
        vertex.edges.release_targets(guard);
        if self.incoming == IncomingEdges::Sweep {
            for source in self.present_vertices(guard) {
                let edges = &source.get().edges;
                while let Some(edge) = edges.find(&vertex, guard)
                    && !edges.end(edge, self.directory(guard), guard)
                {}
            }
        }
        // Last, as it compares keys: a panic there leaves nothing half done.
        self.vertices.unlink(vertex, guard);
        true
    }
}
