//! The scheduler's rules at their most naive: every access is remembered, every conflict is an edge,
//! and no committed transaction is ever removed.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeBounds;

use sgt_scheduler::{EdgeKind, Error, Isolation, TxnId};

use super::cycles::{self, key_of};
use super::verdict::Verdict;
use crate::support::Key;
use crate::support::driver::{History, Step};
use crate::support::op::{Op, Reply};

#[derive(Clone, Copy)]
struct Access {
    txn: TxnId,
    key: Key,
    writes: bool,
}

#[derive(Default)]
struct Oracle {
    begun: BTreeSet<TxnId>,
    committed: BTreeSet<TxnId>,
    granted: Vec<Access>,
    edges: HashSet<(TxnId, TxnId, EdgeKind, Option<Key>)>,
}

/// Every call ran, waited or aborted exactly where the oracle does.
pub fn agrees(history: &History) -> Verdict {
    let mut oracle = Oracle::default();
    let strict = history.setup.isolation == Isolation::StrictSerializable;
    for step in &history.steps {
        if oracle.begun.insert(step.txn) && strict {
            let real_time = |&earlier| (earlier, step.txn, EdgeKind::RealTime, None);
            oracle.edges.extend(oracle.committed.iter().map(real_time));
        }
        (oracle.follow(step, history.setup.keys))
            .map_err(|fault| format!("the oracle {fault}: {step:?}"))?;
    }
    Ok(())
}

impl Oracle {
    fn follow(&mut self, step: &Step, keys: Key) -> Verdict {
        let txn = step.txn;
        let access = |key, writes| Access { txn, key, writes };
        let accesses = match step.op {
            Op::Get(key) => vec![access(key, false)],
            Op::Claim(key) | Op::Put(key, _) | Op::Delete(key) => vec![access(key, true)],
            Op::Scan(bounds, _) => {
                let inside = (0..keys).filter(|key| bounds.contains(key));
                inside.map(|key| access(key, false)).collect()
            }
            Op::Seek(bounds, walk) => {
                let mut inside = Vec::from_iter((0..keys).filter(|key| bounds.contains(key)));
                if walk.is_from_back(0) {
                    inside.reverse();
                }
                let last = match &step.outcome {
                    Ok(Reply::Entries(found)) if found.len() == walk.most => found.last(),
                    _ => None,
                };
                let count = last.and_then(|(last, _)| inside.iter().position(|key| key == last));
                inside.truncate(count.map_or(usize::MAX, |index| index + 1));
                self.grant_in_turn(inside.into_iter().map(|key| access(key, false)))
            }
            _ => Vec::new(),
        };
        let holders: Vec<_> = accesses.iter().filter_map(|&new| self.order(new)).collect();
        match (&step.outcome, self.is_on_a_cycle(txn)) {
            (Err(Error::Conflict(cycle)), true) => {
                cycles::is_closed(cycle, txn)?;
                for edge in cycle.edges() {
                    let (from, to) = (edge.from().id(), edge.to().id());
                    if !self.edges.contains(&(from, to, edge.kind(), key_of(edge))) {
                        return Err(format!("has no edge {edge}"));
                    }
                }
                self.abort(txn);
            }
            (_, true) => return Err("has a cycle".into()),
            (Err(Error::WouldBlock { holder, .. }), _) if holders.contains(&holder.id()) => {}
            (Ok(_), _) if holders.is_empty() => match step.op {
                Op::Commit => self.committed.extend([txn]),
                Op::Abort => self.abort(txn),
                _ => self.granted.extend(accesses),
            },
            _ => return Err(format!("has no cycle, and waits for {holders:?}")),
        }
        Ok(())
    }

    /// Grants accesses up to the first that has to wait or closes a cycle, and returns that one.
    fn grant_in_turn(&mut self, accesses: impl Iterator<Item = Access>) -> Vec<Access> {
        for new in accesses {
            if self.order(new).is_some() || self.is_on_a_cycle(new.txn) {
                return vec![new];
            }
            self.granted.push(new);
        }
        Vec::new()
    }

    /// Adds the edges of one access, and returns the uncommitted writer that it must wait for. Until
    /// that wait is over, the writer's is the only edge.
    fn order(&mut self, new: Access) -> Option<TxnId> {
        let conflicts = (self.granted.iter())
            .filter(|old| old.txn != new.txn && old.key == new.key && (old.writes || new.writes));
        let is_held = |old: &&Access| old.writes && !self.committed.contains(&old.txn);
        let holder = conflicts.clone().find(is_held).map(|old| old.txn);
        for old in conflicts.filter(|old| holder.is_none() || is_held(old)) {
            let kind = match (old.writes, new.writes) {
                (true, true) => EdgeKind::WriteWrite,
                (true, false) => EdgeKind::WriteRead,
                (false, _) => EdgeKind::ReadWrite,
            };
            self.edges.insert((old.txn, new.txn, kind, Some(new.key)));
        }
        holder
    }

    fn is_on_a_cycle(&self, txn: TxnId) -> bool {
        let (mut reached, mut frontier) = (BTreeSet::new(), vec![txn]);
        while let Some(from) = frontier.pop() {
            let successors = (self.edges.iter()).filter(|edge| edge.0 == from);
            frontier.extend(
                successors
                    .map(|edge| edge.1)
                    .filter(|&to| reached.insert(to)),
            );
        }
        reached.contains(&txn)
    }

    fn abort(&mut self, txn: TxnId) {
        self.granted.retain(|access| access.txn != txn);
        self.edges.retain(|edge| edge.0 != txn && edge.1 != txn);
    }
}
