//! Breadth-first search for a path, in time and space proportional to what it visits.

use std::collections::HashSet;
use std::iter;
use std::ops::ControlFlow;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use crate::node::{EdgeRef, EdgeState, Incarnation, VertexRef};
use crate::reclaim::Guard;
use crate::set::Set;
use crate::{Key, Variant};

/// A search of up to this many vertices allocates nothing.
const SMALL: usize = 16;

/// Which edges a search follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Follow {
    Live,
    LiveAndPending,
}

/// Edges seen one after another, which need not have existed together.
pub(crate) struct Path<'g, K, V: Variant> {
    start: VertexRef<'g, K, V>,
    edges: Vec<EdgeRef<'g, K, V>>,
}

impl<'g, K: Key, V: Variant> Path<'g, K, V> {
    fn vertices(&self) -> impl Iterator<Item = VertexRef<'g, K, V>> {
        iter::once(self.start).chain(self.edges.iter().map(|edge| edge.get().target()))
    }

    pub(crate) fn keys(&self) -> Vec<K> {
        self.vertices().map(|vertex| vertex.key.clone()).collect()
    }

    /// Whether the whole path was in the graph at one moment: the one between the two passes.
    /// Neither an edge nor a vertex ever comes back, so what both passes see held in between.
    pub(crate) fn confirm(&self) -> bool {
        let all_live = || self.edges.iter().all(|edge| edge.is_live());
        all_live() && all_live() && self.vertices().all(|vertex| vertex.is_present())
    }

    /// Withdraws the path's pending edges, whose adders then start again.
    pub(crate) fn withdraw_pending(&self, guard: &Guard) {
        for (source, &edge) in self.vertices().zip(&self.edges) {
            if edge.state() == EdgeState::Pending {
                source.end_edge(edge, EdgeState::Pending, guard);
            }
        }
    }
}

/// The vertices that a search has met.
struct Visited {
    few: SmallVec<[Incarnation; SMALL]>,
    many: HashSet<Incarnation, FixedState>,
}

impl Visited {
    #[inline]
    fn insert(&mut self, vertex: Incarnation) -> bool {
        if self.many.is_empty() {
            if self.few.contains(&vertex) {
                return false;
            }
            if self.few.len() < SMALL {
                self.few.push(vertex);
                return true;
            }
            self.many.reserve(8 * SMALL);
            self.many.extend(&self.few);
        }
        self.many.insert(vertex)
    }
}

/// A shortest path from `start` to `goal`. `None` means that no path of the followed edges existed
/// throughout the call.
pub(crate) fn find_path<'g, K: Key, V: Variant>(
    start: VertexRef<'g, K, V>,
    goal: VertexRef<'g, K, V>,
    follow: Follow,
    guard: &'g Guard,
) -> Option<Path<'g, K, V>> {
    if start == goal {
        return Some(Path {
            start,
            edges: Vec::new(),
        });
    }
    if !goal.was_ever_a_target() {
        return None;
    }
    let mut visited = Visited {
        few: SmallVec::new(),
        many: HashSet::default(),
    };
    visited.insert(start.incarnation);
    // Each edge that led to a new vertex, with the place here of the edge before it.
    let mut queue = SmallVec::<[(EdgeRef<'g, K, V>, Option<usize>); SMALL]>::new();
    let (mut vertex, mut place) = (start, None);
    loop {
        let mut saw_dead_edge = false;
        let reached = vertex.get().edges.try_for_each(guard, |edge| {
            let followed = match edge.state() {
                EdgeState::Live => true,
                EdgeState::Pending => follow == Follow::LiveAndPending,
                EdgeState::Gone => false,
            };
            if followed && visited.insert(edge.incarnation) {
                if !edge.target().is_present() {
                    saw_dead_edge = true;
                } else if edge.target() == goal {
                    return ControlFlow::Break(edge);
                } else {
                    queue.push((edge, place));
                }
            }
            ControlFlow::Continue(())
        });
        // Otherwise every later search would pay for the same dead edges.
        if saw_dead_edge && reached.is_continue() {
            vertex.purge_dead_edges(guard);
        }
        if let ControlFlow::Break(last) = reached {
            let steps = iter::successors(Some((last, place)), |&(_, before)| Some(queue[before?]));
            let mut edges: Vec<_> = steps.map(|(edge, _)| edge).collect();
            edges.reverse();
            return Some(Path { start, edges });
        }
        let next = place.map_or(0, |place| place + 1);
        (vertex, place) = (queue.get(next)?.0.get().target(), Some(next));
    }
}
