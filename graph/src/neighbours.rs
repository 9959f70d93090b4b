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

/// Visits the sources that are `wanted`, some perhaps twice, and under the lock of their list. The
/// graph's predecessors must be indexed. `wanted` may also be asked about former sources.
#[inline]
pub(crate) fn predecessors<'g, K: Key, V: Variant, B>(
    target: VertexRef<'g, K, V>,
    wanted: impl Fn(VertexRef<'g, K, V>) -> bool,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
    mut visit: impl FnMut(VertexRef<'g, K, V>, Edge<'g, K, V>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    target.predecessors.try_retain(|Source { incarnation, hash }| {
        count_edge();
        match directory(incarnation, hash) {
            Some(source) if wanted(source) => match source.get().edges.find(&target, guard) {
                Some(edge) => visit(source, edge).map_continue(|()| true),
                None => ControlFlow::Continue(false),
            },
            source => ControlFlow::Continue(source.is_some()),
        }
    })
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
    target.predecessors.add(source, |Source { incarnation, hash }| {
        count_edge();
        directory(incarnation, hash).is_some_and(|source| source.edges.find(&target, guard).is_some())
    });
}
