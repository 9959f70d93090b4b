//! The constants that were chosen rather than derived. Each is a bound on memory or on a wait.

use std::time::Duration;

/// An update is cut into entries of this size, so that no message and no wait grows with a commit.
pub(crate) const PART_BYTES: usize = 1 << 20;

/// A message of entries stops growing at [`PART_BYTES`], so it has at most two parts' worth. The
/// rest is room for their ids.
pub(crate) const MOST_MESSAGE_BYTES: usize = 3 * PART_BYTES;

/// The most that is read from a peer before it has been accepted, and the most that a reply has.
pub(crate) const MOST_GREETING_BYTES: usize = 2 << 10;

/// How many connections may be unaccepted at once. One more closes the oldest, so that idle
/// strangers cannot keep a peer out.
pub(crate) const MOST_GREETINGS: usize = 64;

/// After this much of entries, a follower takes no more until its file has caught up. openraft
/// reads all that waits into memory. A backlog of 300 MB takes 87 MB with this, and 201 without:
/// `cargo test --release -- --ignored same_memory`.
pub(crate) const MOST_UNAPPLIED_BYTES: usize = 8 << 20;

/// The most of the log that is cached, and the size of the largest of its files.
pub(crate) const LOG_CACHE_BYTES: u64 = 16 << 20;

/// What an entry counts against the log's limit besides its bytes. raft-log keeps an index of all
/// entries in memory, and this holds the index to about a tenth of the limit.
pub(crate) const ENTRY_OVERHEAD: u64 = 1 << 10;

/// How long a connection may be silent before the system asks whether the other machine is there.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(5);

/// A leader sends this many heartbeats in one timeout.
pub(crate) const HEARTBEATS: u32 = 10;

/// A peer may take this many timeouts to store a message of entries, or a piece of a snapshot.
pub(crate) const TIMEOUTS_TO_STORE: u32 = 5;

/// A new node is given up after this many snapshots in a row have failed.
pub(crate) const MOST_FAILED_SNAPSHOTS: u32 = 3;
