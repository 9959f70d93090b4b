//! Throughput of the graph variants, beside petgraph behind a mutex.

mod mix;
mod rivals;
mod round;
mod subject;

use std::time::Duration;

pub use self::mix::Mix;
pub use self::round::Bench;
use self::round::Limit;
pub use self::subject::Variant;
pub use crate::rounds::rounds;
use crate::{Error, median, memory};

/// Upper bounds for any variant, with the listing that verifies it.
const BYTES_PER_VERTEX: u128 = 400;
const BYTES_PER_EDGE: u128 = 120;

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
    /// The paper's.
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
    /// Sources descend and each one's targets ascend, in which order no variant has to search.
    fn edges(self) -> impl Iterator<Item = (u64, u64)> {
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

    fn edge_count(self) -> u64 {
        let pairs = u64::from(self.vertices) * u64::from(self.vertices.saturating_sub(1));
        match self.start {
            Start::Complete => pairs / if self.acyclic { 2 } else { 1 },
            Start::Empty => 0,
        }
    }

    fn require_memory(self, graphs: usize) -> Result<(), Error> {
        let (vertices, edges) = (self.vertices, self.edge_count());
        let bytes = u128::from(vertices) * BYTES_PER_VERTEX + u128::from(edges) * BYTES_PER_EDGE;
        let purpose = format!("{vertices} vertices and {edges} edges in each of {graphs} variants");
        memory::require(bytes * graphs as u128, &purpose)
    }
}

/// How one variant did on one mix with one number of threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The graph that was measured.
    pub variant: Variant,
    /// The operations that it ran.
    pub mix: Mix,
    /// The number of threads.
    pub threads: usize,
    /// The operations a second of each round, in order.
    pub rates: Vec<f64>,
    /// The graph afterwards.
    pub census: Census,
}

impl Measurement {
    /// The median of the rounds.
    pub fn ops_per_sec(&self) -> f64 {
        median(&self.rates)
    }
}

/// What a graph holds after a measurement.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Census {
    /// The number of vertices.
    pub vertices: usize,
    /// The number of edges.
    pub edges: usize,
    /// How the graph contradicts the results that its operations gave, if it does.
    pub violation: Option<String>,
}

/// Builds each variant's graph, runs `mix` on them in short alternating rounds for `time` each,
/// and verifies them. `progress` is called once for each variant and each of [`rounds`].
pub fn compare(
    variants: &[Variant],
    setup: Setup,
    mix: Mix,
    threads: usize,
    time: Duration,
    progress: &mut dyn FnMut(Variant),
) -> Result<Vec<Measurement>, Error> {
    setup.require_memory(variants.len())?;
    let load = |&variant| Ok((variant, Bench::new(variant, setup, mix)?, Vec::new()));
    let mut cells = variants
        .iter()
        .map(load)
        .collect::<Result<Vec<_>, Error>>()?;
    let rounds = rounds(time);
    for _ in 0..rounds {
        for (variant, bench, rates) in &mut cells {
            progress(*variant);
            let (operations, elapsed) = bench.round(threads, Limit::Time(time / rounds))?;
            rates.push(operations as f64 / elapsed.as_secs_f64());
        }
    }
    let finish = |(variant, bench, rates): (Variant, Bench, _)| Measurement {
        variant,
        mix,
        threads,
        rates,
        census: bench.census(),
    };
    Ok(cells.into_iter().map(finish).collect())
}

#[cfg(test)]
mod tests;
