//! A shortest cycle of the precedence graph.
//!
//! A breadth-first search from one transaction finds the shortest cycle through it in linear time,
//! without listing the edges. That transaction is then set aside, and so is every one that lies on
//! no cycle without it. No linear algorithm for the whole is known, so the work is bounded.

use std::collections::VecDeque;

use petgraph::algo::kosaraju_scc;

use super::conflicts::{Access, Conflict, sparse_graph};
use crate::schedule::{Schedule, Txn};

/// What it costs, in steps of the search, to prepare one access or transaction for it.
const SETUP_COST: usize = 8;

#[derive(Debug)]
pub(crate) struct Cycle {
    /// Each conflict leads to the transaction of the next, and the last to that of the first.
    pub(crate) conflicts: Vec<Conflict>,
    /// False if the search ran out of effort before it could rule out a shorter cycle.
    pub(crate) shortest: bool,
}

/// The schedule must have a cycle. One search is always made, whatever `effort` is left.
pub(super) fn shortest(schedule: &Schedule, accesses: &[Access], effort: &mut usize) -> Cycle {
    let txns = schedule.transactions.len();
    let mut remaining = accesses.to_vec();
    let mut best: Option<Vec<Conflict>> = None;
    let shortest = 'search: loop {
        let setup = SETUP_COST * (txns + remaining.len());
        let mut search = Search::new(txns, remaining);
        if search.accesses.is_empty() {
            break true;
        }
        *effort = effort.saturating_sub(setup);
        for source in schedule.txns() {
            if search.own_accesses(source).is_empty() {
                continue;
            } else if best.is_some() && search.work >= *effort {
                *effort = 0;
                break 'search false;
            } else if best.is_some() && search.work >= setup {
                break;
            }
            let to_beat = best.as_ref().map_or(usize::MAX, Vec::len);
            best = search.cycle_through(source, to_beat).or(best);
            if best.as_ref().is_some_and(|cycle| cycle.len() == 2) {
                break 'search true;
            }
        }
        *effort = effort.saturating_sub(search.work);
        // Components only split from here on, so the accesses within each stay in their order.
        remaining = search.accesses;
        remaining.retain(|access| !search.set_aside[access.txn.index()]);
    };
    let conflicts = best.expect("a schedule with no serial order has a cycle");
    Cycle {
        conflicts,
        shortest,
    }
}

struct Search {
    /// Only those on a cycle. A run is the accesses of one item in one strong component.
    accesses: Vec<Access>,
    run_of: Vec<usize>,
    runs: Vec<Run>,
    /// Indices of `accesses` by transaction, and where each transaction's start.
    by_txn: Vec<usize>,
    txn_starts: Vec<usize>,
    set_aside: Vec<bool>,
    /// How the latest search to reach each transaction did so.
    reached: Vec<Option<Reach>>,
    /// Marks from an earlier pass are void.
    pass: usize,
    work: usize,
}

/// The tails of a run that this pass has scanned, so that it scans none twice.
#[derive(Clone, Copy)]
struct Run {
    end: usize,
    pass: usize,
    all_from: usize,
    writes_from: usize,
}

impl Search {
    fn new(txns: usize, mut accesses: Vec<Access>) -> Self {
        let mut component = vec![None; txns];
        let components = kosaraju_scc(&sparse_graph(txns, &accesses));
        for (index, members) in components.iter().filter(|c| c.len() > 1).enumerate() {
            for member in members {
                component[member.index()] = Some(index);
            }
        }
        let run_key = |access: &Access| (access.item, component[access.txn.index()]);
        accesses.retain(|access| component[access.txn.index()].is_some());
        accesses.sort_by_key(run_key);

        let (mut run_of, mut runs) = (Vec::new(), Vec::new());
        for run in accesses.chunk_by(|a, b| run_key(a) == run_key(b)) {
            let end = run_of.len() + run.len();
            run_of.resize(end, runs.len());
            runs.push(Run {
                end,
                pass: 0,
                all_from: end,
                writes_from: end,
            });
        }
        let mut by_txn: Vec<usize> = (0..accesses.len()).collect();
        by_txn.sort_by_key(|&index| accesses[index].txn);
        let mut txn_starts = vec![0; txns + 1];
        for access in &accesses {
            txn_starts[access.txn.index() + 1] += 1;
        }
        for txn in 0..txns {
            txn_starts[txn + 1] += txn_starts[txn];
        }
        Self {
            accesses,
            run_of,
            runs,
            by_txn,
            txn_starts,
            set_aside: vec![false; txns],
            reached: vec![None; txns],
            pass: 0,
            work: 0,
        }
    }

    /// A range of `by_txn`.
    fn own_accesses(&self, txn: Txn) -> std::ops::Range<usize> {
        self.txn_starts[txn.index()]..self.txn_starts[txn.index() + 1]
    }

    /// A shortest cycle through `source`, if it is shorter than `to_beat`. Sets `source` aside.
    fn cycle_through(&mut self, source: Txn, to_beat: usize) -> Option<Vec<Conflict>> {
        self.set_aside[source.index()] = true;
        let mut queue = VecDeque::from([(source, 1)]);
        self.pass += 1;
        while let Some((txn, length)) = queue.pop_front().filter(|&(_, length)| length < to_beat) {
            for own in self.own_accesses(txn) {
                let first = self.accesses[self.by_txn[own]];
                for later in self.unscanned_after(self.by_txn[own]) {
                    let second = self.accesses[later];
                    if second.txn == txn || !(first.writes || second.writes) {
                        continue;
                    }
                    let conflict = Conflict {
                        first: first.op,
                        second: second.op,
                    };
                    if second.txn == source {
                        return Some(self.trace(source, txn, conflict));
                    }
                    let reached = &mut self.reached[second.txn.index()];
                    if !self.set_aside[second.txn.index()]
                        && reached.is_none_or(|reach| reach.source != source)
                    {
                        *reached = Some(Reach {
                            source,
                            parent: txn,
                            conflict,
                        });
                        queue.push_back((second.txn, length + 1));
                    }
                }
            }
            // The source passed over its own later accesses, which the others must still find.
            if txn == source {
                self.pass += 1;
            }
        }
        None
    }

    /// The accesses after this one that this pass has not yet scanned for its kind of conflict.
    fn unscanned_after(&mut self, index: usize) -> std::ops::Range<usize> {
        let run = &mut self.runs[self.run_of[index]];
        if run.pass != self.pass {
            (run.pass, run.all_from, run.writes_from) = (self.pass, run.end, run.end);
        }
        let writes = self.accesses[index].writes;
        let unscanned = index + 1..if writes {
            run.all_from
        } else {
            run.writes_from
        };
        run.writes_from = run.writes_from.min(index + 1);
        if writes {
            run.all_from = run.all_from.min(index + 1);
        }
        self.work += 1 + unscanned.len();
        unscanned
    }

    /// The path from `source` to `txn`, and then `closing`.
    fn trace(&self, source: Txn, mut txn: Txn, closing: Conflict) -> Vec<Conflict> {
        let mut cycle = vec![closing];
        while let Some(reach) = self.reached[txn.index()].filter(|_| txn != source) {
            cycle.push(reach.conflict);
            txn = reach.parent;
        }
        cycle.reverse();
        cycle
    }
}

#[derive(Clone, Copy)]
struct Reach {
    source: Txn,
    parent: Txn,
    conflict: Conflict,
}
