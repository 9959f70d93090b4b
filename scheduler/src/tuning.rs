//! Every constant of the scheduler that was chosen rather than derived, with what it buys and how
//! to see that.
//!
//! A figure is the rate with the stated change, divided by the rate as shipped, on two cores and in
//! alternating rounds. To repeat one, make the change and run its command before and after:
//!
//! - `peers …` is `cargo run --release --manifest-path benches/peers/Cargo.toml -- …`;
//! - `suite NAME` is `cargo test -p sgt-suite NAME`, and `costs NAME` is `cargo test -p
//!   sgt-scheduler --test costs NAME`.
//!
//! A constant with a test and no figure is a bound that keeps a promise, and its exact value
//! matters little.

use std::time::Duration;

use crate::MODELLED;

/// Picks `in_models` under a model checker. Sizes shrink there, so that small tests reach the rare
/// paths, and nothing spins.
macro_rules! shipped_or {
    ($shipped:expr, in_models: $modelled:expr) => {
        if MODELLED { $modelled } else { $shipped }
    };
}

// The fast paths are also marked `#[inline(always)]`. With `#[inline]` in its place: 0.80 in `peers
// compare transfer-100 --engine scheduler --threads 1`.

// Spinning and yielding.

/// How often a thread polls a held latch before it parks: some microseconds in all. With 1: 0.87 in
/// `peers compare ycsb-0.9 --engine store`.
pub(crate) const LATCH_POLLS: u32 = shipped_or!(32, in_models: 0);

/// How often the next waiter for a key polls its holder before it parks: about two microseconds in
/// all. With 0: 0.73 in `peers compare ycsb-0.9 --engine scheduler-claimed`.
pub(crate) const BRIEF_POLLS: u32 = shipped_or!(20, in_models: 0);

/// How often that waiter then yields before it parks. With neither polls nor yields: 0.33 for two
/// threads that claim one key, as in `peers report --section crowds --print`. With no yields alone:
/// 0.96 in `peers compare ycsb-0.9 --engine scheduler-claimed`.
pub(crate) const YIELDS_BEFORE_PARKING: u32 = shipped_or!(200, in_models: 0);

/// How often a commit polls an open reader of a key that it writes: about ten microseconds in all.
/// With no such pause: 0.72 in `peers compare transfer-100 --engine stm`.
pub(crate) const READER_POLLS: u32 = 4 * BRIEF_POLLS;

/// How many of a thread's reads pause for another reader after two commits have collided. With 0:
/// 0.70 in `peers compare transfer-100 --engine stm`.
pub(crate) const READ_PAUSES_PER_COLLISION: u8 = 64;

/// The most times in a row that a thread offers its core to others. It does so after a tick, and
/// after a wait that outlasted its spin. With 1: 0.57 in `peers compare ycsb-0 --engine store
/// --threads 8`. With no yield after a tick that is 0.27, and with none after a wait, 0.39 in
/// `peers compare ycsb-0.9 --engine scheduler-claimed --threads 8`.
pub(crate) const MOST_YIELDS: u32 = shipped_or!(8, in_models: 0);

/// A yield that returns sooner than this has found no other thread to run, and ends those yields.
pub(crate) const SWITCH_AND_BACK: Duration = Duration::from_nanos(1500);

/// Those yields also end after this long, by when the other threads have had their turn.
pub(crate) const TIME_SLICE: Duration = Duration::from_millis(3);

/// How long a sink's next batch waits for those whom the last one has woken, or half that batch's
/// time if that is less. Yielding only while commits keep coming: 0.8 for 8 committers in `peers
/// report --section durable --print`.
pub(crate) const RETURN_WAIT: Duration =
    shipped_or!(Duration::from_micros(100), in_models: Duration::ZERO);

// Progress. The manual's page on waiting states these values.

/// A transaction gets priority once it has failed this often. That gives the bound of 14 attempts:
/// `suite progress::`.
pub(crate) const MOST_FAILURES: u32 = shipped_or!(12, in_models: 1);

/// It gets priority sooner if one failed attempt ran for this long, or touched this many keys. A
/// first attempt is timed only from its first edge, so its keys show its length earlier: `suite
/// progress::starvation`.
pub(crate) const LONG_ATTEMPT: Duration = Duration::from_millis(25);
pub(crate) const LARGE_ATTEMPT: usize = 10_000;

/// Priority lasts this much longer than four of the longest attempt so far: `suite
/// progress::priority`. In a model it does not lapse, because that would hide a lost wake-up.
pub(crate) const PRIORITY_MARGIN: Duration =
    shipped_or!(Duration::from_millis(50), in_models: Duration::MAX);

/// How many earlier priorities that write one of a thread's keys may still be in force when its own
/// begins. With none, a hot key lies idle while its one priority works on other keys. With more,
/// they hold too many writers back. With 0: 0.8, and with 3: 0.9, in `peers compare clients-0.9
/// --engine stm`.
pub(crate) const PRIORITY_OVERLAP: usize = 1;

/// A write that has been held back this often passes every priority but a last resort. Overlapping
/// priorities would otherwise hold it back for ever: `suite progress::priority`.
pub(crate) const MOST_HOLDS: u8 = shipped_or!(4, in_models: 1);

