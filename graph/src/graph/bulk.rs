//! Building a whole graph at once, with one topological sort in place of a check for each edge.

use foldhash::HashMap;

use super::Graph;
use crate::adjacency::{Adjacency, OldestFirst};
use crate::order::Label;
use crate::set::Insertion;
use crate::{Cycle, Key, Variant};

/// The distinct keys in the order they first appear, and the edges between their places.
fn number<K: Key>(
    vertices: impl IntoIterator<Item = K>,
    edges: impl IntoIterator<Item = (K, K)>,
) -> (Vec<K>, Vec<(usize, usize)>) {
    let (mut keys, mut places) = (Vec::new(), HashMap::default());
    let mut place = |key| {
        *places.entry(key).or_insert_with_key(|key: &K| {
            keys.push(key.clone());
            keys.len() - 1
        })
    };
    vertices.into_iter().for_each(|key| _ = place(key));
    let edges = (edges.into_iter().map(|(from, to)| (place(from), place(to)))).collect();
    (keys, edges)
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// The graph of distinct keys, and of edges between their places.
    pub(crate) fn build(keys: Vec<K>, edges: &[(usize, usize)]) -> Result<Self, Cycle<K>> {
        let order = if ACYCLIC {
            let successors = Adjacency::new(keys.len(), edges.iter().copied());
            (successors.topological_order::<OldestFirst>()).map_err(|cycle| {
                Cycle::new(cycle.iter().map(|&place| keys[place].clone()).collect())
            })?
        } else {
            Vec::new()
        };
        // A list is sorted by key, and an edge list by the age of its targets. Filling both from the
        // far end makes every insertion one at the head.
        let mut keys: Vec<_> = keys.into_iter().zip(0..).collect();
        if !V::HASHED {
            keys.sort_unstable_by(|a, b| b.cmp(a));
        }
        let predecessors = Adjacency::new(keys.len(), edges.iter().map(|&(from, to)| (to, from)));
        let graph = Self::new();
        graph.update(|guard| {
            let add = |(key, place): (K, usize)| match graph.find_or_add(key, guard) {
                Insertion::New(vertex) | Insertion::Present(vertex) => (place, vertex),
            };
            let by_age: Vec<_> = keys.into_iter().map(add).collect();
            let mut vertices: Vec<_> = by_age.iter().map(|&(_, vertex)| vertex).collect();
            for &(place, vertex) in &by_age {
                vertices[place] = vertex;
            }
            for (&place, label) in order.iter().zip(Label::ascending(order.len())) {
                vertices[place].position.set_label(label);
            }
            for &(place, target) in by_age.iter().rev() {
                for &source in predecessors.successors(place) {
                    target.flag_targeted();
                    let linked = graph.link_unchecked((vertices[source], target), guard);
                    debug_assert!(linked.is_ok(), "nobody else can remove an end");
                }
            }
        });
        Ok(graph)
    }
}

impl<K: Key, V: Variant> Graph<K, V, false> {
    /// The graph of these vertices, these edges and their ends. Repeats count once.
    ///
    /// It takes linear time, apart from one sort of the keys for a list variant.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::from_edges([9], [(1, 2), (2, 1)]);
    /// assert_eq!(graph.vertices(), [1, 2, 9]);
    /// ```
    pub fn from_edges(
        vertices: impl IntoIterator<Item = K>,
        edges: impl IntoIterator<Item = (K, K)>,
    ) -> Self {
        let (keys, edges) = number(vertices, edges);
        Self::build(keys, &edges).unwrap_or_else(|_| unreachable!("a plain graph takes any edge"))
    }
}

impl<K: Key, V: Variant> Graph<K, V, true> {
    /// The acyclic graph of these vertices, these edges and their ends. Repeats count once.
    ///
    /// It takes linear time in whatever order they come, apart from one sort of the keys for a list
    /// variant.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// use sgt::graph::Acyclic;
    ///
    /// let graph = Acyclic::<u32>::try_from_edges([], [(2, 3), (1, 2)]).unwrap();
    /// assert_eq!(graph.topological_order(), [1, 2, 3]);
    ///
    /// let cycle = Acyclic::<u32>::try_from_edges([], [(0, 1), (1, 2), (2, 1)]).unwrap_err();
    /// assert_eq!(cycle.to_string(), "1 -> 2 -> 1");
    /// ```
    ///
    /// # Errors
    /// A [`Cycle`] that the edges hold.
    pub fn try_from_edges(
        vertices: impl IntoIterator<Item = K>,
        edges: impl IntoIterator<Item = (K, K)>,
    ) -> Result<Self, Cycle<K>> {
        let (keys, edges) = number(vertices, edges);
        Self::build(keys, &edges)
    }
}
