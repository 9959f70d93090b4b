//! Bytes in use, as the allocator counts them. One test, so that no other allocates meanwhile.
#![cfg(not(any(sgt_loom, sgt_shuttle)))]

use std::alloc::System;
use std::collections::VecDeque;

use sgt_graph::{
    Acyclic, Coarse, HandOverHand, IncomingEdges, Indexed, Lazy, LockFree, Sequential, Variant,
};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The collector's own queue comes and goes by a few bags of this size in all.
const SLACK: usize = 16 << 10;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

fn bytes_after_collection() -> usize {
    (0..2000).for_each(|_| crossbeam_epoch::pin().flush());
    bytes_in_use()
}

fn churn_is_flat<V: Variant>(policy: IncomingEdges) {
    let before = bytes_after_collection();
    let graph = Acyclic::<u32, V>::with_incoming_edges(policy);
    let hub = graph.insert(0);
    let mut window = VecDeque::from([graph.insert(1)]);
    let mut peak = 0;
    for key in 2..30_000 {
        let vertex = graph.insert(key);
        for source in [&hub, &window[0], &window[window.len() - 1]] {
            graph.connect(source, &vertex).unwrap();
        }
        window.push_back(vertex);
        if window.len() > 8 {
            graph.remove(&window.pop_front().unwrap());
        }
        peak = peak.max(bytes_in_use());
    }
    // Keeping one edge of each vertex would take over 1,400 KiB.
    assert!(
        peak < before + (256 << 10),
        "{} with {policy:?}: {before} to {peak}",
        V::NAME
    );
    drop((graph, hub, window));
    assert!(
        bytes_after_collection() < before + SLACK,
        "{} with {policy:?}",
        V::NAME
    );
}

/// Every edge here points against the order, and a sink that stays gains a predecessor at each step.
/// One edge between two vertices that stay comes and goes as well.
fn reordering_churn_is_flat() {
    let before = bytes_after_collection();
    let graph = Acyclic::<u32>::new();
    let (sink, steady) = (graph.insert(0), graph.insert(1));
    let (mut window, mut peak) = (VecDeque::from([graph.insert(2)]), 0);
    for key in 3..30_000 {
        let vertex = graph.insert(key);
        for target in [&sink, &window[0], &window[window.len() - 1]] {
            graph.connect(&vertex, target).unwrap();
        }
        assert_eq!(graph.connect(&steady, &sink), Ok(true));
        assert_eq!(graph.remove_edge(&1, &0), Ok(true));
        window.push_back(vertex);
        if window.len() > 8 {
            graph.remove(&window.pop_front().unwrap());
        }
        peak = peak.max(bytes_in_use());
    }
    // Keeping one predecessor for each step would take over 460 KiB.
    assert!(peak < before + (256 << 10), "{before} to {peak}");
    drop((graph, sink, steady, window));
    assert!(bytes_after_collection() < before + SLACK);
}

fn emptied_tables_shrink() {
    let before = bytes_after_collection();
    let graph = Acyclic::<u32>::new();
    let hub = graph.insert(0);
    (1..100_000).for_each(|key| assert_eq!(graph.connect(&hub, &graph.insert(key)), Ok(true)));
    let full = bytes_after_collection() - before;
    for key in 1..100_000 {
        assert!(graph.remove_edge(&0, &key) == Ok(true) && graph.remove_vertex(&key));
    }
    // A search of the hub finds its table empty.
    graph.add_vertex(1);
    assert_eq!(graph.path(&0, &1), None);
    let emptied = bytes_after_collection().saturating_sub(before);
    assert!(emptied < full / 30, "{full} bytes fell only to {emptied}");
}

#[test]
fn memory_follows_the_graph_and_not_its_history() {
    for policy in [IncomingEdges::DropLazily, IncomingEdges::Sweep] {
        churn_is_flat::<Sequential>(policy);
        churn_is_flat::<Coarse>(policy);
        churn_is_flat::<HandOverHand>(policy);
        churn_is_flat::<Lazy>(policy);
        churn_is_flat::<LockFree>(policy);
        churn_is_flat::<Indexed>(policy);
    }
    reordering_churn_is_flat();
    emptied_tables_shrink();
}
