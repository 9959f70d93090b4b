//! The graphs that can be measured, and how each is built.

use parking_lot::Mutex;
use sgt_graph::{
    Coarse, Graph, HandOverHand, IncomingEdges, Indexed, Lazy, LockFree, Sequential, Variant as _,
};

use super::mix::{Counts, Mix, ThreadContext};
use super::operations::{Contents, Operations};
use super::rivals::{Daggy, LockedDag, LockedGraphMap, Petgraph};
use super::setup::Setup;
use crate::Error;

/// One of the library's variants, or a rival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// [`Sequential`], which takes one thread only.
    Sequential,
    /// [`Coarse`].
    Coarse,
    /// [`HandOverHand`].
    HandOverHand,
    /// [`Lazy`].
    Lazy,
    /// [`LockFree`].
    LockFree,
    /// [`Indexed`].
    Indexed,
    /// petgraph's `DiGraphMap`, or its `Acyclic<StableDiGraph>`, behind a mutex.
    Petgraph,
    /// daggy's `StableDag` behind a mutex, which is always acyclic.
    Daggy,
}

impl Variant {
    /// Every variant that can be plain or acyclic: all but [`Daggy`](Self::Daggy).
    pub const ALL: &[Self] = &[
        Self::Sequential,
        Self::Coarse,
        Self::HandOverHand,
        Self::Lazy,
        Self::LockFree,
        Self::Indexed,
        Self::Petgraph,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sequential => Sequential::NAME,
            Self::Coarse => Coarse::NAME,
            Self::HandOverHand => HandOverHand::NAME,
            Self::Lazy => Lazy::NAME,
            Self::LockFree => LockFree::NAME,
            Self::Indexed => Indexed::NAME,
            Self::Petgraph => "petgraph",
            Self::Daggy => "daggy",
        }
    }

    /// Whether that many threads can share the graph.
    pub fn takes(self, threads: usize) -> bool {
        threads == 1 || threads > 1 && self != Self::Sequential
    }

    pub(super) fn require_threads(self, threads: usize) -> Result<(), Error> {
        if self.takes(threads) {
            return Ok(());
        }
        let name = self.name();
        Err(Error::new(format_args!(
            "{name} cannot run on {threads} threads"
        )))
    }

    pub(super) fn build(self, setup: Setup) -> Box<dyn AnyGraph> {
        if setup.acyclic {
            self.build_as::<true>(setup)
        } else {
            self.build_as::<false>(setup)
        }
    }

    fn build_as<const ACYCLIC: bool>(self, setup: Setup) -> Box<dyn AnyGraph> {
        match self {
            Self::Sequential => Box::new(Unshared(Mutex::new(load::<Sequential, ACYCLIC>(setup)))),
            Self::Coarse => Box::new(load::<Coarse, ACYCLIC>(setup)),
            Self::HandOverHand => Box::new(load::<HandOverHand, ACYCLIC>(setup)),
            Self::Lazy => Box::new(load::<Lazy, ACYCLIC>(setup)),
            Self::LockFree => Box::new(load::<LockFree, ACYCLIC>(setup)),
            Self::Indexed => Box::new(load::<Indexed, ACYCLIC>(setup)),
            Self::Petgraph if ACYCLIC => Box::new(LockedDag::<Petgraph>::load(setup)),
            Self::Petgraph => Box::new(LockedGraphMap::load(setup)),
            Self::Daggy => Box::new(LockedDag::<Daggy>::load(setup)),
        }
    }
}

/// A graph behind `dyn`. It runs a whole round in one call, so operations pay no dynamic dispatch.
pub(super) trait AnyGraph: Sync {
    fn run(&self, mix: Mix, context: ThreadContext<'_>) -> Counts;
    fn add_vertices(&self, count: u32);
    /// The number of edges that were accepted.
    fn add_new_edges(&self, edges: &[(u64, u64)]) -> usize;
    fn contents(&self) -> Contents;
}

impl<G: Operations + Sync> AnyGraph for G {
    fn run(&self, mix: Mix, context: ThreadContext<'_>) -> Counts {
        mix.run(self, context)
    }

    fn add_vertices(&self, count: u32) {
        Operations::add_vertices(self, count);
    }

    fn add_new_edges(&self, edges: &[(u64, u64)]) -> usize {
        Operations::add_new_edges(self, edges)
    }

    fn contents(&self) -> Contents {
        Operations::contents(self)
    }
}

/// A graph that is not `Sync`, lent to one thread for a whole round.
struct Unshared<G>(Mutex<G>);

impl<G: Operations + Send> AnyGraph for Unshared<G> {
    fn run(&self, mix: Mix, context: ThreadContext<'_>) -> Counts {
        mix.run(&*self.0.lock(), context)
    }

    fn add_vertices(&self, count: u32) {
        self.0.lock().add_vertices(count);
    }

    fn add_new_edges(&self, edges: &[(u64, u64)]) -> usize {
        self.0.lock().add_new_edges(edges)
    }

    fn contents(&self) -> Contents {
        self.0.lock().contents()
    }
}

fn load<V: sgt_graph::Variant, const ACYCLIC: bool>(setup: Setup) -> Graph<u64, V, ACYCLIC> {
    let policy = if setup.sweep {
        IncomingEdges::Sweep
    } else {
        IncomingEdges::DropLazily
    };
    let graph = Graph::with_incoming_edges(policy);
    // In this order, every insertion into a list is at its head.
    let mut vertices: Vec<_> = (0..setup.vertices)
        .rev()
        .map(|key| graph.insert(key.into()))
        .collect();
    vertices.reverse();
    for (from, to) in setup.edges() {
        let added = graph.connect(&vertices[from as usize], &vertices[to as usize]);
        added.expect("both ends are there, and the start has no cycle where it must not");
    }
    graph
}
