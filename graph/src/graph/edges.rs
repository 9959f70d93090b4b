//! Adding, removing and testing edges.
//!
//! **Vertices that vanish.** Every result is read from the edge's entry first, and checked against
//! both ends after ([`check_ends`]). An edge changes state only after such a check has passed. If an
//! end is removed between that check and the change, the change takes effect just before the
//! removal: nobody can tell, as whoever sees the new state goes on to see the end missing.

use std::borrow::Borrow;
use std::hash::Hash;

use super::Graph;
use crate::edge_set::{EdgeSet, Target};
use crate::reclaim::Guard;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::vertex::{Edge, Ends, VertexRef};
use crate::{EdgeError, Key, Variant, neighbours};

/// Whether two vertices that were each present earlier in this call still are. The source is read
/// last, so that `Ok` and `MissingTarget` both describe a moment at which it was present.
pub(super) fn check_ends<K: Key, V: Variant>(
    (from, to): Ends<'_, K, V>,
) -> Result<(), EdgeError<K>> {
    if to.is_present() {
        check_source::<K, V>(from)
    } else {
        Err(missing_end::<K, V>(from))
    }
}

fn check_source<K: Key, V: Variant>(from: VertexRef<'_, K, V>) -> Result<(), EdgeError<K>> {
    if from.is_present() {
        Ok(())
    } else {
        Err(EdgeError::MissingSource)
    }
}

/// The error for a target that was just seen to be missing.
fn missing_end<K: Key, V: Variant>(from: VertexRef<'_, K, V>) -> EdgeError<K> {
    check_source::<K, V>(from)
        .err()
        .unwrap_or(EdgeError::MissingTarget)
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// Adds an edge. True if it is new, false if it was already there.
    ///
    /// # Errors
    /// [`EdgeError::MissingSource`] or [`EdgeError::MissingTarget`] if that vertex is missing.
    /// [`EdgeError::Cycle`] if the graph is [`Acyclic`](crate::Acyclic) and the edge would close a
    /// cycle, as an edge from a vertex to itself does.
    ///
    /// # Cost
    /// An acyclic [`Indexed`](crate::Indexed) graph keeps a topological order. An edge that agrees
    /// with it takes constant time, and any other a search from both ends, of the vertices between
    /// them. The first such search indexes all edges, as [`predecessors`](Self::predecessors) does.
    /// The list variants search all that can be reached from `to`.
    pub fn add_edge<Q>(&self, from: &Q, to: &Q) -> Result<bool, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.update(|guard| self.link(self.lookup_ends(from, to, guard)?, guard))
    }

    /// Removes an edge. True if it was there.
    ///
    /// # Errors
    /// [`EdgeError::MissingSource`] or [`EdgeError::MissingTarget`] if that vertex is missing.
    pub fn remove_edge<Q>(&self, from: &Q, to: &Q) -> Result<bool, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.update(|guard| {
            let ends @ (from, to) = self.lookup_ends(from, to, guard)?;
            let edges = &from.get().edges;
            loop {
                let edge = edges.find(&to, guard).filter(|edge| edge.live);
                check_ends::<K, V>(ends)?;
                match edge {
                    None => return Ok(false),
                    Some(edge) if edges.end(edge, self.directory(guard), guard) => {
                        if V::HASHED && self.indexing.has_begun() {
                            to.predecessors.count_removal();
                        }
                        return Ok(true);
                    }
                    Some(_) => {}
                }
            }
        })
    }

    /// Whether both vertices and the edge between them are there.
    pub fn contains_edge<Q>(&self, from: &Q, to: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            self.lookup_ends(from, to, guard)
                .is_ok_and(|ends @ (from, to)| {
                    from.edges.find(&to, guard).is_some_and(|edge| edge.live)
                        && check_ends::<K, V>(ends).is_ok()
                })
        })
    }

    #[inline]
    pub(super) fn lookup_ends<'g, Q>(
        &'g self,
        from: &Q,
        to: &Q,
        guard: &'g Guard,
    ) -> Result<Ends<'g, K, V>, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        let from = self.lookup(from, guard).ok_or(EdgeError::MissingSource)?;
        let to = self
            .lookup(to, guard)
            .ok_or_else(|| missing_end::<K, V>(from))?;
        Ok((from, to))
    }

    /// Adds the edge between two vertices of this graph.
    #[inline]
    pub(super) fn link<'g>(
        &'g self,
        ends: Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        if !ACYCLIC {
            self.link_unchecked(ends, guard)
        } else if self.has_order() {
            self.link_by_order(ends, guard)
        } else {
            self.link_by_search(ends, guard)
        }
    }

    /// Adds an edge with no cycle check.
    #[inline]
    pub(super) fn link_unchecked<'g>(
        &'g self,
        ends: Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        loop {
            if let Some(result) = self.try_link(ends, || true, guard) {
                return result;
            }
        }
    }

    /// Adds an edge if `may_go_live` holds while it is pending, and no other thread changes it.
    #[inline]
    pub(super) fn try_link<'g>(
        &'g self,
        ends @ (from, _): Ends<'g, K, V>,
        may_go_live: impl FnOnce() -> bool,
        guard: &'g Guard,
    ) -> Option<Result<bool, EdgeError<K>>> {
        let (edges, edge) = (&from.get().edges, self.publish(ends, guard));
        // Before the ends are checked: the order says nothing of a vertex that has been removed.
        let may_go_live = !edge.live && may_go_live();
        let presence = check_ends::<K, V>(ends);
        if edge.live {
            return Some(presence.map(|()| false));
        }
        if presence.is_ok() && may_go_live {
            return edges.admit(edge, guard).then_some(Ok(true));
        }
        edges.end(edge, self.directory(guard), guard);
        presence.err().map(Err)
    }

    /// The edge, which is made pending unless it is live.
    ///
    /// A pending edge has no owner. Threads that add the same edge share one entry; the one that
    /// makes it live reports it as new, and the others start again and find it there.
    #[inline]
    pub(super) fn publish<'g>(
        &'g self,
        ends @ (from, to): Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Edge<'g, K, V> {
        let edge = from.get().edges.publish(to, self.directory(guard), guard);
        if !edge.live {
            // Orders the publication before the reads that follow. It pairs with the fences of
            // racing adders, of a vertex's removal, of a move in the order, and of indexing.
            fence(SeqCst);
            if V::HASHED && self.indexing.has_begun() {
                neighbours::index_edge::<K, V>(ends, self.directory(guard), guard);
            }
        }
        edge
    }

    /// Sees to it that every vertex lists its predecessors, from now on.
    #[inline]
    pub(super) fn index_predecessors(&self, guard: &Guard) {
        self.indexing.ensure_complete(|| {
            let directory = self.directory(guard);
            for source in self.present_vertices(guard) {
                neighbours::successors::<K, V>(source, directory, guard, |target, _| {
                    neighbours::index_edge::<K, V>((source, target), directory, guard);
                });
            }
        });
    }
}
