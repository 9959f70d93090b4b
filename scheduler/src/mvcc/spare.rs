//! A pool of unused histories, which carries them from the thread that frees them to one that needs
//! them.
//!
//! A writer needs a history to keep an old version for a slow reader, and the reader's thread frees
//! it later. An allocator is slow to move memory between threads like that, and makes the two wait
//! for each other's locks.

use crossbeam_utils::CachePadded;

use super::content::Content;
use super::history::History;
use crate::raw::prefetch_value;
use crate::tuning::{HISTORY_BATCH, SPARE_BYTES};
use crate::wait::Latch;

/// Unused histories that one thread has to itself.
pub(super) type Histories<T> = Vec<Box<History<T>>>;

/// The pool that all threads share. No other latch is taken under its latch.
pub(super) struct SpareHistories<T>(CachePadded<Latch<Histories<T>>>);

impl<T: Content> SpareHistories<T> {
    pub(super) fn new() -> Self {
        Self(CachePadded::default())
    }

    /// Takes an unused history from the caller's `own`, which is refilled if it is empty.
    #[inline]
    pub(super) fn take(&self, own: &mut Histories<T>) -> Box<History<T>> {
        if own.is_empty() {
            self.refill(own);
        }
        let mut history = own.pop().expect("just refilled");
        history.renew();
        // The next ones were freed on another core, so fetch them early.
        (own.iter().rev().take(2)).for_each(|next| prefetch_value::<History<_>>(next));
        history
    }

    /// Moves a batch from the pool into `own`, and allocates what the pool lacks, so that writers
    /// seldom meet at the latch. If values are large it allocates fewer.
    #[inline(never)]
    fn refill(&self, own: &mut Histories<T>) {
        let mut shared = self.0.lock();
        let rest = shared.len().saturating_sub(HISTORY_BATCH);
        own.extend(shared.drain(rest..));
        drop(shared);
        let batch = HISTORY_BATCH.min(SPARE_BYTES / (HISTORY_BATCH * size_of::<History<T>>()));
        own.resize_with(own.len().max(batch).max(1), || Box::new(History::new()));
    }

    /// Calls [`Self::give_back`] once `freed` holds a whole batch.
    #[inline]
    pub(super) fn give_back_batch(&self, freed: &mut Histories<T>) {
        if freed.len() >= HISTORY_BATCH {
            self.give_back(freed);
        }
    }

    /// Empties `freed` into the pool. If the pool already holds [`SPARE_BYTES`], they are dropped
    /// instead.
    pub(super) fn give_back(&self, freed: &mut Histories<T>) {
        if freed.is_empty() {
            return;
        }
        let mut shared = self.0.lock();
        if shared.len() * size_of::<History<T>>() < SPARE_BYTES {
            shared.append(freed);
        }
        drop(shared);
        freed.clear();
    }
}
