//! petgraph behind a mutex, held to the same specification.

use std::sync::{Mutex, MutexGuard};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use petgraph::acyclic::Acyclic;
use petgraph::data::Build;
use petgraph::graphmap::DiGraphMap;
use petgraph::stable_graph::{NodeIndex, StableDiGraph};
use petgraph::visit::{EdgeRef, IntoEdgeReferences};

use super::operations::{Contents, Operations};
use super::setup::Setup;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no operation panics")
}

pub(super) struct LockedGraphMap(Mutex<DiGraphMap<u64, (), RandomState>>);

impl LockedGraphMap {
    pub(super) fn load(setup: Setup) -> Self {
        let mut graph = DiGraphMap::from_edges(setup.edges());
        for key in 0..setup.vertices {
            graph.add_node(key.into());
        }
        Self(Mutex::new(graph))
    }
}

impl Operations for LockedGraphMap {
    fn add_vertex(&self, key: u64) -> bool {
        let mut graph = lock(&self.0);
        let before = graph.node_count();
        graph.add_node(key);
        graph.node_count() > before
    }

    fn remove_vertex(&self, key: u64) -> bool {
        lock(&self.0).remove_node(key)
    }

    fn contains_vertex(&self, key: u64) -> bool {
        lock(&self.0).contains_node(key)
    }

    fn add_edge(&self, from: u64, to: u64) -> bool {
        let mut graph = lock(&self.0);
        // `add_edge` alone would add the missing ends.
        graph.contains_node(from)
            && graph.contains_node(to)
            && graph.add_edge(from, to, ()).is_none()
    }

    fn remove_edge(&self, from: u64, to: u64) -> bool {
        let mut graph = lock(&self.0);
        // `remove_edge` alone would scan both ends' neighbours even for an absent edge.
        graph.contains_edge(from, to) && graph.remove_edge(from, to).is_some()
    }

    fn contains_edge(&self, from: u64, to: u64) -> bool {
        lock(&self.0).contains_edge(from, to)
    }

    fn contents(&self) -> Contents {
        let graph = lock(&self.0);
        (
            graph.nodes().collect(),
            graph.all_edges().map(|(from, to, ())| (from, to)).collect(),
        )
    }
}

struct KeyedAcyclic {
    graph: Acyclic<StableDiGraph<u64, ()>>,
    indices: HashMap<u64, NodeIndex>,
}

impl KeyedAcyclic {
    fn ends(&self, from: u64, to: u64) -> Option<(NodeIndex, NodeIndex)> {
        Some((*self.indices.get(&from)?, *self.indices.get(&to)?))
    }
}

pub(super) struct LockedAcyclic(Mutex<KeyedAcyclic>);

impl LockedAcyclic {
    pub(super) fn load(setup: Setup) -> Self {
        let mut graph = StableDiGraph::new();
        let keys = 0..u64::from(setup.vertices);
        let indices: HashMap<_, _> = keys.map(|key| (key, graph.add_node(key))).collect();
        for (from, to) in setup.edges() {
            graph.add_edge(indices[&from], indices[&to], ());
        }
        let graph = Acyclic::try_from(graph).expect("the start has no cycle");
        Self(Mutex::new(KeyedAcyclic { graph, indices }))
    }
}

impl Operations for LockedAcyclic {
    fn add_vertex(&self, key: u64) -> bool {
        let KeyedAcyclic { graph, indices } = &mut *lock(&self.0);
        let before = indices.len();
        indices.entry(key).or_insert_with(|| graph.add_node(key));
        indices.len() > before
    }

    fn remove_vertex(&self, key: u64) -> bool {
        let KeyedAcyclic { graph, indices } = &mut *lock(&self.0);
        indices
            .remove(&key)
            .and_then(|index| graph.remove_node(index))
            .is_some()
    }

    fn contains_vertex(&self, key: u64) -> bool {
        lock(&self.0).indices.contains_key(&key)
    }

    fn add_edge(&self, from: u64, to: u64) -> bool {
        let mut keyed = lock(&self.0);
        keyed.ends(from, to).is_some_and(|(from, to)| {
            !keyed.graph.contains_edge(from, to) && keyed.graph.try_add_edge(from, to, ()).is_ok()
        })
    }

    fn remove_edge(&self, from: u64, to: u64) -> bool {
        let mut keyed = lock(&self.0);
        let edge = keyed
            .ends(from, to)
            .and_then(|(from, to)| keyed.graph.find_edge(from, to));
        edge.and_then(|edge| keyed.graph.remove_edge(edge))
            .is_some()
    }

    fn contains_edge(&self, from: u64, to: u64) -> bool {
        let keyed = lock(&self.0);
        keyed
            .ends(from, to)
            .is_some_and(|(from, to)| keyed.graph.contains_edge(from, to))
    }

    fn contents(&self) -> Contents {
        let keyed = lock(&self.0);
        let graph = keyed.graph.inner();
        let edges = graph
            .edge_references()
            .map(|edge| (graph[edge.source()], graph[edge.target()]));
        (graph.node_weights().copied().collect(), edges.collect())
    }
}
