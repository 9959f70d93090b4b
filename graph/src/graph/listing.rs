//! Queries that read many vertices or edges.

use std::borrow::Borrow;
use std::fmt::Display;
use std::hash::Hash;

use sgt_sync::dot;

use super::Graph;
use crate::order::Beyond;
use crate::search::{Follow, find_path};
use crate::{Key, Variant};

/// A key that is removed and added again during a listing can be met twice.
pub(super) fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort_unstable();
    items.dedup();
    items
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// The number of vertices, in constant time. It is off by at most the number of calls that add
    /// or remove one and overlap this call.
    pub fn vertex_count(&self) -> usize {
        self.operate(|_| self.counters.vertices())
    }

    /// The number of [`edges`](Self::edges), which it counts one by one. It is exact if the graph
    /// does not change during the call, and otherwise off by at most the edges that come or go.
    pub fn edge_count(&self) -> usize {
        self.operate(|guard| {
            let sources = self.present_vertices(guard).into_iter();
            sources
                .map(|source| self.targets(source, guard).len())
                .sum()
        })
    }

    /// The keys of all vertices, in order.
    ///
    /// This is no snapshot. It has every vertex that is there throughout the call, and none that is
    /// absent throughout; one that comes or goes meanwhile may or may not be listed.
    pub fn vertices(&self) -> Vec<K> {
        sorted(self.operate(|guard| {
            let present = self.present_vertices(guard);
            present
                .iter()
                .map(|vertex| vertex.key.clone())
                .collect::<Vec<_>>()
        }))
    }

    /// All edges as `(from, to)`, in order, with the promise of [`vertices`](Self::vertices).
    ///
    /// Edges that never existed together can be listed together, so under concurrent change even
    /// an acyclic graph's list can hold a cycle.
    pub fn edges(&self) -> Vec<(K, K)> {
        sorted(self.operate(|guard| {
            let mut edges = Vec::new();
            for source in self.present_vertices(guard) {
                let targets = self.targets(source, guard).into_iter();
                edges.extend(targets.map(|target| (source.key.clone(), target.key.clone())));
            }
            edges
        }))
    }

    /// A path from one vertex to another, both included. A vertex reaches itself by no edges.
    ///
    /// A returned path existed, whole, at one moment of the call; it is a shortest one if the graph
    /// did not change. `None` means that no one path existed throughout the call; for a no that
    /// held at one moment, use [`has_path`](Self::has_path). Both use an acyclic graph's order.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<u32>::new();
    /// let [a, b, c] = [1, 2, 3].map(|key| graph.insert(key));
    /// graph.connect(&a, &b)?;
    /// graph.connect(&b, &c)?;
    /// assert_eq!(graph.path(&1, &3), Some(vec![1, 2, 3]));
    /// assert_eq!(graph.path(&3, &1), None);
    /// # Ok::<(), sgt::graph::EdgeError<u32>>(())
    /// ```
    pub fn path<Q>(&self, from: &Q, to: &Q) -> Option<Vec<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            loop {
                let ends @ (_, goal) = self.lookup_ends(from, to, guard).ok()?;
                // A path that is there throughout has no vertex beyond its end at any moment.
                let may_lead_there =
                    |vertex| !self.beyond((vertex, goal)).is_some_and(Beyond::confirm);
                let directory = self.directory(guard);
                let path = find_path::<K, V>(ends, Follow::Live, may_lead_there, directory, guard)?;
                if path.confirm() {
                    return Some(path.keys());
                }
            }
        })
    }

    /// The graph in Graphviz's DOT language, with the promises of [`vertices`](Self::vertices) and
    /// [`edges`](Self::edges). Keys are labels, so distinct keys that print alike stay
    /// distinct, and any text in them stays text.
    ///
    /// ```
    /// # mod sgt { pub use sgt_graph as graph; }
    /// let graph = sgt::graph::Graph::<&str>::new();
    /// graph.connect(&graph.insert("a"), &graph.insert("b"))?;
    /// assert_eq!(graph.to_dot(), r#"digraph {
    ///     0 [label="a"];
    ///     1 [label="b"];
    ///     0 -> 1;
    /// }
    /// "#);
    /// # Ok::<(), sgt::graph::EdgeError<&str>>(())
    /// ```
    pub fn to_dot(&self) -> String
    where
        K: Display,
    {
        let (edges, vertices) = (self.edges(), self.vertices());
        let mut text = String::from("digraph {\n");
        for (number, key) in vertices.iter().enumerate() {
            text += &format!("    {number} [label={}];\n", dot::quote(&key.to_string()));
        }
        for (from, to) in &edges {
            if let (Ok(from), Ok(to)) = (vertices.binary_search(from), vertices.binary_search(to)) {
                text += &format!("    {from} -> {to};\n");
            }
        }
        text + "}\n"
    }
}
