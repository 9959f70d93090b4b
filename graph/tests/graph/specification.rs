//! The sequential specification, sharing no code with the graph.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::RngExt;
use rand::rngs::SmallRng;
use sgt_graph::{Digraph, EdgeError, Graph, Snapshot, Variant};

/// Every linearizable call.
pub(crate) trait Subject: Digraph<u8> {
    fn has_path(&self, from: u8, to: u8) -> bool;
    fn snapshot(&self) -> Snapshot<u8>;
}

impl<V: Variant, const ACYCLIC: bool> Subject for Graph<u8, V, ACYCLIC> {
    fn has_path(&self, from: u8, to: u8) -> bool {
        Graph::has_path(self, &from, &to)
    }

    fn snapshot(&self) -> Snapshot<u8> {
        Graph::snapshot(self)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Call {
    AddVertex(u8),
    RemoveVertex(u8),
    ContainsVertex(u8),
    AddEdge(u8, u8),
    RemoveEdge(u8, u8),
    ContainsEdge(u8, u8),
    HasPath(u8, u8),
    Snapshot,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    Answer(bool),
    MissingSource,
    MissingTarget,
    Cycle(Vec<u8>),
    Contents(Vec<u8>, Vec<(u8, u8)>),
}

impl Call {
    /// `edge_bias` is the extra weight of adding an edge, which makes the graph denser.
    #[cfg_attr(sgt_loom, expect(dead_code, reason = "loom runs fixed scripts"))]
    pub(crate) fn random(rng: &mut SmallRng, keys: &[u8], edge_bias: u32) -> Self {
        let [a, b] = [(); 2].map(|()| keys[rng.random_range(0..keys.len())]);
        match rng.random_range(0..10 + edge_bias) {
            0 | 1 => Self::AddVertex(a),
            2 => Self::RemoveVertex(a),
            3 => Self::ContainsVertex(a),
            4 => Self::RemoveEdge(a, b),
            5 => Self::ContainsEdge(a, b),
            6 => Self::HasPath(a, b),
            7 => Self::Snapshot,
            _ => Self::AddEdge(a, b),
        }
    }

    pub(crate) fn apply(self, graph: &dyn Subject) -> Reply {
        let result = match self {
            Self::AddVertex(key) => Ok(graph.add_vertex(key)),
            Self::RemoveVertex(key) => Ok(graph.remove_vertex(&key)),
            Self::ContainsVertex(key) => Ok(graph.contains_vertex(&key)),
            Self::AddEdge(from, to) => graph.add_edge(&from, &to),
            Self::RemoveEdge(from, to) => graph.remove_edge(&from, &to),
            Self::ContainsEdge(from, to) => Ok(graph.contains_edge(&from, &to)),
            Self::HasPath(from, to) => Ok(graph.has_path(from, to)),
            Self::Snapshot => {
                let snapshot = graph.snapshot();
                return Reply::Contents(snapshot.vertices().to_vec(), snapshot.edges());
            }
        };
        match result {
            Ok(answer) => Reply::Answer(answer),
            Err(EdgeError::MissingSource) => Reply::MissingSource,
            Err(EdgeError::MissingTarget) => Reply::MissingTarget,
            Err(EdgeError::Cycle(cycle)) => Reply::Cycle(cycle.vertices().to_vec()),
            Err(other) => panic!("unknown error: {other}"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Model<const ACYCLIC: bool> {
    pub(crate) vertices: BTreeSet<u8>,
    pub(crate) edges: BTreeSet<(u8, u8)>,
}

impl<const ACYCLIC: bool> Model<ACYCLIC> {
    pub(crate) fn successors(&self, key: u8) -> impl Iterator<Item = u8> {
        self.edges
            .range((key, 0)..=(key, u8::MAX))
            .map(|&(_, to)| to)
    }

    /// The number of vertices on a shortest path.
    pub(crate) fn distance(&self, from: u8, to: u8) -> Option<usize> {
        let mut distances = BTreeMap::from([(*self.vertices.get(&from)?, 1)]);
        let mut queue = VecDeque::from([from]);
        while let Some(vertex) = queue.pop_front() {
            let further = distances[&vertex] + 1;
            for next in self.successors(vertex) {
                distances.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    further
                });
            }
        }
        distances.get(&to).copied()
    }

    pub(crate) fn has_path(&self, path: &[u8], from: u8, to: u8) -> bool {
        (path.first(), path.last()) == (Some(&from), Some(&to))
            && path
                .windows(2)
                .all(|step| self.edges.contains(&(step[0], step[1])))
    }

    /// Performs `call`, and tells whether `reply` is a right one.
    pub(crate) fn step(&mut self, call: Call, reply: &Reply) -> bool {
        use Call::*;
        let answer = match call {
            AddVertex(key) => self.vertices.insert(key),
            RemoveVertex(key) => {
                self.edges.retain(|&(from, to)| from != key && to != key);
                self.vertices.remove(&key)
            }
            ContainsVertex(key) => self.vertices.contains(&key),
            ContainsEdge(from, to) => self.edges.contains(&(from, to)),
            HasPath(from, to) => self.distance(from, to).is_some(),
            Call::Snapshot => {
                return matches!(reply, Reply::Contents(vertices, edges)
                    if vertices.iter().eq(&self.vertices) && edges.iter().eq(&self.edges));
            }
            AddEdge(from, _) | RemoveEdge(from, _) if !self.vertices.contains(&from) => {
                return *reply == Reply::MissingSource;
            }
            AddEdge(_, to) | RemoveEdge(_, to) if !self.vertices.contains(&to) => {
                return *reply == Reply::MissingTarget;
            }
            AddEdge(from, to) if ACYCLIC && self.distance(to, from).is_some() => {
                return matches!(reply, Reply::Cycle(path) if self.has_path(path, to, from));
            }
            AddEdge(from, to) => self.edges.insert((from, to)),
            RemoveEdge(from, to) => self.edges.remove(&(from, to)),
        };
        *reply == Reply::Answer(answer)
    }
}
