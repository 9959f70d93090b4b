//! The precedence graph of a schedule, and its serial order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

use petgraph::Direction::Incoming;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::check::schedule::{Item, Op, Schedule, Txn};

/// Up to this many transactions, every edge is listed.
const MOST_FOR_ALL_EDGES: usize = 50;

/// Two transactions' operations on one item, at least one of them a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::check) struct Conflict {
    pub(in crate::check) first: Op,
    pub(in crate::check) second: Op,
}

impl Conflict {
    pub(in crate::check) fn txns(self, schedule: &Schedule) -> (Txn, Txn) {
        (schedule.txn(self.first), schedule.txn(self.second))
    }

    pub(in crate::check) fn kind(self, schedule: &Schedule) -> &'static str {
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
pub(super) fn accesses(schedule: &Schedule) -> Vec<Access> {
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
    accesses.sort_by_key(|access| access.item);
    accesses
}

/// The conflicts with no write of the item between them: at most two for each access, where all
/// conflicts can number their square. Every other edge is implied by a path of these.
fn adjacent_conflicts(accesses: &[Access], mut visit: impl FnMut(Access, Access)) {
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

/// Of the equivalent serial orders, the one that puts low numbers first.
pub(super) fn serial_order(schedule: &Schedule) -> Option<Vec<Txn>> {
    let graph = sparse_graph(schedule.transactions.len(), &accesses(schedule));
    let mut awaited: Vec<usize> = (graph.node_indices())
        .map(|node| graph.neighbors_directed(node, Incoming).count())
        .collect();
    let by_number = |txn| Reverse((schedule.number(txn), txn));
    let sources = schedule.txns().filter(|txn| awaited[txn.index()] == 0);
    let mut ready: BinaryHeap<_> = sources.map(by_number).collect();
    let mut order = Vec::new();
    while let Some(Reverse((_, txn))) = ready.pop() {
        order.push(txn);
        for next in graph.neighbors(NodeIndex::new(txn.index())) {
            awaited[next.index()] -= 1;
            if awaited[next.index()] == 0 {
                ready.push(by_number(Txn::new(next.index())));
            }
        }
    }
    let acyclic = order.len() == graph.node_count();
    order.retain(|&txn| schedule.abort(txn).is_none());
    acyclic.then_some(order)
}

/// The edges of the precedence graph, each with one conflict behind it.
pub(in crate::check) struct Edges {
    pub(in crate::check) conflicts: BTreeMap<(Txn, Txn), Conflict>,
    /// If not, some edges that a path implies are left out.
    pub(in crate::check) complete: bool,
}

pub(in crate::check) fn edges(schedule: &Schedule) -> Edges {
    let accesses = accesses(schedule);
    let mut conflicts = BTreeMap::new();
    let mut add = |first: Access, second: Access| {
        conflicts
            .entry((first.txn, second.txn))
            .or_insert(Conflict {
                first: first.op,
                second: second.op,
            });
    };
    adjacent_conflicts(&accesses, &mut add);
    let complete = schedule.transactions.len() <= MOST_FOR_ALL_EDGES;
    if complete {
        let mut linked = [[false; MOST_FOR_ALL_EDGES]; MOST_FOR_ALL_EDGES];
        for of_item in accesses.chunk_by(|a, b| a.item == b.item) {
            // A transaction's first read and first write conflict with all that its others do.
            let (mut firsts, mut seen) = (Vec::<Access>::new(), HashSet::new());
            for &access in of_item {
                for &first in firsts.iter().filter(|first| first.writes || access.writes) {
                    let linked = &mut linked[first.txn.index()][access.txn.index()];
                    if first.txn != access.txn && !std::mem::replace(linked, true) {
                        add(first, access);
                    }
                }
                if seen.insert((access.txn, access.writes)) {
                    firsts.push(access);
                }
            }
        }
    }
    Edges {
        conflicts,
        complete,
    }
}
