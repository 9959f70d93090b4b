//! Visiting the edges at one vertex, live and pending, each with the present vertex at its other end.

use std::ops::ControlFlow;

use crate::edge_set::{Directory, EdgeSet, Target};
use crate::predecessors::Source;
use crate::reclaim::Guard;
use crate::vertex::{Edge, Edges, Ends, VertexNode, VertexRef};
use crate::{Key, Variant};

#[cfg(test)]
std::thread_local! {
    /// How many edges this thread has looked at here.
    pub(crate) static EDGES_READ: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

#[inline]
fn count_edge() {
    #[cfg(test)]
    EDGES_READ.set(EDGES_READ.get() + 1);
}

#[inline]
pub(crate) fn successors<'g, K: Key, V: Variant, B>(
    source: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
    mut visit: impl FnMut(VertexRef<'g, K, V>, Edge<'g, K, V>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let (edges, mut seen, mut dead) = (&source.get().edges, 0, 0);
    edges.try_for_each(guard, |edge| {
        count_edge();
        seen += 1;
        match Edges::<K, V>::target(edge, directory) {
            Some(target) => return visit(target, edge),
            None => dead += 1,
        }
        ControlFlow::Continue(())
    })?;
    // Otherwise every later visit would pay for the same dead edges.
    edges.tidy(seen, dead, directory, guard);
    ControlFlow::Continue(())
}

/// Complete only if the graph's predecessors are indexed. A source may be visited twice.
#[inline]
pub(crate) fn predecessors<'g, K: Key, V: Variant, B>(
    target: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
    mut visit: impl FnMut(VertexRef<'g, K, V>, Edge<'g, K, V>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    target.predecessors.try_for_each(
        |source| find_edge::<K, V>(source, target, directory, guard),
        |(source, edge)| visit(source, edge),
    )
}

/// Lists the source of an edge, which has been published, among its target's predecessors.
#[inline]
pub(crate) fn index_edge<'g, K: Key, V: Variant>(
    (source, target): Ends<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) {
    let source = Source {
        incarnation: source.incarnation,
        hash: source.key_hash(),
    };
    let has_edge = |source| find_edge::<K, V>(source, target, directory, guard).is_some();
    target.predecessors.add(source, has_edge);
}

#[inline]
fn find_edge<'g, K: Key, V: Variant>(
    source: Source,
    target: VertexRef<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Option<(VertexRef<'g, K, V>, Edge<'g, K, V>)> {
    count_edge();
    let source = directory(source.incarnation, source.hash)?;
    Some((source, source.get().edges.find(&target, guard)?))
}
