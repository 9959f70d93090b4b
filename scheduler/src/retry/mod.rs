//! Running a transaction again until it commits: attempts, backoff and priority.

mod attempts;
mod backoff;
mod body;
mod helper;
mod priority;

use crate::Stats;
use crate::precedence::{Core, Kind};
use crate::raw::KnownSend;
use crate::txn::{FrontEnd, Pools, Txn};

use priority::PriorityQueue;

pub use attempts::Attempts;
pub use body::AsyncBody;
pub(crate) use helper::{Retryable, run, run_async, run_with_undo};

/// A front end, and what it takes to run transactions on it. Public handles share one of these.
pub(crate) struct Engine<F: FrontEnd> {
    pools: KnownSend<Pools<F>>,
    priority: PriorityQueue,
}

impl<F: FrontEnd> Engine<F> {
    pub(crate) fn new(front: F) -> Self {
        let (pools, priority) = (KnownSend::new(Pools::new(front)), PriorityQueue::default());
        Self { pools, priority }
    }

    #[inline]
    pub(crate) fn front(&self) -> &F {
        &self.pools.front
    }

    #[inline]
    pub(crate) fn core(&self) -> &Core {
        self.front().core()
    }

    #[inline(always)]
    pub(crate) fn begin(&self, kind: Kind) -> Txn<F> {
        Txn::begin(self.pools.local(), kind)
    }

    pub(crate) fn stats(&self) -> Stats {
        self.pools.stats()
    }
}
