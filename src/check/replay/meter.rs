//! A bound on the scheduler's work that is linear in the input, and the same on every run.
//!
//! Exact scheduling is not linear: `n` open readers and `n` writers of one item need `n²` edges,
//! and each new edge may search the graph. So each call pays in advance for its worst case.

use sgt::Stats;

use crate::check::schedule::{Item, Schedule, Txn};

/// Costs count the steps of a search. This much lets any schedule of a few pages through.
pub(super) const FIRST_CREDIT: u64 = 100_000_000;
const CREDIT_PER_OPERATION: u64 = 400;
const EDGE_COST: u64 = 80;

#[derive(Debug)]
pub(super) struct Exhausted;

pub(super) struct Meter<'a> {
    credit: &'a mut u64,
    items: Vec<Usage>,
    /// Whether another transaction has followed this one to an item. Until then no edge leaves it,
    /// so a search from it ends at once.
    followed: Vec<bool>,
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

    pub(super) fn note_read(&mut self, item: Item) {
        self.items[item.index()].reads += 1;
    }

    pub(super) fn note_committed_write(&mut self, item: Item) {
        self.items[item.index()].reads = 0;
    }
}
