//! Races on the shipped code under a model checker. Every execution's history, with the final
//! state, must be linearizable.

mod order;
mod primitives;
mod queries;
mod races;
#[cfg(sgt_shuttle)]
mod random;

use std::sync::Arc;

use sgt_graph::{Concurrent, Graph, IncomingEdges};
use sgt_sync::checker::thread;

use crate::effort;
use crate::history::Recorder;
use crate::specification::Call;

/// Runs `body` under every schedule with at most two preemptions, and one more for each tenfold
/// effort.
#[cfg(sgt_loom)]
fn explore(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2 + effort().ilog10() as usize);
    builder.max_branches = 20_000;
    builder.check(body);
}

/// Runs `body` under seeded random schedules: some that switch threads at any step, and some that
/// switch seldom, so that whole calls fit between two readings of another. Loom misses many of
/// those, as it forgets one thread's load of a value once another has loaded it.
#[cfg(not(sgt_loom))]
fn explore(body: impl Fn() + Send + Sync + 'static) {
    use shuttle::scheduler::{PctScheduler, RandomScheduler};
    use shuttle::{Config, Runner};

    let (body, runs) = (Arc::new(body), 500 * effort());
    let again = Arc::clone(&body);
    Runner::new(RandomScheduler::new_from_seed(1, runs), Config::new()).run(move || body());
    Runner::new(PctScheduler::new_from_seed(1, 3, 2 * runs), Config::new()).run(move || again());
}

/// One execution: `setup`, then each script on a thread of its own.
fn execute<V: Concurrent, const ACYCLIC: bool>(
    policy: IncomingEdges,
    setup: &[Call],
    scripts: &[Vec<Call>],
) {
    let graph = Graph::<u8, V, ACYCLIC>::with_incoming_edges(policy);
    let shared = Arc::new((graph, Recorder::default()));
    let (graph, recorder) = &*shared;
    recorder.run(0, graph, setup);
    let spawn = |(number, script): (usize, &Vec<Call>)| {
        let (shared, script) = (Arc::clone(&shared), script.clone());
        thread::spawn(move || shared.1.run(number, &shared.0, &script))
    };
    let others: Vec<_> = scripts.iter().enumerate().skip(1).map(spawn).collect();
    recorder.run(0, graph, &scripts[0]);
    others.into_iter().for_each(|other| other.join().unwrap());
    assert!(graph.is_in_order(), "{recorder:?}");
    let edges = graph.edges();
    for key in graph.vertices() {
        let sources = edges.iter().filter(|edge| edge.1 == key).map(|edge| edge.0);
        assert!(
            sources.eq(graph.predecessors(&key).unwrap()),
            "{recorder:?}"
        );
    }
    recorder.inspect(graph, &graph.vertices());
    assert!(
        recorder.is_linearizable::<ACYCLIC>(),
        "{} with {policy:?}: {recorder:?}",
        V::NAME
    );
}
