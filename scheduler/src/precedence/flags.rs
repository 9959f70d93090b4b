//! Facts about a transaction that other threads read without its latch.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// How a transaction was begun.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// By `begin`, with no retry helper. Such a transaction is never held back for another's
    /// priority.
    Bare,
    /// Declared read-only.
    ReadOnly,
    /// By a retry helper, or with [`Attempts`](crate::Attempts).
    Attempt,
    /// By an async retry helper. The transaction's blocking calls do not wait, because its thread
    /// belongs to an executor.
    TaskAttempt,
}

#[derive(Clone, Copy)]
pub(crate) enum Flag {
    /// The transaction is an attempt, in a thread or in a task.
    Attempt = 1,
    /// An async retry helper runs the transaction.
    Task = 2,
    /// A clock vertex existed when the transaction began.
    HasEra = 4,
    /// The transaction has been given priority, which may have ended since.
    WasGivenPriority = 8,
    /// The transaction has promised to commit, so nobody may evict it.
    Prepared = 16,
    /// The transaction is in a ring of waits, and has been told to pass the queue that it waits in.
    /// This is the only flag that is cleared before the transaction ends.
    Interrupted = 32,
    /// Free for the layers above to use. `in_place` sets it on a transaction that others have
    /// waited for, and a store on one whose ranges exclude some cells.
    OfProtocol = 64,
}

/// A set of [`Flag`]s.
///
/// Whenever another thread must see a flag, a latch orders its read after the write. So relaxed
/// accesses are enough, and they use `std`'s atomic, which a model checker does not explore.
#[derive(Default)]
pub(crate) struct Flags(AtomicU8);

impl Flags {
    /// Replaces the flags by those that a new transaction starts with.
    #[inline]
    pub(super) fn start(&self, kind: Kind, has_era: bool) {
        let of_kind = match kind {
            Kind::Bare | Kind::ReadOnly => 0,
            Kind::Attempt => Flag::Attempt as u8,
            Kind::TaskAttempt => Flag::Attempt as u8 | Flag::Task as u8,
        };
        (self.0).store(of_kind | (u8::from(has_era) * Flag::HasEra as u8), Relaxed);
    }

    #[inline]
    pub(crate) fn has(&self, flag: Flag) -> bool {
        self.0.load(Relaxed) & flag as u8 != 0
    }

    pub(crate) fn set(&self, flag: Flag) {
        self.0.fetch_or(flag as u8, Relaxed);
    }

    pub(crate) fn clear(&self, flag: Flag) {
        self.0.fetch_and(!(flag as u8), Relaxed);
    }
}
