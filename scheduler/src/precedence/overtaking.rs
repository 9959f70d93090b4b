//! Which of a key's writers to try first, when a transaction has to follow them.
//!
//! Each writer precedes the next, so those that descend from the transaction are the last ones. The graph refuses an edge
//! from any of them, but at the cost of the path that leads there. On a hot key the path to the newest runs through every
//! commit since the transaction was *overtaken*, by getting its first outgoing edge, and a crowd of such transactions
//! would each walk all of it. So the tries start from that moment, and double their steps from there.

use std::iter;

use super::Record;
use crate::sync::atomic::Ordering::Relaxed;

/// With no more writers than this, the newest is tried first. That is usually the only try.
const FEW: usize = if crate::MODELLED { 1 } else { 8 };

/// A moment, named by how many commits had ever been retained.
#[derive(Clone, Copy, Default)]
pub(crate) struct RetainedCount(pub(super) u64);

impl Record {
    /// When it was overtaken, if it has been, and if that is worth knowing for a key with so many `writers`.
    pub(crate) fn overtaken_among(&self, writers: usize) -> Option<RetainedCount> {
        let links = (writers > FEW && self.was_latched()).then(|| self.latch())?;
        (!links.successors.is_empty()).then_some(links.overtaken_at)
    }

    /// It must have been retained.
    pub(crate) fn was_retained_before(&self, moment: RetainedCount) -> bool {
        self.retained_at.load(Relaxed) < moment.0
    }
}

/// The places from `first` to just before `end`, in steps that double.
pub(crate) fn doubling(first: usize, end: usize) -> impl Iterator<Item = usize> {
    iter::successors(Some(first), move |&place| Some(2 * place + 1 - first))
        .take_while(move |&place| place < end)
}
