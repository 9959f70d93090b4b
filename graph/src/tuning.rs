//! The sizes, loads and waits that can be changed without changing any result.
//!
//! Each comment ends with where a change shows. `sgt graph` is the benchmark, to be run from a
//! release build, and a test runs with `cargo test -p sgt-graph NAME`. No figure is recorded for
//! what one value gains over another, so measure before and after.
//!
//! Under a model checker many shrink, so that a test of a few vertices reaches the rare paths. Bit
//! layouts, and the inline room of a function's own scratch list, stay beside their code.

use std::time::Duration;

use crate::sync::MODELLED;

// The hash table of vertices: `set/table.rs` and `set/bucket.rs`.

/// The vertices that a bucket holds before it needs an overflow bucket. Five pointers, the lock, the
/// tags and the overflow link fill one 64-byte cache line. At most 8, as the tags are the bytes of
/// one word. See `sgt graph --mix contains`.
pub(crate) const BUCKET_SLOTS: usize = if MODELLED { 2 } else { 5 };

/// The arrays of buckets that a table is divided into. Each resizes by itself, so a resize locks and
/// moves only this fraction of the vertices. See `sgt graph --mix dag`, whose tables grow from empty.
pub(crate) const TABLE_ARRAYS: usize = if MODELLED { 1 } else { 16 };

/// The least number of buckets in an array, so that writers seldom meet even in a nearly empty
/// table. A power of two. See `sgt graph --mix churn`.
pub(crate) const LEAST_BUCKETS: usize = if MODELLED { 1 } else { 4 };

/// An array grows when it has more than this many vertices for each bucket. A higher load saves
/// memory, and sends more lookups to an overflow bucket. See `sgt graph --mix contains`.
pub(crate) const GROWING_LOAD: usize = if MODELLED { 2 } else { 3 };

/// A resize leaves at most this many vertices for each bucket. The distance to [`GROWING_LOAD`] keeps
/// the next resize away. See the test `a_poor_hash_does_not_make_a_table_copy_itself`.
pub(crate) const RESIZED_LOAD: usize = 2;

/// An array shrinks when it has more than this many buckets for each vertex, which bounds the memory
/// of an emptied graph. See the test `memory_follows_the_graph`.
pub(crate) const SHRINKING_SPACE: usize = 4;

/// The buckets that are counted to estimate an array's load, since the table keeps no count. More
/// make false alarms rarer and each estimate dearer. A power of two. See `sgt graph --mix update`.
pub(crate) const SAMPLED_BUCKETS: usize = 32;

/// One removal in this many estimates the load, because an estimate reads cache lines that other
/// threads write. See `sgt graph --mix churn`, and the test `memory_follows_the_graph`.
pub(crate) const REMOVALS_PER_SAMPLE: u32 = 64;

/// An estimate that calls for a resize is confirmed by counting every bucket. If a poor hash keeps
/// raising false alarms, the counts thin out until they cost about this many buckets for each alarm.
/// See the test `a_poor_hash_does_not_make_a_table_copy_itself`.
pub(crate) const COUNTED_PER_ALARM: usize = 512;

/// The sets of counters among which threads are divided, so that those that add or remove vertices
/// write different cache lines. A power of two, and at most 8, as an incarnation has three bits for
/// its stripe. See `sgt graph --mix churn`.
pub(crate) const COUNTER_STRIPES: usize = if MODELLED { 1 } else { 8 };

// The edges of one vertex: `edge_set/` and `predecessors.rs`.

/// The edges that fit inside a vertex, so that one with few needs no allocation for them. Each adds
/// two words to every vertex. See `sgt graph --mix churn`.
pub(crate) const INLINE_EDGES: usize = if MODELLED { 2 } else { 6 };

/// A table of edges is rebuilt once this many of every four slots are claimed, which keeps probes
/// short. See `sgt graph --mix edges`.
pub(crate) const CROWDED_QUARTERS: usize = 3;

/// The slots that a rebuilt table gets for every two edges. It is then two fifths full, and takes
/// nearly as many edges again before it is crowded. See `sgt graph --mix edges`.
pub(crate) const SLOTS_PER_TWO_EDGES: usize = 5;

/// A search rebuilds a table that has more than this many slots for each edge, so that later searches
/// do not walk the empty ones. See the test `memory_follows_the_graph`.
pub(crate) const SPARSE_SLOTS_PER_EDGE: usize = 8;

/// The edges that a linked list may gain between purges, beyond as many as the last purge kept. It
/// bounds the removed vertices that dead edges keep allocated. See the test
/// `churn_retains_only_a_few_removed_vertices`.
pub(crate) const PURGE_SLACK: usize = 4;

/// The least room in a vertex's list of predecessors. A full list is pruned, so this spares a vertex
/// with few predecessors a pruning for each. See `sgt graph --mix dag`.
pub(crate) const LEAST_PREDECESSORS: usize = if MODELLED { 1 } else { 6 };

// Searches and the topological order: `visited.rs`, `search.rs` and `order/`.

/// A search remembers up to this many vertices on the stack, and finds them by a linear scan. See
/// `sgt graph --acyclic --mix churn`.
pub(crate) const SMALL_SEARCH: usize = 16;

/// A search that outgrows [`SMALL_SEARCH`] makes room for this many vertices at once, in place of
/// several doublings. See `sgt graph --mix dag`.
pub(crate) const LARGE_SEARCH: usize = 6 * SMALL_SEARCH;

/// The neighbours that a search looks up together, so that their cache misses overlap. See
/// `sgt graph --mix dag`.
pub(crate) const LOOKUP_BATCH: usize = 16;

/// The distance between labels where nothing crowds them. It is the room into which other vertices
/// move without pushing these aside. See the test `ten_times_the_graph_reads_about_as_many_edges`.
pub(crate) const LABEL_STRIDE: u64 = if MODELLED { 2 } else { 1 << 32 };

/// How often a thread spins on a vertex's latch before it starts to yield, so that a short wait makes
/// no system call. See `sgt graph --mix dag --threads 2,8`.
pub(crate) const LATCH_SPINS: usize = if MODELLED { 0 } else { 64 };

/// How long that thread then yields before it starts to sleep, and the length of each sleep. A holder
/// that is running is done sooner than a sleep would be. See `sgt graph --mix dag --threads 2,8`.
pub(crate) const LATCH_BUSY_WAIT: Duration = Duration::from_micros(200);
