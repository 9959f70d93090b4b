//! What one graph needs in order to limit and free its retained work.

use crossbeam_utils::CachePadded;

use super::cascade::Cascade;
use super::limit::Limit;
use crate::precedence::Core;
use crate::wait::BackgroundThread;
use crate::{Options, Stats};

pub(crate) struct Retention {
    pub(crate) limit: Limit,
    pub(super) cascade: CachePadded<Cascade>,
    /// The freeing thread, which finishes a long cascade that no caller should pay for, such as the
    /// backlog of an expired transaction.
    pub(crate) freeing: BackgroundThread,
}

impl Retention {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            limit: Limit::new(options),
            cascade: CachePadded::default(),
            freeing: BackgroundThread::default(),
        }
    }

    /// The graph's counters. This first discounts any queued edges, so that the counters do not
    /// include commits that are only waiting to leave.
    pub(crate) fn stats(&self, core: &Core) -> Stats {
        self.cascade.finish_departures(core);
        core.stats()
    }
}
