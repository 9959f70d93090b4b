//! Checks that the transactions of a history replay on a `BTreeMap` in some serial order.

use sgt_scheduler::Isolation;

use super::digest::{Accesses, Digest, Digests};
use super::verdict::Verdict;
use crate::serial_order::{self, Replay, Rules};
use crate::support::Rows;
use crate::support::driver::History;

/// What committed replays in some order that the isolation level allows, and ends in the final rows.
pub(super) fn committed(history: &History, txns: &Digests) -> Verdict {
    let committed: Vec<_> = txns.values().filter(|txn| txn.committed).collect();
    let found = order_exists(history, committed, |_| true, Some(&history.final_rows));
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
        if !order_exists(history, earlier.chain([&reader]).collect(), certain, None) {
            return Err(format!("{id} saw an inconsistent state before it aborted"));
        }
    }
    Ok(())
}

fn order_exists(
    history: &History,
    mut txns: Vec<&Digest>,
    is_required: impl Fn(&Digest) -> bool,
    end: Option<&Rows>,
) -> bool {
    txns.sort_by_key(|txn| txn.ended);
    let strict = history.setup.isolation == Isolation::StrictSerializable;
    // At either level the writers of one key take effect in the order of their commits.
    let precedes = |a: &Digest, b: &Digest| {
        (strict && a.ended < b.began)
            || (a.ended < b.ending && a.writes.keys().any(|key| b.writes.contains_key(key)))
    };
    let rules = Rules {
        start: &history.setup.rows,
        end,
        is_required: &is_required,
        precedes: &precedes,
    };
    serial_order::exists(&txns, &rules)
}

impl Replay for Digest {
    type State = Rows;

    fn replay(&self, before: &Rows) -> Option<Rows> {
        let reads_match = (self.reads.iter()).all(|(key, seen)| before.get(key) == seen.as_ref());
        reads_match.then(|| apply(before, &self.writes))
    }

    fn is_read_only(&self) -> bool {
        self.writes.is_empty()
    }

    fn strands_a_reader<'t>(
        &self,
        before: &Rows,
        readers: impl Iterator<Item = &'t Self> + Clone,
        writers: impl Iterator<Item = &'t Self> + Clone,
    ) -> bool {
        self.writes.iter().any(|(key, new)| {
            let old = before.get(key).copied();
            let has_old = |accesses: &Accesses| accesses.get(key) == Some(&old);
            old != *new
                && readers.clone().any(|other| has_old(&other.reads))
                && !writers.clone().any(|other| has_old(&other.writes))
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
