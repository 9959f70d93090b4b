//! Which of a key's writers to try first, when a transaction has to follow them.
//!
//! Each writer of a key precedes the next. So if the transaction already precedes one of them, it
//! precedes all the later ones too, and the graph refuses an edge from any of those. A refusal
//! costs a search of the path to that writer. On a hot key, the path to the newest writer runs
//! through every commit since the transaction was *overtaken*, which is when it got its first
//! outgoing edge. Many such transactions would each search all of that path.
//!
//! So the tries start at the first writer that was retained after that moment, and go on in steps
//! that double. A refusal then comes early, on a short path.

use std::iter;

use super::record::Record;
use super::size::RetainedCount;
use crate::tuning::FEW_WRITERS;

impl Record {
    /// When this transaction was overtaken, for choosing among a key's `writers`. Returns `None` if
    /// it has not been, or if the writers are so few that it may as well try the newest first.
    pub(crate) fn overtaken_among(&self, writers: usize) -> Option<RetainedCount> {
        (writers > FEW_WRITERS && self.was_latched()).then(|| self.latch().edges.overtaken_at())?
    }
}

/// The indices from `first` up to but not including `end`, in steps that double. For example,
/// `doubling(10, 20)` gives 10, 11, 13 and 17.
pub(crate) fn doubling(first: usize, end: usize) -> impl Iterator<Item = usize> {
    iter::successors(Some(first), move |&place| Some(2 * place + 1 - first))
        .take_while(move |&place| place < end)
}
