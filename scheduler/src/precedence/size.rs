//! Counting what the graph retains.

use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU64, AtomicUsize};
use crate::tuning::{ABORTED_BYTES, TRANSACTION_BYTES};

/// An amount of retained work.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) transactions: u64,
    pub(crate) bytes: u64,
}

impl Size {
    /// True if either the transactions or the bytes are over `limit`.
    pub(crate) fn exceeds(self, limit: Self) -> bool {
        self.transactions > limit.transactions || self.bytes > limit.bytes
    }

    /// Applies `combine` to the transactions, and to the bytes.
    pub(crate) fn with(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            transactions: combine(self.transactions, other.transactions),
            bytes: combine(self.bytes, other.bytes),
        }
    }
}

/// A moment, named by how many commits had ever been retained by then.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RetainedCount(pub(super) u64);

/// The graph's counters. Only conflicts change them.
#[derive(Default)]
pub(super) struct Sizes {
    /// The edges whose targets are in the graph, and that have not been discounted.
    edges: AtomicUsize,
    clocks: AtomicUsize,
    retained: AtomicUsize,
    /// The estimated memory of the retained commits, their footprints and the edges. One thread may
    /// subtract bytes before another has added them, so for a moment this can wrap below zero.
    bytes: AtomicU64,
    /// The edges whose sources have left, and that are yet to be discounted.
    departing: AtomicUsize,
    ever_retained: AtomicU64,
}

impl Sizes {
    /// The retained commits and their bytes, not counting stamps. A count of bytes that has wrapped
    /// below zero reads as 0.
    pub(super) fn now(&self) -> Size {
        Size {
            transactions: self.retained.load(Relaxed) as u64,
            bytes: u64::try_from(self.bytes.load(Relaxed).cast_signed()).unwrap_or(0),
        }
    }

    pub(super) fn edges(&self) -> usize {
        self.edges.load(Relaxed)
    }

    pub(super) fn clocks(&self) -> usize {
        self.clocks.load(Relaxed)
    }

    pub(super) fn ever_retained(&self) -> RetainedCount {
        RetainedCount(self.ever_retained.load(Relaxed))
    }

    /// True while a cascade is under way, and the counters still include what it is about to free.
    pub(super) fn is_falling(&self) -> bool {
        self.departing.load(Acquire) != 0
    }

    pub(super) fn add_edge(&self, bytes: u64) {
        self.edges.fetch_add(1, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn free_edge(&self, bytes: u64) {
        self.edges.fetch_sub(1, Relaxed);
        self.bytes.fetch_sub(bytes, Relaxed);
    }

    /// Notes that the target of `count` edges has left the graph before their sources did, as after
    /// an abort. They no longer count as edges, but each keeps the target's record allocated until
    /// [`Self::free_dead_edge`].
    pub(super) fn kill_edges(&self, count: usize) {
        if count > 0 {
            self.edges.fetch_sub(count, Relaxed);
            self.bytes.fetch_add(count as u64 * ABORTED_BYTES, Relaxed);
        }
    }

    pub(super) fn free_dead_edge(&self, bytes: u64) {
        self.bytes.fetch_sub(bytes + ABORTED_BYTES, Relaxed);
    }

    /// Notes that a vertex has left with this many outgoing edges, which a cascade will discount.
    pub(super) fn add_departing(&self, edges: usize) {
        if edges > 0 {
            self.departing.fetch_add(edges, Relaxed);
        }
    }

    /// Notes that a cascade has discounted this many edges. Call it after the other counters have
    /// been lowered, so that a thread that sees [`Self::is_falling`] turn false also sees the lower
    /// counts.
    pub(super) fn finish_departing(&self, edges: usize) {
        self.departing.fetch_sub(edges, Release);
    }

    /// Counts a commit that stays in the graph, and returns the moment just before it.
    pub(super) fn add_retained(&self) -> RetainedCount {
        self.retained.fetch_add(1, Relaxed);
        self.bytes.fetch_add(TRANSACTION_BYTES, Relaxed);
        RetainedCount(self.ever_retained.fetch_add(1, Relaxed))
    }

    pub(super) fn add_footprint(&self, bytes: u64) {
        self.bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn free_retained(&self, footprint_bytes: u64) {
        self.retained.fetch_sub(1, Relaxed);
        (self.bytes).fetch_sub(TRANSACTION_BYTES + footprint_bytes, Relaxed);
    }

    pub(super) fn add_clock(&self) {
        self.clocks.fetch_add(1, Relaxed);
    }

    pub(super) fn free_clock(&self) {
        self.clocks.fetch_sub(1, Relaxed);
    }
}
