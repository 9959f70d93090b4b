//! Queries that describe one moment of a graph that others are changing.
//!
//! Each reads what it needs, fences, and checks that none of that has changed. Then all of it held at
//! the fence. No method of a key runs in between, or in a pause.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::{ControlFlow, Range};

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Graph;
use crate::adjacency::Adjacency;
use crate::edge_set::{EdgeSet, Incarnation};
use crate::order::Beyond;
use crate::reclaim::Guard;
use crate::search::{Follow, find_path};
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::vertex::{Edges, VertexNode, VertexRef};
use crate::{Cycle, Key, Snapshot, Variant};

type Version<K, V> = <Edges<K, V> as EdgeSet<VertexNode<K, V>>>::Version;

/// The edge sets that a query has read, each with its version from before.
struct ReadSet<'g, K: Key, V: Variant>(Vec<(VertexRef<'g, K, V>, Version<K, V>)>);

impl<'g, K: Key, V: Variant> ReadSet<'g, K, V> {
    fn note(&mut self, source: VertexRef<'g, K, V>, guard: &Guard) {
        self.0.push((source, source.edges.version(guard)));
    }

    fn is_unchanged(&self, guard: &Guard) -> bool {
        fence(SeqCst);
        (self.0.iter()).all(|(source, version)| source.edges.version(guard) == *version)
    }
}

/// The vertices of one moment, and their live edges, of which some may lead to removed vertices.
struct Contents<'g, K: Key, V: Variant> {
    /// Each with the place of its edges in `targets`.
    sources: Vec<(VertexRef<'g, K, V>, Range<usize>)>,
    targets: Vec<Incarnation>,
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// A copy of the graph as it was at one moment of the call. This is linearizable.
    ///
    /// It reads the graph twice. If that meets a change, updates that begin later wait while it
    /// reads again. They go on before the keys are sorted and cloned. Calls that must hold
    /// updates back do so together, and first leave them as much time as they last had to wait.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([], [(1, 2), (2, 3)]);
    /// let snapshot = graph.snapshot();
    /// graph.remove_vertex(&2);
    /// assert_eq!(snapshot.path(&1, &3), Some(vec![1, 2, 3]));
    /// ```
    pub fn snapshot(&self) -> Snapshot<K> {
        self.operate(|guard| {
            let Contents {
                mut sources,
                targets,
            } = self.pause.until_undisturbed(|| self.read_contents(guard));
            sources.sort_unstable_by(|(a, _), (b, _)| a.key.cmp(&b.key));
            let places: HashMap<_, _> = (sources.iter().map(|(vertex, _)| vertex.incarnation))
                .zip(0..)
                .collect();
            let successors = sources.iter().map(|(_, edges)| {
                (targets[edges.clone()].iter()).filter_map(|target| places.get(target).copied())
            });
            let forward = Adjacency::from_successors(successors, targets.len());
            let keys = sources.iter().map(|(vertex, _)| vertex.key.clone());
            Snapshot::new(keys.collect(), forward)
        })
    }

    fn read_contents<'g>(&'g self, guard: &'g Guard) -> Option<Contents<'g, K, V>> {
        let removals = self.counters.removals_begun();
        let vertices = self.present_vertices(guard);
        let mut read = ReadSet::<K, V>(Vec::with_capacity(vertices.len()));
        let (mut sources, mut targets) = (Vec::with_capacity(vertices.len()), Vec::new());
        for &source in &vertices {
            read.note(source, guard);
            let start = targets.len();
            let _ = source.get().edges.try_for_each(guard, |edge| {
                targets.extend(edge.live.then_some(edge.target));
                ControlFlow::<()>::Continue(())
            });
            sources.push((source, start..targets.len()));
        }
        let is_consistent = read.is_unchanged(guard)
            && self.present_vertices(guard) == vertices
            && self.counters.removals_begun() == removals;
        is_consistent.then_some(Contents { sources, targets })
    }

    /// Whether both vertices are there and a path leads from one to the other. A vertex reaches
    /// itself.
    ///
    /// Unlike [`path`](Self::path), this is linearizable when the answer is no. It reads what
    /// `from` reaches twice. If that meets a change, updates that begin later wait while it reads
    /// again.
    ///
    /// An acyclic [`Indexed`](crate::Indexed) graph keeps a topological order, and reads only the
    /// vertices that come before `to` in it. If `from` does not, the answer takes constant time.
    /// The order is no help for a vertex while an `add_edge` is searching from it or moving it.
    /// While that vertex is `to`, the search is not bounded.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([], [(1, 2), (2, 3)]);
    /// assert!(graph.has_path(&1, &3) && !graph.has_path(&3, &1));
    /// ```
    pub fn has_path<Q>(&self, from: &Q, to: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            let Ok(ends @ (_, goal)) = self.lookup_ends(from, to, guard) else {
                return false;
            };
            self.pause.until_undisturbed(|| {
                if super::edges::check_ends::<K, V>(ends).is_err() {
                    return Some(false);
                }
                let mut read = ReadSet::<K, V>(Vec::new());
                let mut skipped = SmallVec::<[_; 4]>::new();
                let note = |source| {
                    let Some(beyond) = self.beyond((source, goal)) else {
                        read.note(source, guard);
                        return true;
                    };
                    skipped.push(beyond);
                    false
                };
                match find_path::<K, V>(ends, Follow::Live, note, self.directory(guard), guard) {
                    Some(path) => path.confirm().then_some(true),
                    // Any path would have to pass a skipped vertex. All of those must lie beyond the
                    // goal at the one fence, or a route could have moved from one to another.
                    None => (read.is_unchanged(guard) && skipped.iter().all(Beyond::is_unchanged))
                        .then_some(false),
                }
            })
        })
    }
}

impl<K: Key, V: Variant> Graph<K, V, false> {
    /// [`Snapshot::topological_order`] of a new [`snapshot`](Self::snapshot).
    ///
    /// # Errors
    /// A [`Cycle`] that the graph had.
    pub fn topological_order(&self) -> Result<Vec<K>, Cycle<K>> {
        self.snapshot().topological_order()
    }
}

impl<K: Key, V: Variant> Graph<K, V, true> {
    /// [`Snapshot::topological_order`] of a new [`snapshot`](Self::snapshot): every vertex, each
    /// before the targets of its edges.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Acyclic::<char>::try_from_edges(['d'], [('c', 'a'), ('a', 'b')])?;
    /// assert_eq!(graph.topological_order(), ['c', 'a', 'b', 'd']);
    /// # Ok::<(), sgt::graph::Cycle<char>>(())
    /// ```
    pub fn topological_order(&self) -> Vec<K> {
        (self.snapshot().topological_order())
            .unwrap_or_else(|_| unreachable!("an acyclic graph has no cycle at any moment"))
    }
}
