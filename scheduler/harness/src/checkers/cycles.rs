//! Checks each cycle that the store or the STM reports against what the transactions did.

use std::collections::BTreeSet;
use std::ops::RangeBounds;

use sgt_scheduler::{Cycle, Edge, EdgeKind, Error, Isolation, TxnId};

use super::digest::{Digest, Digests};
use super::verdict::Verdict;
use crate::support::Key;
use crate::support::driver::History;
use crate::support::op::Op;

pub(super) fn are_real(history: &History, txns: &Digests) -> Verdict {
    for step in &history.steps {
        let Err(Error::Conflict(cycle)) = &step.outcome else {
            continue;
        };
        is_closed(cycle, step.txn)?;
        let unreal = |edge: &&Edge| is_real(history, txns, edge, step.txn) != Some(true);
        if let Some(edge) = cycle.edges().iter().find(unreal) {
            return Err(format!("this edge is not real: {edge}"));
        }
    }
    Ok(())
}

/// The edges lead from `victim` back to it, and visit nobody twice.
pub(super) fn is_closed(cycle: &Cycle, victim: TxnId) -> Verdict {
    let (mut at, mut visited) = (victim, BTreeSet::new());
    let joined = cycle.edges().iter().all(|edge| {
        let from = std::mem::replace(&mut at, edge.to().id());
        edge.from().id() == from && visited.insert(from)
    });
    let closed = joined && at == victim && visited.len() >= 2 && cycle.aborted().id() == victim;
    closed
        .then_some(())
        .ok_or_else(|| format!("not a cycle through {victim}: {cycle}"))
}

fn is_real(history: &History, txns: &Digests, edge: &Edge, victim: TxnId) -> Option<bool> {
    let (from, to) = (txns.get(&edge.from().id())?, txns.get(&edge.to().id())?);
    if !from.committed && from.ended < txns[&victim].ending {
        return Some(false);
    }
    if edge.kind() == EdgeKind::RealTime {
        let strict = history.setup.isolation == Isolation::StrictSerializable;
        let first_call = history.steps.iter().find(|s| s.txn == edge.to().id())?;
        return Some(strict && from.committed && from.ending < first_call.returned);
    }
    let key = key_of(edge)?;
    let installed = |txn: &Digest| txn.committed && txn.writes.contains_key(&key);
    let to_writes = (to.writes.contains_key(&key) || to.deferred.contains_key(&key))
        && (to.committed || edge.to().id() == victim);
    // Exact on one thread. On several, commits that overlap may be in either order.
    let no_later = |a: &Digest, b: &Digest| a.ending < b.ended;
    let writers_of = |value| {
        (txns.values()).filter(move |txn| txn.committed && txn.writes.get(&key) == Some(value))
    };
    Some(match edge.kind() {
        EdgeKind::ReadWrite if expired_while_reading(history, edge.from().id(), key) => to_writes,
        EdgeKind::WriteRead if expired_while_reading(history, edge.to().id(), key) => {
            installed(from)
        }
        EdgeKind::WriteWrite => installed(from) && to_writes && no_later(from, to),
        EdgeKind::WriteRead => {
            let saw_it_or_later = |value| writers_of(value).any(|writer| no_later(from, writer));
            installed(from)
                && (to.claims.contains(&key) || to.reads.get(&key).is_some_and(saw_it_or_later))
        }
        EdgeKind::ReadWrite => {
            let seen = from.reads.get(&key)?;
            let is_older = |writer: &Digest| !std::ptr::eq(writer, to) && no_later(writer, to);
            to_writes
                && (history.setup.rows.get(&key) == seen.as_ref() || writers_of(seen).any(is_older))
        }
        _ => false,
    })
}

/// Whether another thread may have expired `txn` in the middle of reading `key`. The read made its
/// edges, but returned no value for the history to hold.
fn expired_while_reading(history: &History, txn: TxnId, key: Key) -> bool {
    let mut steps = history.steps.iter().filter(|step| step.txn == txn);
    let expired = steps.find(|step| matches!(step.outcome, Err(Error::Expired { .. })));
    history.threaded
        && expired.is_some_and(|step| match step.op {
            Op::Get(read) | Op::Claim(read) => read == key,
            // These read a key to run its merges.
            Op::Merge(read, _) | Op::Put(read, _) | Op::Delete(read) => read == key,
            Op::Scan(bounds, _) | Op::Seek(bounds, _) | Op::DeleteRange(bounds) => {
                bounds.contains(&key)
            }
            Op::Step(_) => true,
            _ => false,
        })
}

/// The STM's variables are labelled with their keys, and labels print in quotes.
pub(super) fn key_of(edge: &Edge) -> Option<Key> {
    let in_any_table = |letter: char| !letter.is_ascii_digit();
    edge.key()?.trim_matches(in_any_table).parse().ok()
}
