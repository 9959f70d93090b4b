//! Counting the memory that the graph retains.

use super::record::Successor;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The memory of a retained transaction and its clock vertex, apart from its footprint and edges.
pub(super) const TRANSACTION_BYTES: u64 = 915;
/// That of an aborted transaction, which stays allocated while an edge points to it.
pub(super) const ABORTED_BYTES: u64 = 400;
const EDGE_BYTES: u64 = 100;

impl Successor {
    pub(super) fn bytes(&self) -> u64 {
        let via = (self.reason.via.iter()).map(|step| size_of_val(step) + step.cause.text_len());
        EDGE_BYTES + (self.reason.cause.text_len() + via.sum::<usize>()) as u64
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

/// A sum that different threads add to and take from, so that it may be negative for a moment.
#[derive(Default)]
pub(super) struct RetainedBytes(AtomicU64);

impl RetainedBytes {
    pub(super) fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Relaxed);
    }

    pub(super) fn free(&self, bytes: u64) {
        self.0.fetch_sub(bytes, Relaxed);
    }

    pub(super) fn now(&self) -> u64 {
        u64::try_from(self.0.load(Relaxed).cast_signed()).unwrap_or(0)
    }
}
