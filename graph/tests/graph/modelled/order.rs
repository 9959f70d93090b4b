//! Races over the order that `Indexed` keeps. Vertices start in the order of their keys.

use std::sync::Arc;

use sgt_graph::{Acyclic, Indexed};
use sgt_sync::checker::thread;

use super::explore;
use super::races::race;
use crate::specification::Call::{self, *};

/// Turns the index of predecessors on, and leaves the vertices that follow alone.
const INDEXED: &[Call] = &[
    AddVertex(8),
    AddVertex(9),
    AddEdge(9, 8),
    RemoveVertex(8),
    RemoveVertex(9),
];

fn race_among(vertices: u8, setup: &[&[Call]], scripts: &[&[Call]]) {
    let setup = (1..=vertices).map(AddVertex).chain(setup.concat());
    race::<Indexed, true>(&Vec::from_iter(setup), scripts);
}

#[test]
fn a_vertex_gains_a_successor_as_it_is_raised() {
    race_among(3, &[INDEXED], &[&[AddEdge(3, 1)], &[AddEdge(1, 2)]]);
}

/// 1 has an edge and 3 has none, so it is 3 that moves.
#[test]
fn a_vertex_gains_a_predecessor_as_it_is_lowered() {
    for index in [INDEXED, &[]] {
        race_among(
            3,
            &[index, &[AddEdge(1, 2)]],
            &[&[AddEdge(3, 1)], &[AddEdge(2, 3)]],
        );
        race_among(
            4,
            &[index, &[AddEdge(1, 4)]],
            &[&[AddEdge(3, 1)], &[AddEdge(2, 3)]],
        );
    }
}

/// One call raises 1 past 3 as the other lowers 5 past 2, and an edge joins 1 to 5.
#[test]
fn two_neighbours_are_moved_towards_each_other() {
    let edges = [AddEdge(1, 5), AddEdge(2, 3), AddEdge(2, 4)];
    race_among(5, &[INDEXED, &edges], &[&[AddEdge(3, 1)], &[AddEdge(5, 2)]]);
}

#[test]
fn two_searches_each_want_what_the_other_has_latched() {
    race_among(3, &[INDEXED], &[&[AddEdge(3, 2)], &[AddEdge(2, 1)]]);
    let edges = [AddEdge(1, 2), AddEdge(3, 4)];
    race_among(4, &[INDEXED, &edges], &[&[AddEdge(4, 1)], &[AddEdge(3, 2)]]);
}

/// The adder of 1 -> 2 finds it in order, and publishes it only when it no longer is.
#[test]
fn an_edge_falls_out_of_order_before_it_is_published() {
    let moves = [AddEdge(3, 1), AddEdge(4, 1)];
    race_among(4, &[INDEXED], &[&[AddEdge(1, 2)], &moves]);
}

#[test]
fn a_neighbour_loses_its_edge_and_moves_during_a_search() {
    let edges = [AddEdge(2, 3), AddEdge(1, 4), AddEdge(3, 5)];
    let scripts: [&[Call]; 2] = [&[AddEdge(4, 2)], &[RemoveEdge(2, 3), AddEdge(3, 1)]];
    race_among(5, &[INDEXED, &edges], &scripts);
}

/// The list of 3's predecessors is full, so the next entry prunes it.
#[test]
fn a_predecessor_comes_back_as_the_list_is_pruned() {
    let setup = [AddEdge(1, 3), RemoveEdge(1, 3)];
    race_among(3, &[INDEXED, &setup], &[&[AddEdge(1, 3)], &[AddEdge(2, 3)]]);
}

/// The query reads 3's label, and then 3 and 4 are both lowered beneath it. 1 has more edges, so it
/// stays.
#[test]
fn a_path_moves_down_between_the_readings_of_its_ends() {
    let edges = [AddEdge(3, 4), AddEdge(1, 2), AddEdge(1, 5), AddEdge(2, 5)];
    race_among(5, &[INDEXED, &edges], &[&[HasPath(3, 4)], &[AddEdge(4, 1)]]);
}

/// The search skips 4, which then comes to lead to the goal as the route by 2 closes.
#[test]
fn a_route_moves_to_a_vertex_that_was_skipped() {
    for edges in [
        [AddEdge(1, 4), AddEdge(1, 2)],
        [AddEdge(1, 2), AddEdge(1, 4)],
    ] {
        let scripts: [&[Call]; 2] = [&[HasPath(1, 3)], &[AddEdge(4, 3), RemoveEdge(2, 3)]];
        race_among(4, &[INDEXED, &edges, &[AddEdge(2, 3)]], &scripts);
    }
}

/// As the first of those, for `path`, whose promise is not that of a linearizable call.
#[test]
fn a_path_that_stays_is_found_as_it_moves_down() {
    explore(|| {
        let graph = Arc::new(Acyclic::<u8>::new());
        (1..=5).for_each(|key| _ = graph.add_vertex(key));
        for (from, to) in [(3, 4), (1, 2), (1, 5), (2, 5)] {
            assert_eq!(graph.add_edge(&from, &to), Ok(true));
        }
        let mover = thread::spawn({
            let graph = Arc::clone(&graph);
            move || graph.add_edge(&4, &1)
        });
        assert_eq!(graph.path(&3, &4), Some(vec![3, 4]));
        assert_eq!(mover.join().unwrap(), Ok(true));
    });
}
