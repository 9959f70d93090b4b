//! The phases of a transaction's life.

use crate::sync::atomic::AtomicU8;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// Where a transaction is in its life.
///
/// The order matters: [`PhaseWord`] compares the numbers, and needs the three running phases first
/// and the two evicted ones last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Phase {
    /// Open, and in none of the three special phases below. Only this phase can be expired.
    Active,
    /// Open, and has written in place or has prepared, so it cannot be expired.
    Writing,
    /// Open and declared read-only. The transaction gains outgoing edges only while it has an
    /// incoming one. Otherwise it becomes a `Snapshot`.
    ReadOnly,
    /// Open and asleep, as in `retry`. The transaction precedes nobody, and the first request
    /// for an edge from it wakes it.
    Sleeping,
    /// Committed, and held in the graph by an incoming edge.
    Retained,
    /// Committed and out of the graph.
    Left,
    /// Declared read-only and out of the graph, reading a snapshot.
    Snapshot,
    /// Out of the graph after an error. The transaction keeps the keys that it has written in
    /// place, until its owner has undone the writes and ended it.
    Failed,
    /// Ended without committing.
    Aborted,
    /// Evicted by the retention limit. The owner may not know yet.
    Expired,
    /// Evicted to break a deadlock. The owner may not know yet, and the transaction keeps its
    /// written keys as in `Failed`.
    Wounded,
}

/// Set beside the phase once anybody has taken the record's latch.
const LATCHED: u8 = 0x10;

impl Phase {
    #[inline]
    fn from_byte(byte: u8) -> Self {
        match byte & !LATCHED {
            0 => Self::Active,
            1 => Self::Writing,
            2 => Self::ReadOnly,
            3 => Self::Sleeping,
            4 => Self::Retained,
            5 => Self::Left,
            6 => Self::Snapshot,
            7 => Self::Failed,
            8 => Self::Aborted,
            9 => Self::Expired,
            _ => Self::Wounded,
        }
    }

    /// True if the transaction is in the graph and has not committed.
    #[inline]
    pub(crate) fn is_open(self) -> bool {
        matches!(
            self,
            Self::Active | Self::Writing | Self::ReadOnly | Self::Sleeping
        )
    }

    #[inline]
    pub(crate) fn is_in_graph(self) -> bool {
        self.is_open() || self == Self::Retained
    }

    /// True if the transaction may have writes in place that are neither committed nor undone.
    #[inline]
    pub(crate) fn holds_writes(self) -> bool {
        matches!(self, Self::Writing | Self::Failed | Self::Wounded)
    }
}

/// A record's phase, and whether its latch has been taken. The two share a byte, so that one
/// exchange can commit a transaction on condition that nobody has latched it.
pub(super) struct PhaseWord(AtomicU8);

impl PhaseWord {
    /// The word of a record that no transaction has used yet.
    pub(super) fn idle() -> Self {
        Self(AtomicU8::new(Phase::Aborted as u8))
    }

    /// Sets a new transaction's first phase. Its record then counts as never latched.
    #[inline]
    pub(super) fn start(&self, phase: Phase) {
        self.0.store(phase as u8, Release);
    }

    #[inline]
    pub(super) fn get(&self) -> Phase {
        Phase::from_byte(self.0.load(Acquire))
    }

    /// Changes the phase. The caller must hold the record's latch.
    #[inline]
    pub(super) fn set(&self, phase: Phase) {
        self.0.store(phase as u8 | LATCHED, Release);
    }

    #[inline]
    pub(super) fn is_evicted(&self) -> bool {
        self.0.load(Acquire) & !LATCHED >= Phase::Expired as u8
    }

    #[inline]
    pub(super) fn was_latched(&self) -> bool {
        self.0.load(Acquire) & LATCHED != 0
    }

    /// Sets [`LATCHED`], which makes [`Self::leave_uncontended`] fail from now on.
    #[inline]
    pub(super) fn note_latched(&self) {
        if !self.was_latched() {
            self.0.fetch_or(LATCHED, AcqRel);
        }
    }

    /// Moves to `Left` from `Active`, `Writing` or `ReadOnly`, if the record was never latched.
    /// Returns whether it did.
    #[inline]
    pub(super) fn leave_uncontended(&self) -> bool {
        let now = self.0.load(Relaxed);
        // With `LATCHED` set, the byte is above every phase.
        now <= Phase::ReadOnly as u8
            && (self.0)
                .compare_exchange(now, Phase::Left as u8, AcqRel, Relaxed)
                .is_ok()
    }

    /// Moves from `Active` to `phase`, and returns whether it did. A transaction's first write and
    /// its expiry both go through this, so only one of the two can succeed.
    #[inline]
    pub(super) fn leave_active(&self, phase: Phase) -> bool {
        let change = |now: u8| {
            (now & !LATCHED == Phase::Active as u8).then_some(now & LATCHED | phase as u8)
        };
        self.0.fetch_update(AcqRel, Acquire, change).is_ok()
    }
}
