//! One graph, the rounds run on it, and the check afterwards.

use std::panic::resume_unwind;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use crossbeam_utils::CachePadded;
use foldhash::HashMap;
use petgraph::algo::toposort;
use petgraph::graph::DiGraph;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::mix::{Counts, Mix, ThreadContext};
use super::setup::Setup;
use super::variant::{AnyGraph, Variant};
use crate::Error;

/// What ends a round.
#[derive(Clone, Copy)]
pub(super) enum Limit {
    Time(Duration),
    OperationsEach(u64),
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

/// A graph that is built and ready for a mix. Each round goes on from the state the last one left.
pub struct Bench {
    variant: Variant,
    setup: Setup,
    mix: Mix,
    pub(super) graph: Box<dyn AnyGraph>,
    fresh_key: CachePadded<AtomicU64>,
    /// Each thread of each round gets a seed of its own.
    next_seed: u64,
    counts: Counts,
}

impl Bench {
    /// Builds the graph.
    pub fn new(variant: Variant, setup: Setup, mix: Mix) -> Result<Self, Error> {
        if setup.vertices == 0 {
            return Err(Error::new("a graph needs at least one vertex"));
        }
        if variant == Variant::Daggy && !setup.acyclic {
            return Err(Error::new("daggy has only an acyclic graph"));
        }
        setup.require_memory(1)?;
        Ok(Self {
            variant,
            setup,
            mix,
            graph: variant.build(setup),
            fresh_key: AtomicU64::new(setup.vertices.into()).into(),
            next_seed: 0,
            counts: Counts::default(),
        })
    }

    /// The time that `threads` threads take for `operations` operations.
    pub fn time(&mut self, threads: usize, operations: u64) -> Result<Duration, Error> {
        let share = operations.div_ceil(threads.max(1) as u64);
        let (done, elapsed) = self.round(threads, Limit::OperationsEach(share))?;
        Ok(elapsed.mul_f64(operations as f64 / done as f64))
    }

    /// The number of operations done, and the time until the last thread stopped.
    pub(super) fn round(&mut self, threads: usize, limit: Limit) -> Result<(u64, Duration), Error> {
        self.variant.require_threads(threads)?;
        let quota = &CachePadded::new(AtomicU64::new(match limit {
            Limit::Time(_) => u64::MAX,
            Limit::OperationsEach(operations) => operations,
        }));
        let start = &OnceLock::<Instant>::new();
        let (graph, mix, fresh_key) = (&*self.graph, self.mix, &*self.fresh_key);
        let vertices = self.setup.vertices.into();
        let seeds = self.next_seed..self.next_seed + threads as u64;
        self.next_seed = seeds.end;
        thread::scope(|scope| {
            let spawn = |seed| {
                thread::Builder::new().spawn_scoped(scope, move || {
                    let rng = SmallRng::seed_from_u64(seed);
                    let began = start.wait();
                    (
                        graph.run(
                            mix,
                            ThreadContext {
                                rng,
                                vertices,
                                fresh_key,
                                quota,
                            },
                        ),
                        began.elapsed(),
                    )
                })
            };
            let workers: Result<Vec<_>, _> = seeds.map(spawn).collect();
            start.get_or_init(Instant::now);
            match (&workers, limit) {
                (Ok(_), Limit::OperationsEach(_)) => {}
                (Ok(_), Limit::Time(length)) => {
                    thread::sleep(length);
                    quota.store(0, Relaxed);
                }
                (Err(_), _) => quota.store(0, Relaxed),
            }
            let refuse =
                |cause| Error::new(format_args!("cannot start {threads} threads: {cause}"));
            let (mut operations, mut longest) = (0, Duration::ZERO);
            for worker in workers.map_err(refuse)? {
                let (counts, elapsed) = worker.join().unwrap_or_else(|panic| resume_unwind(panic));
                self.counts += counts;
                operations += counts.operations;
                longest = longest.max(elapsed);
            }
            collect_garbage();
            Ok((operations, longest))
        })
    }

    /// Counts the graph, and checks it against what all operations so far reported.
    pub fn census(&self) -> Census {
        let (vertices, edges) = self.graph.contents();
        let violation = self.verify(&vertices, &edges).err();
        Census {
            vertices: vertices.len(),
            edges: edges.len(),
            violation,
        }
    }

    fn verify(&self, vertices: &[u64], edges: &[(u64, u64)]) -> Result<(), String> {
        let Counts {
            vertices_added,
            vertices_removed,
            edges_added,
            edges_removed,
            ..
        } = self.counts;
        let balance =
            |start: u64, added: u64, removed: u64| i128::from(start + added) - i128::from(removed);
        let expected = balance(self.setup.vertices.into(), vertices_added, vertices_removed);
        if vertices.len() as i128 != expected {
            return Err(format!(
                "{} vertices, where the results add up to {expected}",
                vertices.len()
            ));
        }
        // Removing a vertex also removes its edges, and no operation reports how many.
        let most = balance(self.setup.edge_count(), edges_added, edges_removed);
        let count = edges.len() as i128;
        if count > most || count < most && vertices_removed == 0 {
            return Err(format!("{count} edges, where the results add up to {most}"));
        }
        let mut copy = DiGraph::<(), (), usize>::default();
        let indices: HashMap<_, _> = vertices
            .iter()
            .map(|key| (key, copy.add_node(())))
            .collect();
        for (from, to) in edges {
            let Some((&source, &target)) = indices.get(from).zip(indices.get(to)) else {
                return Err(format!("the edge {from} -> {to} lacks an end"));
            };
            copy.add_edge(source, target, ());
        }
        if self.setup.acyclic && toposort(&copy, None).is_err() {
            return Err("the acyclic graph has a cycle".to_owned());
        }
        Ok(())
    }
}

/// Frees the nodes that a round removed. All graphs share one epoch collector, so otherwise the
/// next graph to be measured would pay for them.
pub(super) fn collect_garbage() {
    let (sender, collected) = mpsc::channel::<()>();
    crossbeam_epoch::pin().defer(move || drop(sender));
    while collected.try_recv() == Err(TryRecvError::Empty) {
        crossbeam_epoch::pin().flush();
    }
}

impl fmt::Debug for Bench {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bench")
            .field(&self.variant)
            .field(&self.mix)
            .finish()
    }
}
