//! Running a transaction again until it commits: attempts, backoff and priority.

mod attempts;
mod backoff;
mod body;
mod helper;

use std::sync::Arc;

use crate::Stats;
use crate::precedence::{Core, Kind, Turns};
use crate::raw::KnownSend;
use crate::txn::{FrontEnd, Pools, Txn};

pub use attempts::Attempts;
pub use body::AsyncBody;
pub(crate) use helper::{Retryable, run, run_async, run_with_undo};

/// A front end, and what it takes to run transactions on it. Public handles share one of these.
pub(crate) struct Engine<F: FrontEnd> {
    pools: KnownSend<Pools<F>>,
    turns: Arc<Turns>,
}

impl<F: FrontEnd> Engine<F> {
    pub(crate) fn new(front: F) -> Self {
        let (pools, turns) = (KnownSend::new(Pools::new(front)), Arc::default());
        Self { pools, turns }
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