/// A free key is kept for a `try_` caller once this many of its holders have failed on a cycle
/// through that caller. Fewer happen by chance, and a refusal would then surprise a caller that is
/// making progress: `suite scheduler::places`.
pub(crate) const VICTIMS_BEFORE_KEEPING: u32 = shipped_or!(3, in_models: 1);

/// A kept place lapses after it has refused this many writes, because its owner may never come
/// back.
pub(crate) const MOST_REFUSALS: u8 = 4;

/// How long a call leaves a free key to another that may be unable to take it: the owner of a kept
/// place, or a call that is queued ahead of a nested one.
pub(crate) const COURTESY_WAIT: Duration = Duration::from_millis(1);

/// How long a nested call waits before it first looks for a deadlock through a bare transaction:
/// `suite progress::nesting`.
pub(crate) const DEADLOCK_TIMEOUT: Duration = Duration::from_millis(50);

/// How long the idle timer thread stays, so that a busy store does not start one for each wait.
pub(crate) const TIMER_KEEP_ALIVE: Duration = Duration::from_secs(1);

// The cost of edges.

/// With no more retained writers of a key than this, an access tries the newest first, which is
/// usually its only try. With more, it searches for the first that it precedes: `costs
/// a_crowd_that_has_fallen_behind`.
pub(crate) const FEW_WRITERS: usize = shipped_or!(8, in_models: 1);

/// An insert with no more predecessors than this keeps an edge from each, which explains an abort
/// best. With more, it omits those that others imply: `costs growth`.
pub(crate) const FEW_PREDECESSORS: usize = shipped_or!(8, in_models: 1);

/// How many ids a thread takes at a time. With 1: 0.88 in `peers compare transfer-100k --engine
/// stm`.
pub(crate) const ID_BLOCK: u64 = 1000;

// Retention. The sizes in bytes are estimates, which `costs retention` holds against the
// allocator's count.

/// The limit in bytes for each transaction of the retention limit, unless the options set one.
pub(crate) const DEFAULT_BYTES_EACH: u64 = 2000;

/// A retained transaction and its clock vertex, apart from its footprint and its edges.
pub(crate) const TRANSACTION_BYTES: u64 = 915;

/// An aborted transaction, which stays allocated while an edge points to it.
pub(crate) const ABORTED_BYTES: u64 = 400;

/// An edge, in both places where it is stored, apart from the text of its key.
pub(crate) const EDGE_BYTES: u64 = 100;

/// A cell's reference counts, and its entries in a store's indexes.
pub(crate) const CELL_OVERHEAD: usize = 64;

/// A scheduler's entry for a key in a bucket that has room to grow, with its place among the
/// written keys.
pub(crate) const KEY_ENTRY_BYTES: usize = 300;

/// A key's node in an ordered set of written keys, apart from the key.
pub(crate) const KEY_NODE_BYTES: usize = 64;

/// A range's node in the interval tree, and its reference counts.
pub(crate) const RANGE_NODE_BYTES: usize = 112;

/// The retained memory that one slice of a cascade frees, in a fraction of a millisecond: `costs
/// retention::freeing`.
pub(crate) const SLICE_BYTES: u64 = shipped_or!(256 << 10, in_models: 1);

/// A thread has the limit checked each time that its stamps have grown by this much: `suite
/// limits::`.
pub(crate) const LIMIT_CHECK_BYTES: u64 = shipped_or!(16 << 10, in_models: 1);

/// How many edges the search for whom to expire follows at first, which takes about a millisecond,
/// and the fewest that it follows from each open transaction: `costs retention::victims`. It infers
/// the size of a backlog that it has not finished. Walking all of it instead makes the longest
/// commit 100 ms, and not 3, when 250,000 commits are retained.
pub(crate) const SEARCH_STEPS: usize = 8192;
pub(crate) const HOLDER_STEPS: usize = 16;

/// A generation keeps the labels of this many of its first commits, so that a short cycle has them
/// all.
pub(crate) const NAMES_PER_GENERATION: usize = 256;

/// A snapshot's list of kept versions is not swept for fewer stale entries than this: `suite
/// limits::versions`.
pub(crate) const WORTH_SWEEPING: usize = 512;

// Memory that is kept for reuse. It does not count against the limit, so there is little of it. The
// test `memory` checks that.

/// The most that is kept of unused histories, or of room for the next generation's stamps. With no
/// histories kept: 0.80 for `store` on 1,000 keys beside 1 ms, in `peers report --section slow
/// --print`.
pub(crate) const SPARE_BYTES: usize = 256 << 10;

/// How many unused histories move between threads at a time.
pub(crate) const HISTORY_BATCH: usize = shipped_or!(32, in_models: 2);

/// How many workspaces a thread's pool keeps for its next transactions.
pub(crate) const IDLE_SLOTS: usize = 8;

/// A workspace keeps its buffers for up to this many tables.
pub(crate) const KEPT_PARTS: usize = 64;

/// A workspace keeps a buffer with room for up to this many items.
pub(crate) const KEPT_BUFFER_ITEMS: usize = 1024;

