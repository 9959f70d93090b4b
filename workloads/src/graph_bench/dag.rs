//! The `dag` mix: building an acyclic graph of one shape, over and over.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::round::{Census, collect_garbage};
use super::setup::{Setup, Start, require_memory};
use super::shape::{Pointing, Shape};
use super::variant::{AnyGraph, Variant};
use crate::Error;
use crate::rounds::rounds;

/// Threads take the edges in turn, this many at a time.
const BATCH: usize = 64;

/// A graph to build. Every variant builds the same, so they are compared on graphs alike.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Dag {
    /// Its edges, and their order.
    pub shape: Shape,
    /// Which way they point.
    pub pointing: Pointing,
    /// The number of vertices.
    pub vertices: u32,
}

/// How one variant did at building one [`Dag`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DagMeasurement {
    /// The graph that was measured.
    pub variant: Variant,
    /// The edges added in a second, for each round in order.
    pub rates: Vec<f64>,
    /// The last graph built, or the first that was wrong.
    pub census: Census,
}

impl Dag {
    /// That shape, on so many vertices.
    pub fn new(shape: Shape, pointing: Pointing, vertices: u32) -> Self {
        Self {
            shape,
            pointing,
            vertices,
        }
    }

    /// Has the variants build this graph in alternating rounds, for `time` each but at least once a
    /// round. Only the edges are timed. `progress` is called for each variant and each of [`rounds`].
    pub fn compare(
        self,
        variants: &[Variant],
        threads: usize,
        time: Duration,
        progress: &mut dyn FnMut(Variant),
    ) -> Result<Vec<DagMeasurement>, Error> {
        require_memory(self.vertices, Shape::most_edges(self.vertices), 1)?;
        let edges = self.shape.edges(self.vertices, self.pointing);
        if edges.is_empty() {
            let (shape, vertices) = (self.shape.name(), self.vertices);
            return Err(Error::new(format_args!(
                "the shape {shape} has no edges on {vertices} vertices"
            )));
        }
        let mut results: Vec<DagMeasurement> = Vec::new();
        for _ in 0..rounds(time) {
            for (place, &variant) in variants.iter().enumerate() {
                progress(variant);
                let (rate, census) = self.round(variant, &edges, threads, time / rounds(time))?;
                match results.get_mut(place) {
                    Some(result) if result.census.violation.is_some() => {}
                    Some(result) => result.census = census,
                    None => results.push(DagMeasurement {
                        variant,
                        rates: Vec::new(),
                        census,
                    }),
                }
                results[place].rates.push(rate);
            }
        }
        Ok(results)
    }

    fn round(
        self,
        variant: Variant,
        edges: &[(u64, u64)],
        threads: usize,
        length: Duration,
    ) -> Result<(f64, Census), Error> {
        variant.require_threads(threads)?;
        let empty = Setup {
            vertices: 0,
            start: Start::Empty,
            acyclic: true,
            sweep: false,
        };
        let (began, mut timed, mut accepted) = (Instant::now(), Duration::ZERO, 0);
        let mut offered = 0;
        loop {
            let graph = variant.build(empty);
            graph.add_vertices(self.vertices);
            let (count, elapsed) = add_edges(&*graph, edges, threads)?;
            (timed, accepted, offered) = (timed + elapsed, accepted + count, offered + edges.len());
            let census = (began.elapsed() >= length)
                .then(|| self.census(&*graph, edges, offered - accepted));
            drop(graph);
            collect_garbage();
            if let Some(census) = census {
                return Ok((accepted as f64 / timed.as_secs_f64(), census));
            }
        }
    }

    pub(super) fn census(
        self,
        graph: &dyn AnyGraph,
        edges: &[(u64, u64)],
        refused: usize,
    ) -> Census {
        let ((vertices, mut found), mut wanted) = (graph.contents(), edges.to_vec());
        found.sort_unstable();
        wanted.sort_unstable();
        let violation = if refused > 0 {
            Some(format!(
                "{refused} edges were refused, and none closes a cycle"
            ))
        } else {
            (found != wanted || vertices.len() != self.vertices as usize)
                .then(|| "the graph is not the one that was built".to_owned())
        };
        Census {
            vertices: vertices.len(),
            edges: found.len(),
            violation,
        }
    }
}

/// The number of edges accepted, and the time from the first to the last.
fn add_edges(
    graph: &dyn AnyGraph,
    edges: &[(u64, u64)],
    threads: usize,
) -> Result<(usize, Duration), Error> {
    let (absent, next) = (
        AtomicUsize::new(threads),
        CachePadded::new(AtomicUsize::new(0)),
    );
    let work = || {
        // A build can be over before a parked thread wakes, so they all wait awake.
        let _ = absent.try_update(Relaxed, Relaxed, |absent| absent.checked_sub(1));
        while absent.load(Relaxed) > 0 {
            thread::yield_now();
        }
        let (began, mut accepted) = (Instant::now(), 0);
        while let Some(batch) = edges.chunks(BATCH).nth(next.fetch_add(1, Relaxed)) {
            accepted += graph.add_new_edges(batch);
        }
        (accepted, began, Instant::now())
    };
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, work);
        let others: Result<Vec<_>, _> = (1..threads).map(spawn).collect();
        let others = others.map_err(|cause| {
            absent.store(0, Relaxed);
            Error::new(format_args!("cannot start {threads} threads: {cause}"))
        })?;
        let (mut accepted, mut began, mut ended) = work();
        for other in others {
            let (count, first, last) = other.join().unwrap_or_else(|panic| resume_unwind(panic));
            (accepted, began, ended) = (accepted + count, began.min(first), ended.max(last));
        }
        Ok((accepted, ended - began))
    })
}
