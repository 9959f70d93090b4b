//! Visiting a transaction's descendants.

use std::collections::HashSet;
use std::sync::Arc;

use super::edge_list::Successor;
use super::record::{Parts, Record};
use crate::TxnId;

/// Visits `root` and its descendants, except those already in `seen`, and adds them to `seen`.
/// `visit` is called under each record's latch, with its parts and the outgoing edges that the walk
/// will follow from it.
///
/// The walk follows at most `steps` edges. Returns false if it had to leave some out.
pub(crate) fn walk(
    root: &Arc<Record>,
    seen: &mut HashSet<TxnId>,
    mut steps: usize,
    mut visit: impl FnMut(&Arc<Record>, &Parts, &[Successor<Record>]),
) -> bool {
    let (mut stack, mut is_complete) = (vec![Arc::clone(root)], true);
    while let Some(record) = stack.pop() {
        let parts = record.latch();
        if record.phase().is_in_graph() && seen.insert(record.id()) {
            let all = parts.edges.successors();
            let followed = &all[..all.len().min(steps)];
            visit(&record, &parts, followed);
            steps -= followed.len();
            is_complete &= followed.len() == all.len();
            stack.extend(followed.iter().map(|edge| Arc::clone(&edge.target)));
        }
    }
    is_complete
}

impl Record {
    /// True if a path leads from this transaction to another that `is_wanted` accepts.
    pub(crate) fn has_descendant(
        self: &Arc<Self>,
        is_wanted: impl Fn(&Self, &Parts) -> bool,
    ) -> bool {
        let mut is_found = false;
        if self.was_latched() && !self.latch().edges.successors().is_empty() {
            walk(self, &mut HashSet::new(), usize::MAX, |txn, parts, _| {
                is_found |= !self.is(txn) && is_wanted(txn, parts);
            });
        }
        is_found
    }

    /// True if this transaction could still be ordered after `other`, because it does not precede
    /// `other` already.
    pub(crate) fn may_follow(self: &Arc<Self>, other: &Self) -> bool {
        !self.is(other)
            && !self.precedes_by_clock(other.id())
            && !self.has_descendant(|txn, _| other.is(txn))
    }
}