/// A shard of a hash table shrinks once it has this many times the buckets that it needs.
pub(crate) const SPARSE: usize = 8;

// Tables. Each is sized so that two running threads seldom want the same latch.

/// Pools, shards of the registry of records, and shards of stamps, for each core.
pub(crate) const SHARDS_PER_CORE: usize = 8;

/// Shards of a store's hash index, for each core.
pub(crate) const INDEX_SHARDS_PER_CORE: usize = 64;

/// Buckets of a scheduler's key table, for each core. Each is one cache line.
pub(crate) const BUCKETS_PER_CORE: usize = 2048;

/// Shards of a scheduler's ordered set of written keys. A range read latches them all.
pub(crate) const WRITTEN_KEY_SHARDS: usize = shipped_or!(8, in_models: 1);

/// Shards of the keys whose last write the sink does not have yet. A reader may have to wait while
/// one grows, and a commit of a million keys puts 4,000 in each: `peers report --section
/// durable-reads --print`.
pub(crate) const PENDING_SHARDS: usize = shipped_or!(256, in_models: 1);

/// How many cells a thread can find without the index. With none: 0.56 in `peers compare write-skew
/// --engine store`.
pub(crate) const HOT_CELLS: usize = shipped_or!(1024, in_models: 2);

/// The most keys in a leaf of the ordered index. A larger leaf makes an insert move more, and a
/// smaller one splits more often.
pub(crate) const LEAF_CAPACITY: usize = shipped_or!(64, in_models: 2);

/// The most items in a chunk of a sorted list, such as that of the leaves. An insert moves up to
/// this many, and a split moves one pointer for each chunk. It is a bound for huge tables, and
/// makes no measurable difference at a million rows.
pub(crate) const CHUNK_CAPACITY: usize = shipped_or!(256, in_models: 2);

// One transaction's accesses and scans.

/// A commit's fast path nests one call for each table, and is not tried with more tables than this.
/// That bounds its stack: `suite database::many_tables`.
pub(crate) const NESTED_PARTS: usize = 32;

/// How many cells ahead a scan prefetches, and so does the release of many reads. With 1: 0.7 for
/// scans of 1,000 rows among a million, as in `peers report --section rows --print`.
pub(crate) const PREFETCHED_CELLS: usize = 16;

/// How many of its last cells a write searches before it looks its key up, because it usually
/// follows a read of that key. With 0: 0.72 in `peers compare transfer-100 --engine store --threads
/// 1`.
pub(crate) const RECENT_ACCESSES: usize = 2;

/// A transaction searches up to this many cells one by one, and keeps a hash table of more: `costs
/// growth`.
pub(crate) const SEARCHED_ACCESSES: usize = 24;

/// A read-only closure takes a snapshot once it has read this many cells, and then stops
/// registering as a reader of each. If it never does: 0.80 for the writer in `peers compare
/// long-reader --engine stm`.
pub(crate) const READS_BEFORE_SNAPSHOT: usize = shipped_or!(32, in_models: 2);

/// How many cells a scan sorts at first, then, and from then on, where it has to merge the index
/// with tombstones or its own writes. A cursor that writes after each row starts again each time:
/// `costs growth`.
pub(crate) const SCAN_BATCHES: [usize; 3] = shipped_or!([2, 16, 32], in_models: [1, 2, 2]);

/// How many steps ahead the sweep of a closed snapshot prefetches. With no old version prefetched,
/// there or by a scan: 0.76 for the reader in `peers compare long-reader --engine store`.
pub(crate) const PREFETCH_STEPS: usize = 4;

/// A transaction remembers a stretch with no row once a scan has passed this many cells in it:
/// `costs growth`.
pub(crate) const SHORTEST_GAP: usize = shipped_or!(3, in_models: 1);

/// A transaction joins its finished scans once it has this many more, or once all transactions
/// together have `CROWD_OF_RANGES`. Most end sooner, and a write can afford to look at so few:
/// `costs growth`.
pub(crate) const UNJOINED_RANGES: usize = shipped_or!(4, in_models: 1);
pub(crate) const CROWD_OF_RANGES: usize = 32;

// Indexes and the report of contention.

/// How many rows one transaction of an index's build takes. A writer of one of them may wait for
/// that transaction, or make it run again.
pub(crate) const BUILD_CHUNK: usize = shipped_or!(256, in_models: 1);

/// How many keys, labels and pairs of labels at a key a ledger keeps when it is full, which
/// is at twice as many: `costs live::`.
pub(crate) const LEDGER_KEYS: usize = 64;
pub(crate) const LEDGER_LABELS: usize = 64;
pub(crate) const LEDGER_RIVALS: usize = 4;

/// How many lines each table of the report has.
pub(crate) const REPORTED_LINES: usize = 10;

/// A transaction's waits after this many count for its label, but not for their keys.
pub(crate) const COSTS_PER_TXN: usize = 256;

/// What a failure counts as at least, about the time to build its error. Only an attempt is timed,
/// and a first attempt only from its first edge.
pub(crate) const LEAST_CONFLICT_COST: Duration = Duration::from_micros(2);
