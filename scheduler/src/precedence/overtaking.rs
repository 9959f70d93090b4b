//! Which of a key's writers to try first, when a transaction has to follow them.
//!
//! Each writer precedes the next, so those that descend from the transaction are the last ones. The graph refuses an edge
//! from any of them, but at the cost of the path that leads there. On a hot key the path to the newest runs through every
//! commit since the transaction was *overtaken*, by getting its first outgoing edge, and a crowd of such transactions
//! would each walk all of it. So the tries start from that moment, and double their steps from there.

use std::iter;

use super::record::Record;
use super::size::RetainedCount;
use crate::tuning::FEW_WRITERS;

impl Record {
    /// When it was overtaken, if it has been, and if that is worth knowing for a key with so many `writers`.
    pub(crate) fn overtaken_among(&self, writers: usize) -> Option<RetainedCount> {
        (writers > FEW_WRITERS && self.was_latched()).then(|| self.latch().edges.overtaken_at())?
    }
}

/// The places from `first` to just before `end`, in steps that double.
pub(crate) fn doubling(first: usize, end: usize) -> impl Iterator<Item = usize> {
    iter::successors(Some(first), move |&place| Some(2 * place + 1 - first))
        .take_while(move |&place| place < end)
}
