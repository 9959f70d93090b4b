//! The shapes that the `dag` mix builds.

use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::{SliceRandom, index};

/// A vertex of a build graph has this many edges, to a choice of the vertices just before it.
const DEPENDENCIES: usize = 4;
const RECENT: usize = 100;
/// The vertices in each layer of [`Shape::Layered`], unless that would make fewer than two layers.
const LAYER: usize = 100;

/// An acyclic graph, and the order in which its edges are added. Its vertices are added first, by
/// rising key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// Each vertex has edges from 4 of the 100 before it, added in random order.
    Shuffled,
    /// Each vertex has edges from 4 of the 100 in the layer before, added layer by layer.
    Layered,
    /// A root has an edge to every other vertex, and then those are chained from the first on.
    Chain,
    /// The same, chained from the last back.
    ChainFromEnd,
    /// Half of the vertices have an edge to the middle one, and it has one to each of the others,
    /// added in random order.
    Hub,
}

/// Which way a shape's edges point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pointing {
    /// From older vertices to newer ones, so the order of their addition is a topological one.
    Forward,
    /// From newer vertices to older ones: the shape, with its keys mirrored.
    Backward,
    /// Either way: the shape, with its keys shuffled.
    Mixed,
}

impl Pointing {
    /// Every way.
    pub const ALL: &[Self] = &[Self::Forward, Self::Backward, Self::Mixed];

    /// The name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Forward => "forward",
            Self::Backward => "backward",
            Self::Mixed => "mixed",
        }
    }
}

impl Shape {
    /// Every shape.
    pub const ALL: &[Self] = &[
        Self::Shuffled,
        Self::Layered,
        Self::Chain,
        Self::ChainFromEnd,
        Self::Hub,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Shuffled => "shuffled",
            Self::Layered => "layered",
            Self::Chain => "chain",
            Self::ChainFromEnd => "chain-from-end",
            Self::Hub => "hub",
        }
    }

    /// No shape has more edges than this.
    pub(super) fn most_edges(vertices: u32) -> u64 {
        u64::from(vertices) * DEPENDENCIES as u64
    }

    /// Distinct edges between the keys below `vertices`, the same at every call.
    pub(super) fn edges(self, vertices: u32, pointing: Pointing) -> Vec<(u64, u64)> {
        let (count, mut rng) = (vertices as usize, SmallRng::seed_from_u64(1));
        let mut from_some_of = |to: usize, first: usize, choices: usize| {
            let chosen = index::sample(&mut rng, choices, DEPENDENCIES.min(choices));
            chosen.into_iter().map(move |choice| (first + choice, to))
        };
        let from_root = (1..count).map(|to| (0, to));
        let links = (2..count).map(|to| (to - 1, to));
        let (hub, layer) = (count / 2, LAYER.min(count / 2).max(1));
        let mut edges: Vec<_> = match self {
            Self::Shuffled => (1..count)
                .flat_map(|to| from_some_of(to, to.saturating_sub(RECENT), to.min(RECENT)))
                .collect(),
            Self::Layered => (layer..count)
                .flat_map(|to| from_some_of(to, to - to % layer - layer, layer))
                .collect(),
            Self::Chain => from_root.chain(links).collect(),
            Self::ChainFromEnd => from_root.chain(links.rev()).collect(),
            Self::Hub => (0..count)
                .filter(|&other| other != hub)
                .map(|other| (other.min(hub), other.max(hub)))
                .collect(),
        };
        if matches!(self, Self::Shuffled | Self::Hub) {
            edges.shuffle(&mut rng);
        }
        let mut keys = Vec::from_iter(0..u64::from(vertices));
        match pointing {
            Pointing::Forward => {}
            Pointing::Backward => keys.reverse(),
            Pointing::Mixed => keys.shuffle(&mut rng),
        }
        (edges.into_iter().map(|(from, to)| (keys[from], keys[to]))).collect()
    }
}
