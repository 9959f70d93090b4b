//! The phases of a transaction's life.

/// Where a transaction is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Phase {
    /// Open.
    Active,
    /// Open, with in-place writes or prepared, so it cannot be expired.
    Pinned,
    /// Open and declared read-only. It gains outgoing edges only while it has an incoming one.
    ReadOnly,
    /// Open and parked in the STM's `retry`. It precedes nobody; the first edge from it wakes it.
    Sleeping,
    /// Committed, and held in the graph by an incoming edge.
    Retained,
    /// Committed and out of the graph.
    Left,
    /// Declared read-only and out of the graph, reading a snapshot.
    Snapshot,
    /// Out of the graph after an error. It keeps its written keys until the engine has undone them.
    Failed,
    /// Ended without committing.
    Aborted,
    /// Evicted by the retention limit. Its owner may not know yet.
    Expired,
    /// Evicted to break a deadlock. Its owner may not know yet, and it keeps its written keys.
    Wounded,
}

/// Set beside the phase once anybody has taken the record's latch.
pub(super) const LATCHED: u8 = 0x10;

impl Phase {
    #[inline]
    pub(super) fn from_byte(byte: u8) -> Self {
        match byte & !LATCHED {
            0 => Self::Active,
            1 => Self::Pinned,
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

    /// In the graph and not committed.
    #[inline]
    pub(crate) fn is_open(self) -> bool {
        matches!(
            self,
            Self::Active | Self::Pinned | Self::ReadOnly | Self::Sleeping
        )
    }

    #[inline]
    pub(crate) fn is_in_graph(self) -> bool {
        self.is_open() || self == Self::Retained
    }

    /// Whether its in-place writes are neither committed nor undone.
    #[inline]
    pub(crate) fn holds_writes(self) -> bool {
        matches!(self, Self::Pinned | Self::Failed | Self::Wounded)
    }
}
