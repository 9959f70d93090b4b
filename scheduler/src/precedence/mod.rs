//! The precedence core: the graph of transactions that every front end shares.
//!
//! The rules, which the code cites by number:
//!
//! 1. The graph is acyclic. An edge that would close a cycle is refused.
//! 2. A committed transaction leaves only when it has no incoming edge, so the order of leaving is
//!    a serial order. Any other transaction leaves the moment it ends or fails.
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
mod deadlocks;
mod departure;
mod dot;
mod edges;
mod expiry;
mod handle;
mod limit;
mod phase;
mod protection;
mod record;
mod size;
mod snapshots;
mod waiting;

use std::collections::HashSet;
use std::num::NonZeroU64;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use foldhash::fast::FixedState;

use crate::sync::DashMap;
use crate::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use crate::topology::Topology;
use crate::wait::{BackgroundThread, Backlog, Timer, WaitMode, Waiter};
use crate::{Error, Isolation, Options, Stats, cores};

use cascade::Cascade;
use clock::Clock;
use limit::Limit;
use record::{Links, Successor};
use size::RetainedBytes;

pub(crate) use cascade::{Departed, Share};
pub(crate) use clock::Tick;
pub(crate) use departure::{Committed, Released};
pub(crate) use edges::{Link, drop_implied};
pub(crate) use handle::RecordHandle;
pub(crate) use phase::Phase;
pub(crate) use protection::{HeldBack, Priority, Protection, WriteSet};
pub(crate) use record::{Kind, Record};
pub(crate) use snapshots::{Snapshots, Epoch};
pub(crate) use waiting::{AfterReader, LoadToken, Standing};

/// Tells one core from every other in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CoreId(NonZeroU64);

/// The graph of one store, one scheduler or the STM.
pub(crate) struct Core {
    pub(crate) id: CoreId,
    pub(crate) snapshots: Snapshots,
    pub(crate) backlog: Backlog,
    /// Finishes a long cascade that no transaction's owner should pay for.
    pub(crate) freeing: BackgroundThread,
    timer: Timer,
    isolation: Isolation,
    topology: Box<dyn Topology>,
    clock: Clock,
    limit: Limit,
    cascade: CachePadded<Cascade>,
    sizes: CachePadded<Sizes>,
    next_id: CachePadded<AtomicU64>,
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
            backlog: Backlog::default(),
            freeing: BackgroundThread::default(),
            timer: Timer::default(),
            isolation: options.isolation,
            topology: options.graph.build(),
            clock: Clock::default(),
            limit: Limit::new(options),
            cascade: CachePadded::default(),
            sizes: CachePadded::default(),
            next_id: CachePadded::new(AtomicU64::new(1)),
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

    /// Reserves ids for one pool. They last 290 years at a billion a second; rather than run into
    /// the clock vertices' ids, this panics.
    #[cold]
    pub(crate) fn reserve_ids(&self) -> std::ops::Range<u64> {
        const BLOCK: u64 = 1000;
        let first = self.next_id.fetch_add(BLOCK, Relaxed);
        assert!(first < clock::FIRST_ID - BLOCK, "transaction ids ran out");
        first..first + BLOCK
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

    /// Whether [`Self::admit`] has nothing to do.
    #[inline]
    pub(crate) fn admits_without_work(&self) -> bool {
        !self.limit.is_overloaded() && !self.clock.is_running()
    }

    /// Puts a transaction that has just begun after everything that committed before it.
    pub(crate) fn admit(&self, record: &Arc<Record>) -> Result<(), Error> {
        self.check_overload()?;
        self.follow_clock(record);
        Ok(())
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
            retained_bytes: self.sizes.bytes.now().try_into().unwrap_or(usize::MAX),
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

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;

    #[test]
    fn ids_run_out_before_they_reach_the_clocks() {
        let core = Core::new(&Options::new());
        core.next_id.store(clock::FIRST_ID - 2500, Relaxed);
        let reserve = |_| catch_unwind(AssertUnwindSafe(|| core.reserve_ids())).ok();
        let ends: Vec<_> = (0..5)
            .map(reserve)
            .map(|ids| Some(clock::FIRST_ID - ids?.end))
            .collect();
        assert_eq!(ends, [Some(1500), Some(500), None, None, None]);
    }
}
