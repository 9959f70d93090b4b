//! The graphs that can be measured, and how each is built.

use parking_lot::Mutex;
use sgt_graph::{
    Coarse, Graph, HandOverHand, IncomingEdges, Indexed, Lazy, LockFree, Sequential, Variant as _,
};

use super::mix::{Counts, Mix, ThreadContext};
use super::operations::{Contents, Operations};
use super::rivals::{LockedAcyclic, LockedGraphMap};
use super::setup::Setup;

/// One of the library's variants, or the rival.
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
}

impl Variant {
    /// Every variant.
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
        }
    }

    /// Whether that many threads can share the graph.
    pub fn takes(self, threads: usize) -> bool {
        threads == 1 || threads > 1 && self != Self::Sequential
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
            Self::Petgraph if ACYCLIC => Box::new(LockedAcyclic::load(setup)),
            Self::Petgraph => Box::new(LockedGraphMap::load(setup)),
        }
    }
}

/// A graph behind `dyn`. It runs a whole round in one call, so operations pay no dynamic dispatch.
pub(super) trait AnyGraph: Sync {
    fn run(&self, mix: Mix, context: ThreadContext<'_>) -> Counts;
    fn contents(&self) -> Contents;
}

impl<G: Operations + Sync> AnyGraph for G {
    fn run(&self, mix: Mix, context: ThreadContext<'_>) -> Counts {
        mix.run(self, context)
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
