//! The bytes that queries allocate. One test, so that no other allocates meanwhile.
#![cfg(not(any(sgt_loom, sgt_shuttle)))]

use std::alloc::System;

use sgt_graph::Graph;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn bytes_allocated_by<R>(work: impl FnOnce() -> R) -> usize {
    let before = ALLOCATOR.stats().bytes_allocated;
    std::hint::black_box(work());
    ALLOCATOR.stats().bytes_allocated - before
}

fn bytes_for_small_answers(count: u32) -> [usize; 4] {
    let snapshot = Graph::<u32>::from_edges([], (1..count).map(|to| (to - 1, to))).snapshot();
    [
        bytes_allocated_by(|| snapshot.has_path(&0, &2)),
        bytes_allocated_by(|| snapshot.path(&0, &2)),
        bytes_allocated_by(|| snapshot.ancestors(&2)),
        bytes_allocated_by(|| snapshot.descendants(&(count - 3))),
    ]
}

/// The test harness allocates on its own thread as the test starts, which can spoil one try.
fn least_for_small_answers(count: u32) -> [usize; 4] {
    let tries = [count; 3].map(bytes_for_small_answers);
    std::array::from_fn(|query| tries.iter().map(|bytes| bytes[query]).min().unwrap())
}

fn bytes_for_each_edge_of_a_snapshot(count: u32) -> usize {
    let edges = (0..count).flat_map(|from| (0..64).map(move |step| (from, (from + step) % count)));
    let graph = Graph::<u32>::from_edges([], edges);
    bytes_allocated_by(|| graph.snapshot()) / graph.edge_count()
}

#[test]
fn a_query_allocates_for_what_it_visits() {
    assert_eq!(
        least_for_small_answers(1000),
        least_for_small_answers(10_000)
    );
    for count in [200, 2000] {
        // A word in each direction, and one as it is read, in a list that grows by doubling.
        let bytes = bytes_for_each_edge_of_a_snapshot(count);
        assert!(bytes < 5 * 8, "{bytes}");
    }
}
