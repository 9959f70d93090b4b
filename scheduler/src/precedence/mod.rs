//! The precedence core: the graph of transactions that every front end shares.
//!
//! The rules, which the code cites by number:
//!
//! 1. The graph is acyclic. An edge that would close a cycle is refused.
//! 2. A committed transaction leaves only when it follows nothing but the clock vertex that it began
//!    after, which then [stands for it](contraction). Any other transaction leaves the moment it ends or fails.
//! 3. A path through an open transaction can vanish, so an edge is omitted only where committed
//!    vertices imply it.
//! 4. An edge is added with both ends latched and a vertex leaves with itself latched, so an edge
//!    is counted once and discounted once.
//! 5. Latches are taken in this order: a front end's, the clock's, records by address, the
//!    snapshots'. Nothing that can unwind runs under the last three.
//!
//! A transaction gets a vertex in the underlying graph at its first edge. Until then it is
//! isolated, cannot be on a cycle, and touches nothing that all threads write.

mod cascade;
mod clock;
mod contraction;
mod deadlocks;
mod departure;
mod dot;
mod edges;
mod expiry;
mod explanation;
mod handle;
mod limit;
mod overtaking;
mod phase;
mod protection;
mod queue;
mod record;
mod size;
mod snapshots;
mod stamps;
mod turns;
mod waiting;

use std::collections::HashSet;
use std::num::NonZeroU64;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use foldhash::fast::FixedState;

use crate::sync::DashMap;
use crate::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use crate::topology::Topology;
use crate::wait::{BackgroundThread, Timer, WaitMode, Waiter};
use crate::{Isolation, Options, Stats, cores};

use cascade::Cascade;
use limit::Limit;
use record::{Links, Successor};
use size::RetainedBytes;
use stamps::Stamps;

pub(crate) use cascade::{Departed, Remains, Share};
pub(crate) use clock::{AtomicTick, Clock, Stamp, Tick};
pub(crate) use deadlocks::{Awaited, Awaiting, Ring};
pub(crate) use departure::{Committed, Departure, Released};
pub(crate) use edges::{Link, drop_implied};
pub(crate) use handle::RecordHandle;
pub(crate) use overtaking::doubling;
pub(crate) use phase::Phase;
pub(crate) use protection::{Basis, HeldBack, Holds, Priority, Protection};
pub(crate) use queue::{Ahead, KeyQueue, Mode, Place};
pub(crate) use record::{Kind, Record};
pub(crate) use snapshots::{Epoch, Snapshot, Snapshots};
pub(crate) use stamps::Added;
pub(crate) use turns::{Group, KeyId, TouchedKeys, Turns};
pub(crate) use waiting::{AfterReader, LoadToken, LostClaims, Patience};

/// Tells one core from every other in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CoreId(NonZeroU64);

/// The graph of one store, one scheduler or the STM.
pub(crate) struct Core {
    pub(crate) id: CoreId,
    pub(crate) snapshots: Snapshots,
    pub(crate) clock: Clock,
    /// Finishes a long cascade that no transaction's owner should pay for.
    pub(crate) freeing: BackgroundThread,
    timer: Timer,
    isolation: Isolation,
    topology: Box<dyn Topology>,
    stamps: Stamps,
    limit: Limit,
    cascade: CachePadded<Cascade>,
    sizes: CachePadded<Sizes>,
    /// The records that open transactions may be using, by address. Every other vertex is
    /// reachable from one of these (rule 2).
    registry: DashMap<usize, Arc<Record>, FixedState>,
}

#[derive(Default)]
struct Sizes {
    edges: AtomicUsize,
    clocks: AtomicUsize,
    retained: AtomicUsize,
    bytes: RetainedBytes,
    /// The edges whose sources have left, and that are yet to be discounted.
    departing: AtomicUsize,
    ever_retained: AtomicU64,
}

