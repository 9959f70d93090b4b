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
    /// Finishes a long cascade that no transaction's owner should pay for.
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

    /// The graph's counters. Departures that are queued happen first, so that the counters are exact.
    pub(crate) fn stats(&self, core: &Core) -> Stats {
        self.cascade.finish_departures(core);
        core.stats()
    }
}
