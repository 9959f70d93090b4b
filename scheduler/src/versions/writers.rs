//! Which of a key's writers to try first, when a transaction has to follow them.
//!
//! Each writer precedes the next, so those that descend from the transaction are the last ones. The graph refuses an edge
//! from any of them, but at the cost of the path that leads there. On a hot key the path to the newest runs through every
//! commit since the transaction was first overwritten, and a crowd of such transactions would each walk all of it. So
//! the tries start from that moment, and double their steps from there.

use std::iter;

use smallvec::SmallVec;

use super::Content;
use super::history::{History, Origin};
use crate::precedence::{Record, Stamp};

/// With no more writers than this, it tries the newest first. That is usually the only try.
const FEW: usize = if crate::MODELLED { 1 } else { 8 };

impl<T: Content> History<T> {
    /// About the first version that was written after `txn` got an outgoing edge, or the newest if that is as good.
    pub(super) fn first_to_try(&self, txn: &Record) -> usize {
        if self.len() <= FEW || self.len() - self.base() <= FEW {
            return self.len();
        }
        let Some(overtaken) = txn.overtaken_at() else {
            return self.len();
        };
        let is_early = |origin: &Origin| match origin.writer() {
            Some(writer) if origin.stamp() == Stamp::NONE => writer.was_retained_before(overtaken),
            _ => !txn.precedes_by_clock(origin.stamp().id()),
        };
        self.partition_point(is_early).max(self.base() + 1)
    }

    /// The writers for `txn` to follow in turn, until one is refused. The last is the newest, and implies the others.
    pub(super) fn writers_to_follow(&self, txn: &Record) -> SmallVec<[&Origin; 1]> {
        if self.newest.is_settled() {
            return SmallVec::new();
        }
        let first = self.first_to_try(txn);
        let doubling = iter::successors(Some(first), |&index| Some(2 * index + 1 - first));
        let earlier = doubling.take_while(|&index| index < self.len());
        earlier
            .chain([self.len()])
            .map(|index| self.origin(index))
            .collect()
    }
}
