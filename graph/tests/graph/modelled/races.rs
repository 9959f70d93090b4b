//! The small protocols, a race each.

use std::sync::Arc;

use sgt_graph::{Concurrent, Graph, IncomingEdges, Indexed, Lazy, LockFree};
use sgt_sync::checker::thread;

use super::{execute, explore};
use crate::POLICIES;
use crate::specification::Call::{self, *};

fn race_under<V: Concurrent, const ACYCLIC: bool>(
    policy: IncomingEdges,
    setup: &[Call],
    scripts: &[&[Call]],
) {
    let setup = setup.to_vec();
    let scripts: Vec<_> = scripts.iter().map(|script| script.to_vec()).collect();
    explore(move || execute::<V, ACYCLIC>(policy, &setup, &scripts));
}

pub(super) fn race<V: Concurrent, const ACYCLIC: bool>(setup: &[Call], scripts: &[&[Call]]) {
    race_under::<V, ACYCLIC>(IncomingEdges::DropLazily, setup, scripts);
}

const TWO: &[Call] = &[AddVertex(1), AddVertex(2)];
const THREE: &[Call] = &[AddVertex(1), AddVertex(2), AddVertex(3)];

#[test]
fn neighbours_are_removed_together() {
    for_concurrent_variants!(race::<false>(
        THREE,
        &[&[RemoveVertex(1)], &[RemoveVertex(2)]]
    ));
}

#[test]
fn a_vertex_is_added_behind_one_being_removed() {
    let setup = [AddVertex(1), AddVertex(3)];
    for_concurrent_variants!(race::<false>(
        &setup,
        &[&[RemoveVertex(1)], &[AddVertex(2)]]
    ));
}

#[test]
fn one_key_is_added_and_removed_twice_over() {
    let script = [AddVertex(1), RemoveVertex(1)];
    for_concurrent_variants!(race::<false>(&[], &[&script, &script]));
}

#[test]
fn an_edge_set_grows_under_a_reader_and_a_writer() {
    let setup = [THREE, &[AddEdge(1, 1), AddEdge(1, 2)]].concat();
    let scripts: [&[Call]; 2] = [&[AddEdge(1, 3)], &[ContainsEdge(1, 1), RemoveEdge(1, 2)]];
    for_concurrent_variants!(race::<false>(&setup, &scripts));
}

#[test]
fn the_vertex_set_grows_under_a_reader_and_a_writer() {
    let scripts: [&[Call]; 2] = [
        &[AddVertex(3)],
        &[ContainsVertex(1), AddVertex(4), RemoveVertex(2)],
    ];
    for_concurrent_variants!(race::<false>(TWO, &scripts));
}

/// The refusal would be wrong if it trusted 1 -> 2 in the slots that vertex 1 has outgrown.
#[test]
fn a_path_is_not_confirmed_in_an_outgrown_edge_set() {
    let setup = [
        THREE,
        &[
            AddVertex(4),
            AddVertex(5),
            AddEdge(1, 2),
            AddEdge(1, 4),
            AddEdge(4, 5),
        ],
    ]
    .concat();
    let setup = [&setup[..], &[AddEdge(2, 3), RemoveEdge(2, 3)]].concat();
    race::<Indexed, true>(
        &setup,
        &[
            &[AddEdge(3, 1)],
            &[AddEdge(1, 5), RemoveEdge(1, 2), AddEdge(2, 3)],
        ],
    );
}

/// Often enough to use up a slot's count, which a model keeps short.
#[test]
fn one_edge_comes_and_goes_on_two_threads() {
    let script = [AddEdge(1, 2), RemoveEdge(1, 2)];
    let setup = [TWO, &script, &script].concat();
    race::<Indexed, false>(&setup, &[&script, &script]);
}

/// The search can pass 2 and then see 3 -> 4, which comes only after 2 has gone.
#[test]
fn a_path_through_a_removed_vertex_refuses_nothing() {
    let edges = [
        AddEdge(1, 2),
        AddEdge(2, 3),
        AddEdge(3, 4),
        RemoveEdge(3, 4),
    ];
    let setup = [THREE, &[AddVertex(4)], &edges].concat();
    for_concurrent_variants!(race::<true>(
        &setup,
        &[&[AddEdge(4, 1)], &[RemoveVertex(2), AddEdge(3, 4)]]
    ));
}

#[test]
fn a_key_seen_to_be_gone_can_be_added() {
    let scripts: [&[Call]; 2] = [&[RemoveVertex(1)], &[ContainsVertex(1), AddVertex(1)]];
    for_concurrent_variants!(race::<false>(TWO, &scripts));
}

