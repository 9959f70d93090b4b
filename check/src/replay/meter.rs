//! A bound on the scheduler's work that is linear in the input, and one on its memory. Both are the
//! same on every run.
//!
//! Exact scheduling is not linear: `n` open readers and `n` writers of one item need `n²` edges,
//! and each new edge may search the graph. So each call pays in advance for its worst case.

use sgt_scheduler::Stats;

use crate::schedule::{Item, Schedule, Txn};

/// Costs count the steps of a search. This much lets any schedule of a few pages through.
pub(super) const FIRST_CREDIT: u64 = 100_000_000;
const CREDIT_PER_OPERATION: u64 = 400;
const EDGE_COST: u64 = 80;

/// The memory that a replay may take, and upper estimates of what takes it.
const MOST_BYTES: usize = 400 << 20;
const VERTEX_BYTES: usize = 2000;
const ACCESS_BYTES: usize = 250;

#[derive(Debug)]
pub(super) struct Exhausted;

pub(super) struct Meter<'a> {
    credit: &'a mut u64,
    items: Vec<Usage>,
    /// Whether another transaction has followed this one to an item. Until then no edge leaves it,
    /// so a search from it ends at once.
    followed: Vec<bool>,
    /// For each open transaction, the accesses that the scheduler keeps.
    accesses: Vec<u32>,
    bytes: usize,
}

#[derive(Clone, Default)]
struct Usage {
    last_user: Option<Txn>,
    /// Since the last committed write, which stands for all reads before it.
    reads: usize,
}

impl<'a> Meter<'a> {
    pub(super) fn new(schedule: &Schedule, credit: &'a mut u64) -> Self {
        *credit += CREDIT_PER_OPERATION * schedule.operations.len() as u64;
        Self {
            credit,
            items: vec![Usage::default(); schedule.items.len()],
            followed: vec![false; schedule.transactions.len()],
            accesses: vec![0; schedule.transactions.len()],
            bytes: 0,
        }
    }

    /// Pays for an access to an item that `txn` has not yet written.
    pub(super) fn pay(
        &mut self,
        txn: Txn,
        item: Item,
        readers_matter: bool,
        graph: Stats,
    ) -> Result<(), Exhausted> {
        let usage = &mut self.items[item.index()];
        if usage.last_user != Some(txn) {
            self.accesses[txn.index()] += 1;
            self.bytes += ACCESS_BYTES;
        }
        if let Some(earlier) = usage.last_user.replace(txn).filter(|&user| user != txn) {
            self.followed[earlier.index()] = true;
        }
        let readers = if readers_matter {
            usage.reads.min(graph.vertices)
        } else {
            0
        };
        let search = if self.followed[txn.index()] {
            graph.edges
        } else {
            0
        };
        let cost = (1 + readers as u64) * (EDGE_COST + search as u64);
        *self.credit = self.credit.checked_sub(cost).ok_or(Exhausted)?;
        Ok(())
    }

    pub(super) fn check_memory(&self, graph: Stats) -> Result<(), Exhausted> {
        let open = graph.vertices - graph.retained;
        (self.bytes + open * VERTEX_BYTES + graph.retained_bytes <= MOST_BYTES)
            .then_some(())
            .ok_or(Exhausted)
    }

    /// `links` is the length of the cycle that it aborted on, which is kept for the report.
    pub(super) fn note_end(&mut self, txn: Txn, links: usize) {
        self.bytes -= ACCESS_BYTES * self.accesses[txn.index()] as usize;
        self.bytes += links * size_of::<super::Link>();
    }

    pub(super) fn note_read(&mut self, item: Item) {
        self.items[item.index()].reads += 1;
    }

    pub(super) fn note_committed_write(&mut self, item: Item) {
        self.items[item.index()].reads = 0;
    }
}
