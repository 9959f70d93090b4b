//! Stale sightings, which take more preemptions to reach than a model checker can afford.

use std::sync::Arc;

use super::{Directory, EdgeSet, EdgeTable, Incarnation, LinkedEdge, LinkedEdges, Name, Target};
use crate::reclaim::{Ref, pin};
use crate::set::LockFreeList;

struct Present;

impl Target for Present {
    fn incarnation(&self) -> Incarnation {
        Incarnation(1)
    }

    fn key_hash(&self) -> u32 {
        0
    }

    fn is_present(&self) -> bool {
        true
    }
}

impl<'g> Directory<'g, Present> for Ref<'g, Present> {
    fn find(self, _: Name) -> Option<Self> {
        Some(self)
    }
}

fn check<S: EdgeSet<Present>>() {
    let (edges, vertex, guard) = (S::new(), Arc::new(Present), &pin());
    let target = Ref::new(&vertex);
    let directory = target;

    let empty = edges.version(guard);
    let withdrawn = edges.publish(target, directory, guard);
    assert!(edges.end(withdrawn, directory, guard));
    let pending = edges.publish(target, directory, guard);
    assert!(
        !edges.admit(withdrawn, guard),
        "its search says nothing of the new edge"
    );
    assert!(edges.admit(pending, guard));

    let removed = edges.find(&vertex, guard).unwrap();
    assert!(edges.is_unchanged(removed) && edges.end(removed, directory, guard));
    assert!(edges.version(guard) != empty, "it had an edge in between");
    assert!(edges.admit(edges.publish(target, directory, guard), guard));
    assert!(!edges.is_unchanged(removed), "it was absent in between");
}

#[test]
fn an_edge_that_comes_back_is_another_edge() {
    check::<EdgeTable>();
    check::<LinkedEdges<LockFreeList<LinkedEdge<Present>>>>();
}
