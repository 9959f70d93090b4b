//! petgraph and daggy behind a mutex, held to the same specification.

use std::sync::{Mutex, MutexGuard};

use daggy::stable_dag::StableDag;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use petgraph::acyclic::Acyclic;
use petgraph::data::Build;
use petgraph::graphmap::DiGraphMap;
use petgraph::stable_graph::{EdgeIndex, NodeIndex, StableDiGraph};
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

type Inner = StableDiGraph<u64, ()>;

/// A graph that refuses cycles, and names its vertices by index.
pub(super) trait Dag: Sized {
    fn load(vertices: u32, edges: impl Iterator<Item = (NodeIndex, NodeIndex)>) -> Self;
    fn graph(&self) -> &Inner;
    fn add_vertex(&mut self, key: u64) -> NodeIndex;
    fn remove_vertex(&mut self, vertex: NodeIndex);
    fn add_edge(&mut self, from: NodeIndex, to: NodeIndex) -> bool;
    fn remove_edge(&mut self, edge: EdgeIndex);
}

pub(super) type Petgraph = Acyclic<Inner>;
pub(super) type Daggy = StableDag<u64, ()>;

impl Dag for Petgraph {
    fn load(vertices: u32, edges: impl Iterator<Item = (NodeIndex, NodeIndex)>) -> Self {
        let mut graph = Inner::new();
        (0..vertices).for_each(|key| _ = graph.add_node(key.into()));
        graph.extend_with_edges(edges);
        Self::try_from(graph).expect("the start has no cycle")
    }

    fn graph(&self) -> &Inner {
        self.inner()
    }

    fn add_vertex(&mut self, key: u64) -> NodeIndex {
        self.add_node(key)
    }

    fn remove_vertex(&mut self, vertex: NodeIndex) {
        self.remove_node(vertex);
    }

    fn add_edge(&mut self, from: NodeIndex, to: NodeIndex) -> bool {
        self.try_add_edge(from, to, ()).is_ok()
    }

    fn remove_edge(&mut self, edge: EdgeIndex) {
        Self::remove_edge(self, edge);
    }
}

impl Dag for Daggy {
    fn load(vertices: u32, edges: impl Iterator<Item = (NodeIndex, NodeIndex)>) -> Self {
        let mut graph = Self::new();
        (0..vertices).for_each(|key| _ = graph.add_node(key.into()));
        let added = graph.add_edges(edges.map(|(from, to)| (from, to, ())));
        added.expect("the start has no cycle");
        graph
    }

    fn graph(&self) -> &Inner {
        Self::graph(self)
    }

    fn add_vertex(&mut self, key: u64) -> NodeIndex {
        self.add_node(key)
    }

    fn remove_vertex(&mut self, vertex: NodeIndex) {
        self.remove_node(vertex);
    }

    fn add_edge(&mut self, from: NodeIndex, to: NodeIndex) -> bool {
        Self::add_edge(self, from, to, ()).is_ok()
    }

    fn remove_edge(&mut self, edge: EdgeIndex) {
        Self::remove_edge(self, edge);
    }
}

struct Keyed<D> {
    dag: D,
    indices: HashMap<u64, NodeIndex>,
}

impl<D> Keyed<D> {
    fn ends(&self, from: u64, to: u64) -> Option<(NodeIndex, NodeIndex)> {
        Some((*self.indices.get(&from)?, *self.indices.get(&to)?))
    }
}

pub(super) struct LockedDag<D>(Mutex<Keyed<D>>);

impl<D: Dag> LockedDag<D> {
    pub(super) fn load(setup: Setup) -> Self {
        let index = |key: u64| NodeIndex::new(key as usize);
        let edges = setup.edges().map(|(from, to)| (index(from), index(to)));
        let keys = 0..u64::from(setup.vertices);
        Self(Mutex::new(Keyed {
            dag: D::load(setup.vertices, edges),
            indices: keys.map(|key| (key, index(key))).collect(),
        }))
    }
}

impl<D: Dag> Operations for LockedDag<D> {
    fn add_vertex(&self, key: u64) -> bool {
        let Keyed { dag, indices } = &mut *lock(&self.0);
        let before = indices.len();
        indices.entry(key).or_insert_with(|| dag.add_vertex(key));
        indices.len() > before
    }

    fn remove_vertex(&self, key: u64) -> bool {
        let Keyed { dag, indices } = &mut *lock(&self.0);
        let removed = indices.remove(&key);
        removed.map(|index| dag.remove_vertex(index)).is_some()
    }

    fn contains_vertex(&self, key: u64) -> bool {
        lock(&self.0).indices.contains_key(&key)
    }

    fn add_edge(&self, from: u64, to: u64) -> bool {
        let mut keyed = lock(&self.0);
        keyed.ends(from, to).is_some_and(|(from, to)| {
            !keyed.dag.graph().contains_edge(from, to) && keyed.dag.add_edge(from, to)
        })
    }

    fn add_new_edge(&self, from: u64, to: u64) -> bool {
        let mut keyed = lock(&self.0);
        (keyed.ends(from, to)).is_some_and(|(from, to)| keyed.dag.add_edge(from, to))
    }

    fn remove_edge(&self, from: u64, to: u64) -> bool {
        let mut keyed = lock(&self.0);
        let edge = keyed
            .ends(from, to)
            .and_then(|(from, to)| keyed.dag.graph().find_edge(from, to));
        edge.map(|edge| keyed.dag.remove_edge(edge)).is_some()
    }

    fn contains_edge(&self, from: u64, to: u64) -> bool {
        let keyed = lock(&self.0);
        keyed
            .ends(from, to)
            .is_some_and(|(from, to)| keyed.dag.graph().contains_edge(from, to))
    }

    fn contents(&self) -> Contents {
        let keyed = lock(&self.0);
        let graph = keyed.dag.graph();
        let edges = graph
            .edge_references()
            .map(|edge| (graph[edge.source()], graph[edge.target()]));
        (graph.node_weights().copied().collect(), edges.collect())
    }
}
