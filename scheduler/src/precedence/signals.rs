//! The part of a record through which other transactions wait for it.

use crate::TxnId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use crate::wait::{Event, Wakeups};

pub(crate) struct Signals {
    /// Notified when the transaction's phase changes, and by [`Self::notify`].
    changed: Event,
    word: AtomicU64,
    /// The id of the transaction that this one is spinning for, or 0. This is only a hint, so it
    /// uses `std`'s atomic, which a model checker does not explore.
    awaited: std::sync::atomic::AtomicU64,
}

impl Signals {
    pub(super) fn new() -> Self {
        Self {
            changed: Event::default(),
            word: AtomicU64::new(0),
            awaited: 0.into(),
        }
    }

    pub(super) fn changed(&self) -> &Event {
        &self.changed
    }

    /// Takes out everybody who is waiting for the transaction. They are woken when the result is
    /// dropped.
    pub(crate) fn notify(&self) -> Wakeups {
        self.changed.notify()
    }

    /// A word for the transaction's protocol, to tell waiters of changes other than a change of
    /// phase. For example, `mvcc` counts lost claims here. The core never reads the word, and does
    /// not clear it between transactions.
    #[inline]
    pub(crate) fn word(&self) -> &AtomicU64 {
        &self.word
    }

    /// Publishes which transaction this one is spinning for, so that two that spin for each other
    /// can both see it and stop.
    pub(crate) fn set_awaited(&self, awaited: Option<TxnId>) {
        self.awaited.store(awaited.map_or(0, |id| id.0), Relaxed);
    }

    pub(crate) fn is_awaiting(&self, other: TxnId) -> bool {
        self.awaited.load(Relaxed) == other.0
    }
}
