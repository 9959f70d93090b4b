//! What is dropped, and when. A key lives as long as its vertex, and an edge keeps its target, so
//! counting keys counts leaked edges too.

use std::thread;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_graph::{Acyclic, Concurrent, EdgeError, Graph, IncomingEdges, Variant};

use super::tracked::Census;
use crate::{POLICIES, effort};

#[test]
fn every_key_is_dropped_exactly_once() {
    fn check<V: Concurrent, const ACYCLIC: bool>(policy: IncomingEdges) {
        let census = Census::default();
        let graph = Graph::<_, V, ACYCLIC>::with_incoming_edges(policy);
        let work = |seed| {
            let mut rng = SmallRng::seed_from_u64(seed);
            for _ in 0..3000 * effort() {
                let [a, b] = [(); 2].map(|()| census.key(rng.random_range(0..12)));
                match rng.random_range(0..12) {
                    0..3 => drop(graph.insert(a)),
                    3 => _ = graph.remove_vertex(&a),
                    4 => drop(graph.remove_edge(&a, &b)),
                    5 => drop(graph.path(&a, &b)),
                    _ => drop(graph.add_edge(&a, &b)),
                }
            }
            crossbeam_epoch::pin().flush();
        };
        thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || work(seed)))));
        drop(graph);
        assert_eq!(census.settle(0), 0, "{} with {policy:?}", V::NAME);
    }
    for policy in POLICIES {
        for_concurrent_variants!(check::<false>(policy));
        for_concurrent_variants!(check::<true>(policy));
    }
}

/// A hub that stays gains an edge to each passing vertex, and those form a chain both ways.
#[test]
fn churn_retains_only_a_few_removed_vertices() {
    fn check<V: Variant>(policy: IncomingEdges) {
        let census = Census::default();
        let graph = Graph::<_, V>::with_incoming_edges(policy);
        let hub = graph.insert(census.key(0));
        let first = graph.insert(census.key(1));
        let mut last = first.clone();
        for number in 2..3000 {
            let next = graph.insert(census.key(number));
            for (from, to) in [(&hub, &next), (&next, &hub), (&last, &next), (&next, &last)] {
                graph.connect(from, to).unwrap();
            }
            graph.remove(&std::mem::replace(&mut last, next));
        }
        // The hub, `first` and `last`, and the targets of dead edges if those are dropped lazily.
        let most = if policy == IncomingEdges::Sweep {
            3
        } else {
            12
        };
        assert!(census.settle(most) <= most, "{} with {policy:?}", V::NAME);
    }
    for policy in POLICIES {
        for_all_variants!(check(policy));
    }
}

#[test]
fn a_search_drops_the_dead_edges_it_meets() {
    let census = Census::default();
    let graph = Acyclic::<_>::new();
    let [hub, source, target] = [0, 1, 2].map(|number| graph.insert(census.key(number)));
    graph.connect(&source, &target).unwrap();
    let spokes: Vec<_> = (3..1000)
        .map(|number| graph.insert(census.key(number)))
        .collect();
    spokes
        .iter()
        .for_each(|spoke| assert_eq!(graph.connect(&hub, spoke), Ok(true)));
    spokes
        .into_iter()
        .for_each(|spoke| assert!(graph.remove(&spoke)));
    assert_eq!(graph.connect(&target, &hub), Ok(true));
    assert_eq!(census.settle(3), 3);
}

#[test]
fn a_million_vertex_path_is_searched_and_dropped_on_a_small_stack() {
    const LAST: u32 = 999_999;
    let work = || {
        let graph = Acyclic::<u32>::new();
        graph.add_vertex(0);
        for key in 1..=LAST {
            graph.add_vertex(key);
            assert_eq!(graph.add_edge(&(key - 1), &key), Ok(true));
        }
        let Err(EdgeError::Cycle(cycle)) = graph.add_edge(&LAST, &0) else {
            panic!("the closing edge was not refused");
        };
        assert!(cycle.vertices().iter().copied().eq(0..=LAST));
    };
    thread::Builder::new()
        .stack_size(256 << 10)
        .spawn(work)
        .unwrap()
        .join()
        .unwrap();
}