#[test]
fn of_two_edges_that_close_a_cycle_exactly_one_is_refused() {
    for_concurrent_variants!(race::<true>(TWO, &[&[AddEdge(1, 2)], &[AddEdge(2, 1)]]));
}

#[test]
fn one_edge_is_new_to_exactly_one_adder() {
    for_concurrent_variants!(race::<true>(TWO, &[&[AddEdge(1, 2)], &[AddEdge(1, 2)]]));
}

#[test]
fn an_edge_is_removed_as_it_is_added() {
    let scripts: [&[Call]; 2] = [&[AddEdge(1, 2)], &[RemoveEdge(1, 2), AddEdge(1, 2)]];
    for_concurrent_variants!(race::<false>(TWO, &scripts));
}

/// 2 -> 1 is bound to be refused, and while it is pending, 3 -> 2 seems to close a cycle.
#[test]
fn a_doomed_edge_gets_no_other_refused() {
    let setup = [THREE, &[AddEdge(1, 2), AddEdge(1, 3)]].concat();
    for_concurrent_variants!(race::<true>(&setup, &[&[AddEdge(2, 1)], &[AddEdge(3, 2)]]));
}

/// The search can see 1 -> 2 and then 2 -> 3, which never exist together.
#[test]
fn a_path_that_never_existed_refuses_nothing() {
    let setup = [THREE, &[AddEdge(1, 2), AddEdge(2, 3), RemoveEdge(2, 3)]].concat();
    for breaking in [RemoveEdge(1, 2), RemoveVertex(1)] {
        for_concurrent_variants!(race::<true>(
            &setup,
            &[&[AddEdge(3, 1)], &[breaking, AddEdge(2, 3)]]
        ));
    }
}

/// The history in the paper's figure: 1 and 2 are never there together.
#[test]
fn the_source_is_checked_again() {
    for call in [AddEdge(1, 2), RemoveEdge(1, 2)] {
        let scripts: [&[Call]; 2] = [&[call], &[RemoveVertex(1), AddVertex(2)]];
        for_concurrent_variants!(race::<false>(&[AddVertex(1)], &scripts));
        for_concurrent_variants!(race::<true>(&[AddVertex(1)], &scripts));
    }
}

#[test]
fn the_missing_end_is_named_rightly() {
    let scripts: [&[Call]; 2] = [&[AddEdge(1, 2)], &[RemoveVertex(1), RemoveVertex(2)]];
    for_concurrent_variants!(race::<false>(TWO, &scripts));
}

/// The removal unlinks the edge, which the adder must not then report as new, nor the remover as
/// absent.
#[test]
fn an_old_edge_meets_the_removal_of_an_end() {
    let setup = [TWO, &[AddEdge(1, 2)]].concat();
    for call in [AddEdge(1, 2), RemoveEdge(1, 2)] {
        for end in [1, 2] {
            let scripts: [&[Call]; 2] = [&[call], &[RemoveVertex(end)]];
            for_concurrent_variants!(race_under::<false>(IncomingEdges::Sweep, &setup, &scripts));
        }
    }
}

#[test]
fn a_new_edge_meets_the_removal_and_return_of_an_end() {
    for policy in POLICIES {
        for end in [1, 2] {
            let scripts: [&[Call]; 2] = [
                &[AddEdge(1, 2)],
                &[ContainsEdge(1, 2), RemoveVertex(end), AddVertex(end)],
            ];
            for_concurrent_variants!(race_under::<true>(policy, TWO, &scripts));
        }
    }
}

#[test]
fn three_edges_race_to_close_a_ring() {
    let scripts: [&[Call]; 3] = [&[AddEdge(1, 2)], &[AddEdge(2, 3)], &[AddEdge(3, 1)]];
    race::<Indexed, true>(THREE, &scripts);
    race::<Lazy, true>(THREE, &scripts);
    race::<LockFree, true>(THREE, &scripts);
}

/// An edge left in a removed vertex would keep its target allocated; a loop would do so for ever.
#[test]
fn a_removed_vertex_keeps_no_new_edge() {
    fn check<V: Concurrent>() {
        explore(|| {
            let key = Arc::new(1);
            let graph = Arc::new(Graph::<Arc<u8>, V>::new());
            let vertex = graph.insert(Arc::clone(&key));
            let adder = thread::spawn({
                let (graph, vertex) = (Arc::clone(&graph), vertex.clone());
                move || drop(graph.connect(&vertex, &vertex))
            });
            assert!(graph.remove(&vertex));
            adder.join().unwrap();
            drop((vertex, graph));
            assert_eq!(Arc::strong_count(&key), 1, "{}", V::NAME);
        });
    }
    for_concurrent_variants!(check());
}
