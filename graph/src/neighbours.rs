//! The vertices at the other ends of one vertex's edges, and the upkeep of its list of predecessors.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::edge_set::{Directory, EdgeSet, Name, Target};
use crate::reclaim::Guard;
use crate::tuning::SMALL_SEARCH;
use crate::vertex::{Edge, Edges, Ends, VertexNode, VertexRef};
use crate::{Key, Variant};

#[cfg(test)]
std::thread_local! {
    /// How many edges this thread has read in searches and in queries about a vertex.
    pub(crate) static EDGES_READ: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

#[inline]
pub(crate) fn count_edges(_count: usize) {
    #[cfg(test)]
    EDGES_READ.set(EDGES_READ.get() + _count);
}

/// Visits the live and pending edges to present vertices.
#[inline]
pub(crate) fn successors<'g, K: Key, V: Variant>(
    source: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
    mut visit: impl FnMut(VertexRef<'g, K, V>, Edge<'g, K, V>),
) {
    let (edges, mut seen, mut dead) = (&source.get().edges, 0, 0);
    let _ = edges.try_for_each(guard, |edge| {
        seen += 1;
        match Edges::<K, V>::target(edge, directory) {
            Some(target) => visit(target, edge),
            None => dead += 1,
        }
        ControlFlow::<()>::Continue(())
    });
    count_edges(seen);
    // Otherwise every later visit would pay for the same dead edges.
    edges.tidy(seen, dead, directory, guard);
}

/// The present sources of the live edges to a vertex, each once. The graph's predecessors must be
/// indexed.
pub(crate) fn predecessors<'g, K: Key, V: Variant>(
    target: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Vec<VertexRef<'g, K, V>> {
    let mut names = SmallVec::<[_; SMALL_SEARCH]>::new();
    target.predecessors.name_sources(&mut names);
    let listed = names.len();
    names.sort_unstable();
    names.dedup();
    let sources: Vec<_> = (names.into_iter())
        .filter_map(|name| find_edge::<K, V>(name, target, directory, guard))
        .filter_map(|(source, edge)| edge.live.then_some(source))
        .collect();
    if sources.len() < listed {
        prune_index::<K, V>(target, directory, guard);
    }
    sources
}

/// Lists the source of an edge, which has been published, among its target's predecessors.
#[inline]
pub(crate) fn index_edge<'g, K: Key, V: Variant>(
    (source, target): Ends<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) {
    let has_edge = |name| find_edge::<K, V>(name, target, directory, guard).is_some();
    target.predecessors.add(source.name(), has_edge);
}

/// Drops the listed predecessors that no longer are.
#[cold]
pub(crate) fn prune_index<'g, K: Key, V: Variant>(
    target: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) {
    let has_edge = |name| find_edge::<K, V>(name, target, directory, guard).is_some();
    target.predecessors.prune(has_edge);
}

#[inline]
fn find_edge<'g, K: Key, V: Variant>(
    source: Name,
    target: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Option<(VertexRef<'g, K, V>, Edge<'g, K, V>)> {
    count_edges(1);
    let source = directory.find(source)?;
    Some((source, source.get().edges.find(&target, guard)?))
}
