//! The interface through which every graph is measured.

use sgt_graph::Graph;

/// A graph's vertices and edges, in any order.
pub(super) type Contents = (Vec<u64>, Vec<(u64, u64)>);

/// The six operations. An update tells whether it changed the graph.
pub(super) trait Operations {
    fn add_vertex(&self, key: u64) -> bool;
    fn remove_vertex(&self, key: u64) -> bool;
    fn contains_vertex(&self, key: u64) -> bool;
    fn add_edge(&self, from: u64, to: u64) -> bool;
    fn remove_edge(&self, from: u64, to: u64) -> bool;
    fn contains_edge(&self, from: u64, to: u64) -> bool;
    fn contents(&self) -> Contents;

    /// `add_edge` for an edge that is known to be absent, which spares a rival its look for it.
    fn add_new_edge(&self, from: u64, to: u64) -> bool {
        self.add_edge(from, to)
    }

    fn add_vertices(&self, count: u32) {
        (0..count).for_each(|key| _ = self.add_vertex(key.into()));
    }

    fn add_new_edges(&self, edges: &[(u64, u64)]) -> usize {
        (edges
            .iter()
            .filter(|&&(from, to)| self.add_new_edge(from, to)))
        .count()
    }
}

impl<V: sgt_graph::Variant, const ACYCLIC: bool> Operations for Graph<u64, V, ACYCLIC> {
    fn add_vertex(&self, key: u64) -> bool {
        Graph::add_vertex(self, key)
    }

    fn remove_vertex(&self, key: u64) -> bool {
        Graph::remove_vertex(self, &key)
    }

    fn contains_vertex(&self, key: u64) -> bool {
        Graph::contains_vertex(self, &key)
    }

    fn add_edge(&self, from: u64, to: u64) -> bool {
        Graph::add_edge(self, &from, &to).unwrap_or(false)
    }

    fn remove_edge(&self, from: u64, to: u64) -> bool {
        Graph::remove_edge(self, &from, &to).unwrap_or(false)
    }

    fn contains_edge(&self, from: u64, to: u64) -> bool {
        Graph::contains_edge(self, &from, &to)
    }

    fn contents(&self) -> Contents {
        (self.vertices(), self.edges())
    }
}
