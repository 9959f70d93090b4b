//! Breadth-first search for a path, in time and space proportional to what it visits.

use std::iter;
use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::edge_set::{Directory, EdgeSet, Target};
use crate::neighbours::count_edges;
use crate::reclaim::Guard;
use crate::tuning::SMALL_SEARCH;
use crate::vertex::{Edge, Edges, Ends, VertexNode, VertexRef};
use crate::visited::Visited;
use crate::{Key, Variant};

/// Which edges a search follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Follow {
    Live,
    LiveAndPending,
}

/// Edges seen one after another, which need not have existed together.
pub(crate) struct Path<'g, K: Key, V: Variant> {
    /// Each edge, with its source.
    steps: Vec<(VertexRef<'g, K, V>, Edge<'g, K, V>)>,
    end: VertexRef<'g, K, V>,
}

impl<'g, K: Key, V: Variant> Path<'g, K, V> {
    /// The edges that join these vertices in turn, if there are any.
    pub(crate) fn through(vertices: &[VertexRef<'g, K, V>], guard: &'g Guard) -> Option<Self> {
        let step = |&[source, target]: &[VertexRef<'g, K, V>; 2]| {
            Some((source, source.get().edges.find(&target, guard)?))
        };
        Some(Self {
            steps: vertices.array_windows().map(step).collect::<Option<_>>()?,
            end: *vertices.last()?,
        })
    }

    fn vertices(&self) -> impl Iterator<Item = VertexRef<'g, K, V>> {
        self.steps
            .iter()
            .map(|&(source, _)| source)
            .chain([self.end])
    }

    pub(crate) fn keys(&self) -> Vec<K> {
        self.vertices().map(|vertex| vertex.key.clone()).collect()
    }

    /// Whether the whole path was in the graph at one moment: the one when its last edge was read.
    pub(crate) fn confirm(&self) -> bool {
        self.steps
            .iter()
            .all(|&(source, edge)| edge.live && source.get().edges.is_unchanged(edge))
            && self.vertices().all(|vertex| vertex.is_present())
    }

    /// Ends the path's pending edges, whose adders then start again.
    pub(crate) fn withdraw_pending(
        &self,
        directory: impl Directory<'g, VertexNode<K, V>>,
        guard: &'g Guard,
    ) {
        for &(source, edge) in self.steps.iter().filter(|(_, edge)| !edge.live) {
            source.get().edges.end(edge, directory, guard);
        }
    }
}

/// A shortest path from `start` to `goal`. `None` means that no path of the followed edges existed
/// throughout the call. `should_read` gets each vertex whose edges are about to be read, and may
/// rule out the paths through it.
pub(crate) fn find_path<'g, K: Key, V: Variant>(
    (start, goal): Ends<'g, K, V>,
    follow: Follow,
    mut should_read: impl FnMut(VertexRef<'g, K, V>) -> bool,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Option<Path<'g, K, V>> {
    if start == goal {
        return Some(Path {
            steps: Vec::new(),
            end: goal,
        });
    }
    let mut visited = Visited::default();
    visited.insert(start.incarnation, ());
    // Each vertex reached, the edge that led to it, and the place here of that edge's source.
    let mut queue =
        SmallVec::<[(VertexRef<'g, K, V>, Edge<'g, K, V>, Option<usize>); SMALL_SEARCH]>::new();
    let (mut vertex, mut place) = (start, None);
    loop {
        if should_read(vertex) {
            let (mut seen, mut dead) = (0, 0);
            let edges = &vertex.get().edges;
            let reached = edges.try_for_each(guard, |edge| {
                seen += 1;
                if (edge.live || follow == Follow::LiveAndPending)
                    && visited.insert(edge.target, ())
                {
                    match Edges::<K, V>::target(edge, directory) {
                        None => dead += 1,
                        Some(target) if target == goal => return ControlFlow::Break(edge),
                        Some(target) => queue.push((target, edge, place)),
                    }
                }
                ControlFlow::Continue(())
            });
            count_edges(seen);
            if let ControlFlow::Break(last) = reached {
                let earlier =
                    |&(_, from): &(_, Option<usize>)| from.map(|at| (queue[at].1, queue[at].2));
                let mut steps: Vec<_> = iter::successors(Some((last, place)), earlier)
                    .map(|(edge, from)| (from.map_or(start, |at| queue[at].0), edge))
                    .collect();
                steps.reverse();
                return Some(Path { steps, end: goal });
            }
            // Otherwise every later search would pay for the same dead edges.
            edges.tidy(seen, dead, directory, guard);
        }
        let next = place.map_or(0, |place| place + 1);
        (vertex, place) = (queue.get(next)?.0, Some(next));
    }
}
