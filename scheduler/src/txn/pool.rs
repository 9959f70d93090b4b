//! A thread's pool of transaction slots, so that beginning and ending a transaction usually
//! allocates nothing, and writes no memory that other threads use.

use std::mem;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;

use super::protocol::Protocol;
use super::status::Status;
use super::workspace::Workspace;
use crate::contention::{Contention, Costs, Cure, Ledger, OpenTxn};
use crate::cores::{parallelism, thread_number};
use crate::precedence::{AtomicTick, Tick};
use crate::retention::oldest_open;
use crate::tuning::{IDLE_SLOTS, REPORTED_LINES, SHARDS_PER_CORE};
use crate::wait::{Latch, spin};
use crate::{MODELLED, Stats, TxnId};

/// A protocol, and the pools of the threads that use it. The number of pools is fixed, so very many
/// threads have to share them.
pub(crate) struct Pools<P: Protocol> {
    pub(crate) protocol: Arc<P>,
    pools: Box<[Arc<LocalPool<P>>]>,
    /// One for each core. A full ledger is large, and only a conflict or a wait uses one.
    ledgers: Box<[Arc<SharedLedger>]>,
}

/// A model checker never uses it, so its lock is `std`'s.
type SharedLedger = CachePadded<Mutex<Ledger>>;

fn lock(ledger: &SharedLedger) -> MutexGuard<'_, Ledger> {
    ledger.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One thread's idle slots, block of ids and counters.
pub(crate) struct LocalPool<P: Protocol> {
    pub(crate) protocol: Arc<P>,
    state: CachePadded<Latch<State<P>>>,
    /// The last tick for which [`Self::give_way_after_a_tick`] has yielded.
    gave_way_at: AtomicTick,
    ledger: Arc<SharedLedger>,
}

/// A workspace, and the pool that it returns to. Through the pool, an open transaction keeps the
/// protocol alive.
#[repr(align(64))]
pub(crate) struct TxnSlot<P: Protocol> {
    pub(crate) pool: Arc<LocalPool<P>>,
    pub(crate) workspace: Workspace<P>,
}

/// What the end of a transaction counts as in [`Stats`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Commit,
    Abort,
    Uncounted,
}

struct State<P: Protocol> {
    idle: Vec<Box<TxnSlot<P>>>,
    /// How many idle slots to keep. This becomes zero when the `Pools` are dropped, because a slot
    /// and its pool refer to each other, and an idle slot would keep both alive for ever.
    most_idle: usize,
    /// The ids that the pool has reserved and not yet used.
    ids: Range<u64>,
    /// How many of the pool's transactions have begun and not yet returned their slots.
    open: usize,
    commits: u64,
    aborts: u64,
    waits: u64,
}

impl<P: Protocol> TxnSlot<P> {
    /// Gives the slot a clean record for its next transaction. The old record is reused, unless a
    /// key, an edge or a waiter still refers to it.
    pub(super) fn renew_record(&mut self) {
        let (core, record) = (self.pool.protocol.core(), &mut self.workspace.record);
        if record.is_shared() {
            core.unregister(record);
            *record = core.new_record();
        }
        record.reclaim();
        record.reset();
    }
}

impl<P: Protocol> Pools<P> {
    pub(crate) fn new(protocol: P) -> Self {
        let protocol = Arc::new(protocol);
        (protocol.retention().freeing).set_job(Arc::<P>::downgrade(&protocol));
        let ledgers = Box::from_iter((0..parallelism()).map(|_| Arc::default()));
        let pool = |number: usize| {
            let state = State {
                idle: Vec::new(),
                most_idle: IDLE_SLOTS,
                ids: 0..0,
                open: 0,
                commits: 0,
                aborts: 0,
                waits: 0,
            };
            Arc::new(LocalPool {
                protocol: Arc::clone(&protocol),
                state: CachePadded::new(Latch::new(state)),
                gave_way_at: AtomicTick::new(Tick::NEVER),
                ledger: Arc::clone(&ledgers[number % ledgers.len()]),
            })
        };
        let count = if MODELLED {
            1
        } else {
            SHARDS_PER_CORE * parallelism()
        };
        let pools = (0..count).map(pool).collect();
        Self {
            protocol,
            pools,
            ledgers,
        }
    }

    /// The calling thread's pool.
    #[inline]
    pub(crate) fn local(&self) -> &Arc<LocalPool<P>> {
        &self.pools[thread_number() & (self.pools.len() - 1)]
    }

