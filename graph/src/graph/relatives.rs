//! Queries that start at one vertex: its neighbours, degrees, ancestors and descendants.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

use super::Graph;
use super::listing::sorted;
use crate::edge_set::{EdgeSet, Target};
use crate::reclaim::Guard;
use crate::vertex::VertexRef;
use crate::visited::Visited;
use crate::{Key, Variant, neighbours};

type Vertices<'g, K, V> = Vec<VertexRef<'g, K, V>>;

/// What one or more steps lead to from `start`.
fn reach<'g, K: Key, V: Variant>(
    start: VertexRef<'g, K, V>,
    mut step: impl FnMut(VertexRef<'g, K, V>) -> Vertices<'g, K, V>,
) -> Vertices<'g, K, V> {
    let (mut reached, mut visited) = (Vec::new(), Visited::default());
    let (mut next, mut expanded) = (Some(start), 0);
    while let Some(vertex) = next {
        let found = step(vertex).into_iter();
        reached.extend(found.filter(|found| visited.insert(found.incarnation, ())));
        next = reached.get(expanded).copied();
        expanded += 1;
    }
    reached
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// The targets of a vertex's live edges. Empty if it has been removed, as its edges may then have
    /// gone live too late to count.
    pub(super) fn targets<'g>(
        &'g self,
        source: VertexRef<'g, K, V>,
        guard: &'g Guard,
    ) -> Vertices<'g, K, V> {
        let (mut targets, directory) = (Vec::new(), self.directory(guard));
        neighbours::successors::<K, V>(source, directory, guard, |target, edge| {
            targets.extend(edge.live.then_some(target));
        });
        // A target that was removed and added again may have been met twice.
        targets.retain(|target| target.is_present() && source.is_present());
        targets
    }

    /// The sources of the live edges to a vertex, each once. Empty if it has been removed.
    fn sources<'g>(&'g self, target: VertexRef<'g, K, V>, guard: &'g Guard) -> Vertices<'g, K, V> {
        let mut sources = if V::HASHED {
            self.index_predecessors(guard);
            neighbours::predecessors::<K, V>(target, self.directory(guard), guard)
        } else {
            let has_edge = |source: &VertexRef<'g, K, V>| {
                (source.edges.find(&target, guard)).is_some_and(|edge| edge.live)
            };
            self.present_vertices(guard)
                .into_iter()
                .filter(has_edge)
                .collect()
        };
        sources.retain(|source| source.is_present() && target.is_present());
        sources
    }

    fn reach_back<'g>(
        &'g self,
        start: VertexRef<'g, K, V>,
        guard: &'g Guard,
    ) -> Vertices<'g, K, V> {
        if V::HASHED {
            return reach::<K, V>(start, |target| self.sources(target, guard));
        }
        // With no index, one pass over all edges serves every step.
        let mut sources = HashMap::<_, Vec<_>>::default();
        for source in self.present_vertices(guard) {
            for target in self.targets(source, guard) {
                sources.entry(target.incarnation).or_default().push(source);
            }
        }
        reach::<K, V>(start, |target| {
            sources.remove(&target.incarnation).unwrap_or_default()
        })
    }

    /// What `query` makes of a vertex, unless that was missing at some moment of the call.
    fn about<Q, R>(
        &self,
        key: &Q,
        query: impl for<'g> FnOnce(&'g Self, VertexRef<'g, K, V>, &'g Guard) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            let vertex = self.lookup(key, guard)?;
            let answer = query(self, vertex, guard);
            vertex.is_present().then_some(answer)
        })
    }

    fn keys(vertices: Vertices<'_, K, V>) -> Vec<K> {
        sorted(vertices.iter().map(|vertex| vertex.key.clone()))
    }

    /// The targets of a vertex's edges, in order, with the promise of
    /// [`vertices`](Self::vertices). `None` if the vertex was missing at some moment of the call.
    pub fn successors<Q>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            Self::keys(graph.targets(vertex, guard))
        })
    }

    /// The sources of the edges to a vertex, with the promises of [`successors`](Self::successors).
    ///
    /// An [`Indexed`](crate::Indexed) graph indexes all its edges by target when that is first
    /// needed, and from then on this takes time in proportion to the answer. A list variant asks
    /// every vertex.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([], [(1, 3), (2, 3)]);
    /// assert_eq!(graph.predecessors(&3), Some(vec![1, 2]));
    /// assert_eq!(graph.predecessors(&4), None);
    /// ```
    pub fn predecessors<Q>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            Self::keys(graph.sources(vertex, guard))
        })
    }

    /// The number of a vertex's [`successors`](Self::successors), which it counts one by one.
    pub fn out_degree<Q>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            graph.targets(vertex, guard).len()
        })
    }

    /// The number of a vertex's [`predecessors`](Self::predecessors), which it counts one by one.
    pub fn in_degree<Q>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            graph.sources(vertex, guard).len()
        })
    }

    /// What a vertex reaches by one or more edges, in order: itself too, if it is on a cycle.
    /// `None` if the vertex was missing at some moment of the call.
    ///
    /// This is no snapshot. It has every vertex to which one path leads throughout the call. To any
    /// other that it has, edges lead that were each there at some moment.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([], [(1, 2), (2, 3), (0, 2)]);
    /// assert_eq!(graph.descendants(&1), Some(vec![2, 3]));
    /// assert_eq!(graph.ancestors(&3), Some(vec![0, 1, 2]));
    /// ```
    pub fn descendants<Q>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            Self::keys(reach::<K, V>(vertex, |source| graph.targets(source, guard)))
        })
    }

    /// What reaches a vertex by one or more edges, with the promises of
    /// [`descendants`](Self::descendants). It uses the index of
    /// [`predecessors`](Self::predecessors).
    pub fn ancestors<Q>(&self, key: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.about(key, |graph, vertex, guard| {
            Self::keys(graph.reach_back(vertex, guard))
        })
    }
}
