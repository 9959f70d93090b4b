//! Searches for a serial order in which the transactions replay on a `BTreeMap`.

use std::collections::HashSet;

use sgt_scheduler::Isolation;

use super::digest::{Accesses, Digest, Digests};
use super::verdict::Verdict;
use crate::support::Rows;
use crate::support::driver::History;

/// What committed replays in some order that the isolation level allows, and ends in the final rows.
pub(super) fn committed(history: &History, txns: &Digests) -> Verdict {
    let committed: Vec<_> = txns.values().filter(|txn| txn.committed).collect();
    let found = Search::new(history, committed, |_| true, Some(&history.final_rows)).succeeds();
    found
        .then_some(())
        .ok_or("no serial order explains the commits".into())
}

/// Each aborted transaction fits, as a reader, into an order of what had committed by its last read.
///
/// Later commits are free to contradict it, since it never happened.
pub(super) fn aborted(history: &History, txns: &Digests) -> Verdict {
    for (id, txn) in txns.iter().filter(|(_, txn)| !txn.committed) {
        let mut reader = txn.clone();
        reader.writes.clear();
        let earlier =
            (txns.values()).filter(|other| other.committed && other.ending < txn.last_read.end);
        // A commit that was under way may or may not have taken effect.
        let certain = |other: &Digest| !other.committed || other.ended < txn.last_read.start;
        if !Search::new(history, earlier.chain([&reader]).collect(), certain, None).succeeds() {
            return Err(format!("{id} saw an inconsistent state before it aborted"));
        }
    }
    Ok(())
}

/// A set of transactions, by position.
type Set = u128;

fn members(set: Set) -> impl Iterator<Item = usize> {
    let without_lowest = |&rest: &Set| Some(rest & rest.checked_sub(1)?);
    let rests = std::iter::successors(Some(set), without_lowest).take_while(|&rest| rest != 0);
    rests.map(|rest| rest.trailing_zeros() as usize)
}

fn set_of(txns: &[&Digest], belongs: impl Fn(&Digest) -> bool) -> Set {
    let positions = (0..txns.len()).filter(|&position| belongs(txns[position]));
    positions.map(|position| 1 << position).sum()
}

struct Search<'h> {
    txns: Vec<&'h Digest>,
    /// For each transaction, those that must come before it.
    earlier: Vec<Set>,
    required: Set,
    start: &'h Rows,
    end: Option<&'h Rows>,
    dead_ends: HashSet<(Set, Rows)>,
}

impl<'h> Search<'h> {
    fn new(
        history: &'h History,
        mut txns: Vec<&'h Digest>,
        required: impl Fn(&Digest) -> bool,
        end: Option<&'h Rows>,
    ) -> Self {
        assert!(txns.len() <= Set::BITS as usize, "too many transactions");
        txns.sort_by_key(|txn| txn.ended);
        let strict = history.setup.isolation == Isolation::StrictSerializable;
        // At either level the writers of one key take effect in the order of their commits.
        let precedes = |a: &Digest, b: &Digest| {
            (strict && a.ended < b.began)
                || (a.ended < b.ending && a.writes.keys().any(|key| b.writes.contains_key(key)))
        };
        let before = |b: &&Digest| set_of(&txns, |a| precedes(a, b));
        Self {
            earlier: txns.iter().map(before).collect(),
            required: set_of(&txns, required),
            txns,
            start: &history.setup.rows,
            end,
            dead_ends: HashSet::new(),
        }
    }

    fn succeeds(mut self) -> bool {
        self.place(set_of(&self.txns, |_| true), self.start.clone())
    }

    fn place(&mut self, left: Set, rows: Rows) -> bool {
        if left & self.required == 0 {
            return self.end.is_none_or(|end| *end == rows);
        }
        if !self.dead_ends.insert((left, rows.clone())) {
            return false;
        }
        for next in members(left) {
            let (txn, rest) = (self.txns[next], left & !(1 << next));
            let reads_match = || (txn.reads.iter()).all(|(k, v)| rows.get(k) == v.as_ref());
            if self.earlier[next] & left != 0 || !reads_match() {
                continue;
            }
            if txn.writes.is_empty() {
                // It changes nothing, so no later place could be better.
                return self.place(rest, rows);
            }
            if !self.strands_a_reader(txn, rest, &rows)
                && self.place(rest, apply(&rows, &txn.writes))
            {
                return true;
            }
        }
        false
    }

    /// Whether `writer` would destroy for good a value that one of the `rest` read.
    fn strands_a_reader(&self, writer: &Digest, rest: Set, rows: &Rows) -> bool {
        writer.writes.iter().any(|(key, new)| {
            let old = rows.get(key).copied();
            let has_old = |accesses: &Accesses| accesses.get(key) == Some(&old);
            old != *new
                && members(rest & self.required).any(|other| has_old(&self.txns[other].reads))
                && !members(rest).any(|other| has_old(&self.txns[other].writes))
        })
    }
}

fn apply(rows: &Rows, writes: &Accesses) -> Rows {
    let mut rows = rows.clone();
    for (&key, &value) in writes {
        match value {
            Some(value) => rows.insert(key, value),
            None => rows.remove(&key),
        };
    }
    rows
}
