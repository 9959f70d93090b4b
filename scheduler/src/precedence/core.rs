//! The graph of one store, one scheduler or the STM, and the records of its open transactions.

use std::num::NonZeroU64;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use foldhash::fast::FixedState;

use super::clock::Clock;
use super::flags::Kind;
use super::generations::Generations;
use super::record::Record;
use super::size::{Size, Sizes};
use super::snapshots::Snapshots;
use super::ticks::Stamp;
use crate::TxnId;
use crate::sync::DashMap;
use crate::sync::atomic::Ordering::Relaxed;
use crate::topology::Topology;
use crate::tuning::SHARDS_PER_CORE;
use crate::{Isolation, Options, Stats, cores};

/// Tells one core from every other in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CoreId(NonZeroU64);

/// The precedence graph, and the state that goes with it. The other files of this module each add
/// their own methods.
pub(crate) struct Core {
    pub(crate) id: CoreId,
    pub(crate) snapshots: Snapshots,
    pub(crate) clock: Clock,
    pub(crate) generations: Generations,
    /// The underlying graph, which does the cycle check.
    pub(super) topology: Box<dyn Topology>,
    pub(super) sizes: CachePadded<Sizes>,
    isolation: Isolation,
    /// The records that open transactions may be using, by address. Every other vertex is reachable
    /// from one of these (rule 2), so a walk of the whole graph starts here.
    registry: DashMap<usize, Arc<Record>, FixedState>,
}

impl Core {
    pub(crate) fn new(options: &Options) -> Self {
        static CORES: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        Self {
            id: CoreId(NonZeroU64::MIN.saturating_add(CORES.fetch_add(1, Relaxed))),
            snapshots: Snapshots::new(),
            clock: Clock::new(),
            generations: Generations::new(),
            topology: options.graph.build(),
            sizes: CachePadded::default(),
            isolation: options.isolation,
            registry: DashMap::with_hasher_and_shard_amount(
                FixedState::default(),
                SHARDS_PER_CORE * cores::parallelism(),
            ),
        }
    }

    /// True if the serial order must agree with real time. Otherwise the clock never ticks, and
    /// there are no eras or stamps.
    pub(crate) fn keeps_real_time(&self) -> bool {
        self.isolation != Isolation::Serializable
    }

    /// Makes and registers a record, which transactions can use one after another.
    pub(crate) fn new_record(&self) -> Arc<Record> {
        let record = Arc::new(Record::new());
        let listed = Arc::clone(&record);
        self.registry.insert(record.address(), listed);
        record
    }

    /// Forgets a record that no new transaction will use.
    pub(crate) fn unregister(&self, record: &Record) {
        self.registry.remove(&record.address());
    }

    /// The record at `address`, if the transaction `id` still has it.
    pub(crate) fn find_record(&self, address: usize, id: TxnId) -> Option<Arc<Record>> {
        let record = (self.registry).view(&address, |_, record| Arc::clone(record));
        record.filter(|record| record.id() == id)
    }

    /// Shrinks the registry, which may have grown while many transactions were open at once.
    pub(crate) fn trim_registry(&self) {
        self.registry.shrink_to_fit();
    }

    /// Gives an idle record to a new transaction, which has just taken `id` from the clock.
    #[inline(always)]
    pub(crate) fn begin(&self, record: &Record, id: TxnId, kind: Kind) {
        record.start(id, kind, self.clock.is_live(Stamp::of(id)));
    }

    /// The open transactions that are in the graph, in order of their ids.
    pub(crate) fn open_records(&self) -> Vec<Arc<Record>> {
        let mut open = Vec::new();
        self.registry.retain(|_, record| {
            open.extend(record.phase().is_open().then(|| Arc::clone(record)));
            true
        });
        open.sort_by_cached_key(|record| record.id());
        open
    }

    /// The retained commits, and the memory that they and the live stamps take.
    pub(crate) fn retained_size(&self) -> Size {
        let mut size = self.sizes.now();
        size.bytes += self.generations.bytes();
        size
    }

    /// True while a cascade is under way, so that [`Self::retained_size`] includes work that nobody
    /// holds back any more.
    pub(crate) fn is_size_falling(&self) -> bool {
        self.sizes.is_falling()
    }

    /// The counters that the graph keeps. The caller adds the open transactions, the commits, the
    /// aborts and the waits.
    pub(crate) fn stats(&self) -> Stats {
        let size = self.retained_size();
        let retained = size.transactions as usize;
        Stats {
            retained_bytes: size.bytes.try_into().unwrap_or(usize::MAX),
            vertices: retained + self.sizes.clocks(),
            edges: self.sizes.edges(),
            retained,
            ..Stats::default()
        }
    }
}
