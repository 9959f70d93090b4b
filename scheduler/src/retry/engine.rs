//! What a public handle shares with its clones.

use std::sync::Arc;

use crate::precedence::{Core, Kind};
use crate::progress::Turns;
use crate::raw::KnownSend;
use crate::txn::{Pools, Protocol, Txn};
use crate::{Contention, Stats};

/// A protocol, and what it takes to run transactions on it: the threads' pools, and the turns for
/// priority. A front end's handle and all its clones share one engine.
pub(crate) struct Engine<P: Protocol> {
    pub(super) pools: KnownSend<Pools<P>>,
    pub(super) turns: Arc<Turns>,
}

impl<P: Protocol> Engine<P> {
    pub(crate) fn new(protocol: P) -> Self {
        let (pools, turns) = (KnownSend::new(Pools::new(protocol)), Arc::default());
        Self { pools, turns }
    }

    /// The protocol.
    #[inline]
    pub(crate) fn protocol(&self) -> &P {
        &self.pools.protocol
    }

    #[inline]
    pub(crate) fn core(&self) -> &Core {
        self.protocol().core()
    }

    /// Begins a transaction from this thread's pool, with no backoff and no wait for priority.
    #[inline(always)]
    pub(crate) fn begin(&self, kind: Kind) -> Txn<P> {
        Txn::begin(self.pools.local(), kind)
    }

    pub(crate) fn stats(&self) -> Stats {
        self.pools.stats()
    }

    pub(crate) fn contention(&self) -> Contention {
        self.pools.contention()
    }
}
