//! The size and shape of the graph to measure.

use crate::{Error, memory};

/// Upper bounds for any variant, including the copy of the graph that the final check makes.
const BYTES_PER_VERTEX: u128 = 600;
const BYTES_PER_EDGE: u128 = 150;

/// The edges that a graph has before it is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// One from every vertex to every other or, in an acyclic graph, to every greater one.
    Complete,
    /// None.
    Empty,
}

impl Start {
    /// Every start.
    pub const ALL: &[Self] = &[Self::Complete, Self::Empty];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Empty => "empty",
        }
    }
}

/// The graph to measure, apart from its variant.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// The number of vertices at the start, which every mix keeps on average.
    pub vertices: u32,
    /// The edges at the start.
    pub start: Start,
    /// Whether an edge that would close a cycle is refused.
    pub acyclic: bool,
    /// Whether a removed vertex's incoming edges are swept at once. petgraph's always are.
    pub sweep: bool,
}

impl Default for Setup {
    /// The setup that the paper measures.
    fn default() -> Self {
        Self {
            vertices: 1000,
            start: Start::Complete,
            acyclic: false,
            sweep: false,
        }
    }
}

impl Setup {
    /// The starting edges, by descending source and then ascending target. Added in that order,
    /// they need no search in any variant.
    pub(super) fn edges(self) -> impl Iterator<Item = (u64, u64)> {
        let count = if self.start == Start::Complete {
            u64::from(self.vertices)
        } else {
            0
        };
        (0..count).rev().flat_map(move |from| {
            let least = if self.acyclic { from } else { 0 };
            (least..count)
                .filter(move |&to| to != from)
                .map(move |to| (from, to))
        })
    }

    pub(super) fn edge_count(self) -> u64 {
        let pairs = u64::from(self.vertices) * u64::from(self.vertices.saturating_sub(1));
        match self.start {
            Start::Complete => pairs / if self.acyclic { 2 } else { 1 },
            Start::Empty => 0,
        }
    }

    pub(super) fn require_memory(self, graphs: usize) -> Result<(), Error> {
        require_memory(self.vertices, self.edge_count(), graphs)
    }
}

pub(super) fn require_memory(vertices: u32, edges: u64, graphs: usize) -> Result<(), Error> {
    let bytes = u128::from(vertices) * BYTES_PER_VERTEX + u128::from(edges) * BYTES_PER_EDGE;
    let purpose = format!("{vertices} vertices and {edges} edges in each of {graphs} variants");
    memory::require(bytes * graphs as u128, &purpose)
}
