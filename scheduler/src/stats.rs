//! Counters.

use std::time::Duration;

/// Counters of a store, a database, a scheduler or the STM.
///
/// They are exact while nothing runs. Under load each is read at a slightly different moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed.
    pub commits: u64,
    /// Transactions that ended any other way.
    pub aborts: u64,
    /// Calls, of transactions that have ended, that waited or returned `WouldBlock`.
    pub waits: u64,
    /// Open transactions, retained ones, and the clock vertices that carry real-time order.
    pub vertices: usize,
    /// Edges between those vertices.
    pub edges: usize,
    /// Committed transactions that stay in the graph because an open one comes before them. Those
    /// that come after it only because they began later leave the graph, and are not counted.
    pub retained: usize,
    /// What counts against [`Options::retention_bytes`](crate::Options::retention_bytes). It
    /// includes what commits that are not retained have left in their keys for an open transaction.
    pub retained_bytes: usize,
    /// The memory of the commits that a database's [sink](crate::database::CommitSink) is writing,
    /// or has yet to get. Without a sink, this and the next two are zero.
    pub queued_bytes: usize,
    /// How many batches of commits the sink has made safe. A file syncs once for each.
    pub batches: u64,
    /// How long the sink took over those batches. For a file, that is writing and syncing them.
    pub sync_time: Duration,
    /// Whether the sink has failed or was closed, so that no write can commit.
    pub is_stopped: bool,
}
