//! Facts about a transaction that other threads read without its latch.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// How a transaction was begun.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// By `begin`. It is never held back for another transaction's priority.
    Bare,
    /// Declared read-only.
    ReadOnly,
    /// By a retry helper, or with [`Attempts`](crate::Attempts).
    Attempt,
    /// By an async retry helper. Its blocking calls do not wait, because its thread belongs to an executor.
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
    /// Another thread has asked the transaction to cut its present wait short. Only this flag is ever cleared.
    Interrupted = 32,
    /// The transaction's protocol chooses what this one means.
    OfProtocol = 64,
}

/// A set of [`Flag`]s. A latch always comes between setting one and any read by another thread that must see it, so
/// relaxed accesses are enough, and a model checker need not explore them.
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
