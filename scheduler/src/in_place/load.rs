//! Telling writers that a read's closure is loading a row.
//!
//! A *load* is the closure in which the engine reads its own data. It runs outside the key table's
//! latch, and a write in place must not overlap it. So the reader puts a token for the key in the
//! word of its [`Record::signals`], and a writer waits until that token has gone.

use std::sync::Arc;

use crate::precedence::Record;
use crate::progress::Patience;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::wait::Waiter;

/// Names the key or range that a read is loading. It is never zero, and its lowest bit is clear.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct LoadToken(u64);

/// Set beside the token by a writer that is about to park, so that the end of the load notifies it.
const WATCHED: u64 = 1;

impl LoadToken {
    /// The token of a key with this hash, or of a range read with this number. Two loads may get
    /// the same token, which at worst makes a writer wait needlessly.
    #[inline]
    pub(super) fn new(hash: u64) -> Self {
        Self(hash << 2 | 2)
    }
}

impl Record {
    /// Announces a load. Call this under the latch under which the read is granted, so that a
    /// writer that finds the read also sees the token.
    ///
    /// The store is `Release`, because a writer that sees the new token concludes that the previous
    /// load is over.
    #[inline]
    pub(super) fn start_load(&self, token: LoadToken) {
        self.signals.word().store(token.0, Release);
    }

    /// Ends the load, if there is one, and wakes the writers that have parked for it.
    #[inline]
    pub(super) fn finish_load(&self) {
        if self.signals.word().swap(0, AcqRel) & WATCHED != 0 {
            drop(self.signals.notify());
        }
    }

    pub(super) fn is_loading(&self, token: LoadToken) -> bool {
        self.signals.word().load(Acquire) & !WATCHED == token.0
    }

    /// Like [`Self::wait`], until this transaction's load of `token` is over, or `leaves_its_place`
    /// returns true.
    pub(super) async fn wait_for_load(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Self>],
        patience: Patience,
        token: LoadToken,
        leaves_its_place: impl Fn() -> bool,
    ) -> bool {
        // `WATCHED` is set by a read-modify-write, so either this finds the load over, or
        // `finish_load` sees the flag.
        let over_or_watch = || {
            let watch = |now: u64| (now & !WATCHED == token.0).then_some(now | WATCHED);
            (self.signals.word().fetch_update(AcqRel, Acquire, watch)).is_err()
        };
        self.spin_then_wait(
            waiter,
            blocked,
            patience,
            || !self.is_loading(token) || leaves_its_place(),
            || over_or_watch() || leaves_its_place(),
        )
        .await
    }
}
