//! The constants of the file that were chosen rather than derived, with what each buys.
//!
//! `costs NAME` is `cargo test -p sgt-durable --test costs NAME`. The journal's sizes are
//! [weights](crate::file::Record::weight).

/// The rows are in memory anyway, so redb's cache serves only the pages that commits change.
pub(crate) const CACHE_BYTES: usize = 16 << 20;

/// Enough rows for a thread to decode at a time, and little memory beside a table that takes
/// several such chunks: `cargo test -p sgt-durable --test memory`.
pub(crate) const CHUNK_BYTES: usize = 128 << 10;

/// A fold begins when the journal weighs the file's length divided by this. A fold rewrites each
/// page at most about once, so each byte of a commit pays for at most this many bytes of folding,
/// whatever the table's size: `costs a_commit_writes`.
pub(crate) const FILE_PER_JOURNAL: u64 = 8;

/// A small file's journal may still weigh this much, so that its folds are rare.
pub(crate) const LEAST_JOURNAL: u64 = 256 << 10;

/// A huge file's journal weighs no more than this, so that a batch of half as much fits in one row
/// of redb.
pub(crate) const MOST_JOURNAL: u64 = 1 << 30;

/// The most that a commit folds beyond its own share. That is at most about 900 rows, and takes a
/// few milliseconds: `costs no_commit_pays`. Most commits fold nothing.
pub(crate) const FOLD_STEP: u64 = 64 << 10;

/// What a row takes in memory while it waits to be folded, apart from its own bytes.
pub(crate) const ROW_OVERHEAD: u64 = 64;