impl Core {
    pub(crate) fn new(options: &Options) -> Self {
        static CORES: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        Self {
            id: CoreId(NonZeroU64::MIN.saturating_add(CORES.fetch_add(1, Relaxed))),
            snapshots: Snapshots::new(),
            clock: Clock::new(),
            freeing: BackgroundThread::default(),
            timer: Timer::default(),
            isolation: options.isolation,
            topology: options.graph.build(),
            stamps: Stamps::new(),
            limit: Limit::new(options),
            cascade: CachePadded::default(),
            sizes: CachePadded::default(),
            registry: DashMap::with_hasher_and_shard_amount(
                FixedState::default(),
                8 * cores::parallelism(),
            ),
        }
    }

    #[inline]
    pub(crate) fn waiter(&self, mode: WaitMode) -> Waiter<'_> {
        match mode {
            WaitMode::Thread => Waiter::Thread,
            WaitMode::Task => Waiter::Task(&self.timer),
        }
    }

    /// Makes a record that transactions can use one after another.
    pub(crate) fn new_record(&self) -> RecordHandle {
        let record = Arc::new(Record::new());
        let listed = Arc::clone(&record);
        self.registry.insert(record.address(), listed);
        RecordHandle::new(record)
    }

    pub(crate) fn unregister(&self, record: &Record) {
        self.registry.remove(&record.address());
    }

    /// The record at `address`, if the transaction `id` still has it.
    pub(crate) fn find_record(&self, address: usize, id: crate::TxnId) -> Option<Arc<Record>> {
        let record = (self.registry).view(&address, |_, record| Arc::clone(record));
        record.filter(|record| record.id() == id)
    }

    /// Frees the room that many open transactions took.
    pub(crate) fn trim_registry(&self) {
        self.registry.shrink_to_fit();
    }

    /// Gives an idle record to the transaction `id`, which has just taken its id.
    #[inline(always)]
    pub(crate) fn begin(&self, record: &Record, id: crate::TxnId, kind: Kind) {
        record.start(id, kind, self.clock.is_live(Stamp::of(id)));
    }

    #[inline]
    pub(crate) fn retained(&self) -> usize {
        self.sizes.retained.load(Relaxed)
    }

    /// The counters that the graph keeps; the pools add theirs.
    pub(crate) fn stats(&self) -> Stats {
        self.finish_departures();
        let retained = self.retained();
        Stats {
            retained_bytes: self.retained_size().bytes.try_into().unwrap_or(usize::MAX),
            vertices: retained + self.sizes.clocks.load(Relaxed),
            edges: self.sizes.edges.load(Relaxed),
            retained,
            ..Stats::default()
        }
    }

    /// The open transactions that are in the graph, by id.
    fn open_records(&self) -> Vec<Arc<Record>> {
        let mut open = Vec::new();
        self.registry.retain(|_, record| {
            open.extend(record.phase().is_open().then(|| Arc::clone(record)));
            true
        });
        open.sort_by_cached_key(|record| record.id());
        open
    }
}

/// Visits `root` and its descendants, except those in `seen`, each with the edges that it follows. It takes a
/// step for each edge, and says whether it finished before the `steps` ran out.
fn walk(
    root: &Arc<Record>,
    seen: &mut HashSet<crate::TxnId>,
    steps: &mut usize,
    mut visit: impl FnMut(&Arc<Record>, &Links, &[Successor]),
) -> bool {
    let (mut stack, mut is_complete) = (vec![Arc::clone(root)], true);
    while let Some(record) = stack.pop() {
        let links = record.latch();
        if record.phase().is_in_graph() && seen.insert(record.id()) {
            let edges = &links.successors[..links.successors.len().min(*steps)];
            visit(&record, &links, edges);
            *steps -= edges.len();
            is_complete &= edges.len() == links.successors.len();
            stack.extend(edges.iter().map(|edge| Arc::clone(&edge.target)));
        }
    }
    is_complete
}
