//! The serial orders that the precedence graph allows.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use super::conflicts::{Access, adjacent_conflicts};
use crate::schedule::{Number, Schedule, Txn};

/// The most orders that are listed, and the most vertices and edges that all of them may pass.
const MOST_ORDERS: usize = 1000;
const MOST_STEPS: usize = 5_000_000;

pub(crate) struct Orders {
    /// In dictionary order of the transactions' numbers.
    pub(crate) first: Vec<Vec<Txn>>,
    pub(crate) complete: bool,
}

/// Of the equivalent serial orders, the one that puts low numbers first.
pub(super) fn serial_order(schedule: &Schedule, accesses: &[Access]) -> Option<Vec<Txn>> {
    let mut sort = Sort::new(schedule, accesses);
    sort.finish().then_some(sort.order)
}

/// It lists the first whatever `effort` is left.
pub(super) fn serial_orders(
    schedule: &Schedule,
    accesses: &[Access],
    effort: &mut usize,
) -> Orders {
    let mut sort = Sort::new(schedule, accesses);
    let steps = schedule.transactions.len() + sort.edges.len();
    let most = (MOST_STEPS.min(*effort) / steps).clamp(1, MOST_ORDERS);
    let (mut first, mut has_more) = (Vec::new(), sort.finish());
    while has_more && first.len() < most {
        first.push(sort.order.clone());
        has_more = sort.advance();
    }
    *effort = effort.saturating_sub(steps * first.len().saturating_sub(1));
    Orders {
        first,
        complete: !has_more,
    }
}

/// A topological sort that can take its steps back.
struct Sort<'s> {
    schedule: &'s Schedule,
    /// Sorted, so that a transaction's are together.
    edges: Vec<(Txn, Txn)>,
    /// For each transaction, how many of its predecessors are not placed yet.
    awaited: Vec<u32>,
    ready: BTreeSet<(Number, Txn)>,
    order: Vec<Txn>,
}

impl<'s> Sort<'s> {
    fn new(schedule: &'s Schedule, accesses: &[Access]) -> Self {
        let mut edges = Vec::new();
        adjacent_conflicts(accesses, |first, second| {
            edges.push((first.txn, second.txn))
        });
        edges.sort_unstable();
        edges.dedup();
        let mut awaited = vec![0; schedule.transactions.len()];
        edges.iter().for_each(|(_, to)| awaited[to.index()] += 1);
        let sources = schedule.survivors().filter(|txn| awaited[txn.index()] == 0);
        let ready = sources.map(|txn| (schedule.number(txn), txn)).collect();
        Self {
            schedule,
            edges,
            awaited,
            ready,
            order: Vec::new(),
        }
    }

    fn edges_from(&self, txn: Txn) -> std::ops::Range<usize> {
        self.edges.partition_point(|edge| edge.0 < txn)
            ..self.edges.partition_point(|edge| edge.0 <= txn)
    }

    fn place(&mut self, entry @ (_, txn): (Number, Txn)) {
        self.ready.remove(&entry);
        self.order.push(txn);
        for &(_, next) in &self.edges[self.edges_from(txn)] {
            self.awaited[next.index()] -= 1;
            if self.awaited[next.index()] == 0 {
                self.ready.insert((self.schedule.number(next), next));
            }
        }
    }

    /// Places the rest, low numbers first, and says whether no cycle stopped that.
    fn finish(&mut self) -> bool {
        while let Some(&lowest) = self.ready.first() {
            self.place(lowest);
        }
        self.order.len() == self.schedule.survivors().count()
    }

    /// Moves on to the next order, and says whether there is one.
    fn advance(&mut self) -> bool {
        while let Some(txn) = self.order.pop() {
            for &(_, next) in &self.edges[self.edges_from(txn)] {
                self.ready.remove(&(self.schedule.number(next), next));
                self.awaited[next.index()] += 1;
            }
            let entry = (self.schedule.number(txn), txn);
            self.ready.insert(entry);
            if let Some(&higher) = self.ready.range((Excluded(entry), Unbounded)).next() {
                self.place(higher);
                return self.finish();
            }
        }
        false
    }
}
