//! Snapshots and "no path" against the updates that could fool a single reading.

use sgt_graph::{Indexed, LockFree};

use super::races::race;
use crate::specification::Call::{self, *};

/// One variant for each kind of set.
fn race_on_both(setup: &[Call], scripts: &[&[Call]]) {
    race::<Indexed, false>(setup, scripts);
    race::<LockFree, false>(setup, scripts);
}

#[test]
fn a_route_moves_behind_the_reader() {
    let setup = [
        AddVertex(1),
        AddVertex(2),
        AddVertex(3),
        AddEdge(1, 2),
        AddEdge(2, 3),
    ];
    for query in [HasPath(1, 3), Snapshot] {
        race_on_both(&setup, &[&[query], &[AddEdge(1, 3), RemoveEdge(2, 3)]]);
    }
}

#[test]
fn one_vertex_takes_the_place_of_another_under_a_snapshot() {
    for (old, new) in [(1, 2), (2, 1)] {
        let scripts: [&[Call]; 2] = [&[Snapshot], &[AddVertex(new), RemoveVertex(old)]];
        race_on_both(&[AddVertex(old)], &scripts);
    }
}

#[test]
fn a_snapshot_sees_no_second_addition_without_the_first() {
    for (first, second) in [(1, 3), (3, 1)] {
        race_on_both(
            &[AddVertex(2)],
            &[&[AddVertex(first), AddVertex(second)], &[Snapshot]],
        );
    }
}

/// A lost wake-up, of a held update or of a reader that waits for the next pause, is a deadlock.
#[test]
fn readers_and_updates_all_get_through_their_pauses() {
    race::<Indexed, false>(&[], &[&[Snapshot], &[AddVertex(1)], &[AddVertex(2)]]);
    race::<Indexed, false>(&[], &[&[Snapshot], &[Snapshot], &[AddVertex(1)]]);
}

/// It takes more preemptions than loom has to make one pause follow another.
#[cfg(sgt_shuttle)]
#[test]
fn one_pause_follows_another() {
    let reader: &[Call] = &[Snapshot; 4];
    let writers = [1, 2].map(|key| [AddVertex(key), RemoveVertex(key)].repeat(3));
    race::<Indexed, false>(&[], &[reader, reader, reader, &writers[0], &writers[1]]);
}
