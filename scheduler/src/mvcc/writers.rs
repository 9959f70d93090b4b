//! The order in which a transaction tries a cell's writers, which `precedence::overtaking`
//! explains.

use smallvec::SmallVec;

use super::content::Content;
use super::history::History;
use super::origin::Origin;
use crate::precedence::{Record, Stamp, doubling};

impl<T: Content> History<T> {
    /// The index of the first writer that `txn` should try to follow. That is roughly the first
    /// that committed after `txn` got an outgoing edge. If the cell has few writers, or `txn` has
    /// no such edge, it is the newest.
    pub(super) fn first_to_try(&self, txn: &Record) -> usize {
        let writers = if self.newest.is_settled() {
            0
        } else {
            self.len() - self.base()
        };
        let Some(overtaken) = txn.overtaken_among(writers) else {
            return self.len();
        };
        let is_early = |origin: &Origin| match origin.writer() {
            Some(writer) if origin.stamp() == Stamp::NONE => writer.retained_at() < overtaken,
            _ => !txn.precedes_by_clock(origin.stamp().id()),
        };
        self.partition_point(is_early).max(self.base() + 1)
    }

    /// The writers for `txn` to follow in turn, until an edge is refused. The last is the newest,
    /// whose edge implies the others. The earlier ones only make a refusal cheaper.
    pub(super) fn writers_to_follow(&self, txn: &Record) -> SmallVec<[&Origin; 1]> {
        if self.newest.is_settled() {
            return SmallVec::new();
        }
        let earlier = doubling(self.first_to_try(txn), self.len());
        earlier
            .chain([self.len()])
            .map(|index| self.origin(index))
            .collect()
    }
}