    /// The graph's counters, with those of every pool added.
    pub(crate) fn stats(&self) -> Stats {
        let mut stats = self.protocol.retention().stats(self.protocol.core());
        for pool in &self.pools {
            let state = pool.state.lock();
            stats.vertices += state.open;
            stats.commits += state.commits;
            stats.aborts += state.aborts;
            stats.waits += state.waits;
        }
        stats
    }

    /// All the ledgers, and the open transactions.
    pub(crate) fn contention(&self) -> Contention {
        let mut all = Ledger::default();
        (self.ledgers.iter()).for_each(|ledger| all.merge(&lock(ledger)));
        let open = oldest_open(self.protocol.core(), REPORTED_LINES).into_iter();
        let open = open.map(|(record, size)| OpenTxn {
            txn: record.name(),
            retained: size.transactions as usize,
            retained_bytes: size.bytes.try_into().unwrap_or(usize::MAX),
            cure: (P::HAS_SNAPSHOTS && size.transactions > 0 && !record.is_declared_read_only())
                .then_some(Cure::ReadOnly),
        });
        Contention {
            open: open.collect(),
            ..all.into_report()
        }
    }
}

impl<P: Protocol> Drop for Pools<P> {
    fn drop(&mut self) {
        // The freeing thread keeps the protocol alive. Wait for it, so that the user's values are
        // dropped with the store, and not some time later.
        self.protocol.retention().freeing.join();
        for pool in &self.pools {
            let mut state = pool.state.lock();
            state.most_idle = 0;
            state.idle.clear();
        }
    }
}

impl<P: Protocol> LocalPool<P> {
    /// A slot and an id for a new transaction.
    #[inline(always)]
    pub(crate) fn take_slot(self: &Arc<Self>) -> (Box<TxnSlot<P>>, TxnId) {
        let mut state = self.state.lock();
        let id = self.protocol.core().clock.take_id(&mut state.ids);
        state.open += 1;
        let idle = state.idle.pop();
        drop(state);
        (idle.unwrap_or_else(|| self.new_slot()), id)
    }

    /// Yields the processor to other threads, once for each tick.
    ///
    /// With more threads than cores, a tick usually means that a commit was retained behind a
    /// transaction whose thread was preempted. Every commit has to leave stamps until that thread
    /// runs again, so it pays to let it run. [`MOST_YIELDS`](crate::tuning::MOST_YIELDS) has the
    /// figures.
    #[inline(never)]
    pub(super) fn give_way_after_a_tick(&self) {
        let clock = &self.protocol.core().clock;
        let tick = clock.newest();
        if self.gave_way_at.get() != tick {
            self.gave_way_at.set(tick);
            spin::give_way(|| !clock.has_vertex());
        }
    }

    /// Adds the costs of a transaction that is ending.
    pub(super) fn add_costs(&self, label: &Option<Arc<str>>, costs: Costs) {
        lock(&self.ledger).add(label, costs);
    }

    /// Takes the rest of the pool's block of ids, which a tick is about to make useless.
    pub(super) fn take_unused_ids(&self) -> Range<u64> {
        mem::take(&mut self.state.lock().ids)
    }

    #[cold]
    fn new_slot(self: &Arc<Self>) -> Box<TxnSlot<P>> {
        let workspace = Workspace {
            record: self.protocol.core().new_record(),
            footprint: P::Footprint::default(),
            status: Status::default(),
        };
        let pool = Arc::clone(self);
        Box::new(TxnSlot { pool, workspace })
    }

    /// Counts a transaction's end, and keeps its cleared slot for reuse unless enough slots are
    /// idle.
    #[inline(always)]
    pub(crate) fn return_slot(&self, slot: Box<TxnSlot<P>>, ending: Ending, waits: u64) {
        let mut state = self.state.lock();
        state.open -= 1;
        state.commits += u64::from(ending == Ending::Commit);
        state.aborts += u64::from(ending == Ending::Abort);
        state.waits += waits;
        if state.idle.len() < state.most_idle {
            state.idle.push(slot);
        } else {
            let is_last = state.open == 0;
            drop(state);
            self.discard(&slot, is_last);
        }
    }

    /// Unregisters the record of a slot that is not kept. `trim` says that the pool's last open
    /// transaction has ended, so the registry can shrink.
    #[cold]
    fn discard(&self, slot: &TxnSlot<P>, trim: bool) {
        let core = self.protocol.core();
        core.unregister(&slot.workspace.record);
        if trim {
            core.trim_registry();
        }
    }
}
