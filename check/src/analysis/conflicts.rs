//! The precedence graph of a schedule.

use std::collections::{BTreeMap, HashSet};

use petgraph::graph::{DiGraph, NodeIndex};

use crate::schedule::{Item, Op, Schedule, Txn};

/// The most edges that are listed.
const MOST_EDGES: usize = 100_000;

/// Two transactions' operations on one item, at least one of them a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Conflict {
    pub(crate) first: Op,
    pub(crate) second: Op,
}

impl Conflict {
    pub(crate) fn txns(self, schedule: &Schedule) -> (Txn, Txn) {
        (schedule.txn(self.first), schedule.txn(self.second))
    }

    pub(crate) fn kind(self, schedule: &Schedule) -> &'static str {
        match [self.first, self.second].map(|op| schedule.action(op).is_write()) {
            [true, true] => "write-write",
            [true, false] => "write-read",
            [false, _] => "read-write",
        }
    }
}

/// A read or a write.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) item: Item,
    pub(super) op: Op,
    pub(super) txn: Txn,
    pub(super) writes: bool,
}

/// The accesses of the transactions that do not abort, by item and then in the schedule's order.
///
/// In a history each read is put right after the write that it sees, which gives the edges of its
/// multi-version graph. The versions are in the order of their writers in `serial`, or else as written.
pub(super) fn accesses(schedule: &Schedule, serial: Option<&[Txn]>) -> Vec<Access> {
    let access = |op| {
        let (txn, action) = (schedule.txn(op), schedule.action(op));
        let item = action.item().filter(|_| schedule.abort(txn).is_none())?;
        let writes = action.is_write();
        Some(Access {
            item,
            op,
            txn,
            writes,
        })
    };
    let mut accesses: Vec<_> = schedule.ops().filter_map(access).collect();
    let place = |write: Op| {
        let writer =
            serial.and_then(|serial| serial.iter().position(|&txn| txn == schedule.txn(write)));
        (writer, write)
    };
    accesses.sort_by_key(|access| {
        let write = if access.writes {
            Some(access.op)
        } else {
            schedule.version(access.op).source
        };
        (
            access.item,
            write.filter(|_| schedule.has_versions()).map(place),
        )
    });
    accesses
}

/// The conflicts with no write of the item between them: at most two for each access, where all
/// conflicts can number their square. Every other edge is implied by a path of these.
pub(super) fn adjacent_conflicts(accesses: &[Access], mut visit: impl FnMut(Access, Access)) {
    for of_item in accesses.chunk_by(|a, b| a.item == b.item) {
        // The last write, if there is one, and the reads after it.
        let mut since = 0;
        for (index, &access) in of_item.iter().enumerate() {
            let earlier = &of_item[since..index];
            let conflicting = earlier
                .iter()
                .take_while(|first| first.writes || access.writes);
            for &first in conflicting.filter(|first| first.txn != access.txn) {
                visit(first, access);
            }
            if access.writes {
                since = index;
            }
        }
    }
}

/// A graph with the same paths as the precedence graph. Its node indices are the transactions'.
pub(super) fn sparse_graph(txns: usize, accesses: &[Access]) -> DiGraph<(), ()> {
    let mut graph = DiGraph::with_capacity(txns, accesses.len());
    for _ in 0..txns {
        graph.add_node(());
    }
    adjacent_conflicts(accesses, |first, second| {
        graph.add_edge(
            NodeIndex::new(first.txn.index()),
            NodeIndex::new(second.txn.index()),
            (),
        );
    });
    graph
}

/// Edges of the precedence graph, each with one conflict behind it.
pub(crate) type Edges = BTreeMap<(Txn, Txn), Conflict>;

fn add(edges: &mut Edges, first: Access, second: Access) {
    let conflict = Conflict {
        first: first.op,
        second: second.op,
    };
    edges.entry((first.txn, second.txn)).or_insert(conflict);
}

pub(super) fn adjacent_edges(accesses: &[Access]) -> Edges {
    let mut edges = Edges::new();
    adjacent_conflicts(accesses, |first, second| add(&mut edges, first, second));
    edges
}

/// `None` if there are too many, or the `effort` runs out, to which each access adds a little.
pub(super) fn all_edges(accesses: &[Access], effort: &mut usize) -> Option<Edges> {
    const STEPS_FOR_EACH: usize = 8;
    *effort = effort.saturating_add(STEPS_FOR_EACH * accesses.len());
    let mut edges = adjacent_edges(accesses);
    for of_item in accesses.chunk_by(|a, b| a.item == b.item) {
        // A transaction's first read and first write conflict with all that its others do.
        let (mut reads, mut writes, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for &access in of_item {
            let firsts = [&writes[..], if access.writes { &reads } else { &[] }];
            *effort = effort.checked_sub(firsts[0].len() + firsts[1].len())?;
            for &first in firsts
                .into_iter()
                .flatten()
                .filter(|first: &&Access| first.txn != access.txn)
            {
                add(&mut edges, first, access);
            }
            if edges.len() > MOST_EDGES {
                return None;
            }
            if seen.insert((access.txn, access.writes)) {
                if access.writes {
                    &mut writes
                } else {
                    &mut reads
                }
                .push(access);
            }
        }
    }
    Some(edges)
}
