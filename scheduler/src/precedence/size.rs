//! Counting the memory that the graph retains.

use super::record::Successor;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The memory of a retained transaction and its clock vertex, apart from its footprint and edges.
pub(super) const TRANSACTION_BYTES: u64 = 800;
/// That of an aborted transaction, which stays allocated while an edge points to it.
pub(super) const ABORTED_BYTES: u64 = 400;
const EDGE_BYTES: u64 = 100;

impl Successor {
    pub(super) fn bytes(&self) -> u64 {
        EDGE_BYTES + self.cause.text_len() as u64
    }
}

/// An amount of retained work.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub(super) transactions: u64,
    pub(super) bytes: u64,
}

impl Size {
    pub(super) fn exceeds(self, limit: Self) -> bool {
        self.transactions > limit.transactions || self.bytes > limit.bytes
    }

    /// Applies `combine` to the transactions, and to the bytes.
    pub(super) fn with(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            transactions: combine(self.transactions, other.transactions),
            bytes: combine(self.bytes, other.bytes),
        }
    }
}

/// A reading of [`RetainedBytes`], to tell later how much has been added since.
#[derive(Clone, Copy, Default)]
pub(super) struct ByteMark(u64);

/// Two running totals, which may wrap.
#[derive(Default)]
pub(super) struct RetainedBytes {
    added: AtomicU64,
    freed: AtomicU64,
}

impl RetainedBytes {
    pub(super) fn add(&self, bytes: u64) -> ByteMark {
        ByteMark(self.added.fetch_add(bytes, Relaxed))
    }

    /// For what goes while its predecessors stay, and so is no part of their backlog.
    pub(super) fn take_back(&self, bytes: u64) {
        self.added.fetch_sub(bytes, Relaxed);
    }

    pub(super) fn free(&self, bytes: u64) {
        self.freed.fetch_add(bytes, Relaxed);
    }

    pub(super) fn since(&self, mark: ByteMark) -> u64 {
        excess(self.added.load(Relaxed), mark.0)
    }

    pub(super) fn now(&self) -> u64 {
        excess(self.added.load(Relaxed), self.freed.load(Relaxed))
    }
}

/// The totals are not read at one moment, so the later may be the smaller.
fn excess(later: u64, earlier: u64) -> u64 {
    u64::try_from(later.wrapping_sub(earlier).cast_signed()).unwrap_or(0)
}
