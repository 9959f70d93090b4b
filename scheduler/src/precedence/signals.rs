//! The part of a record through which other transactions wait for it.

use crate::TxnId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use crate::wait::{Event, Wakeups};

pub(crate) struct Signals {
    changed: Event,
    word: AtomicU64,
    /// The id of the transaction that this one is waiting for, or 0. It is only a hint, so a model checker need not see it.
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

    /// Takes out everybody who is waiting for the transaction. They are woken when the result is dropped.
    pub(crate) fn notify(&self) -> Wakeups {
        self.changed.notify()
    }

    /// A word for the transaction's protocol, which uses it to tell waiters of changes that are no change of phase. The
    /// core never reads it, and does not clear it between transactions.
    #[inline]
    pub(crate) fn word(&self) -> &AtomicU64 {
        &self.word
    }

    /// Lets others see whom the transaction is waiting for, so that two of them do not spin for each other.
    pub(crate) fn set_awaited(&self, awaited: Option<TxnId>) {
        self.awaited.store(awaited.map_or(0, |id| id.0), Relaxed);
    }

    pub(crate) fn is_awaiting(&self, other: TxnId) -> bool {
        self.awaited.load(Relaxed) == other.0
    }
}
