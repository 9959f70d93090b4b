//! A thread's pool of transaction slots, so that beginning and ending a transaction allocates
//! nothing and writes no memory that other threads use.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::Status;
use super::lifecycle::{FrontEnd, Workspace};
use crate::cores::{parallelism, thread_number};
use crate::precedence::{AtomicTick, RecordHandle, Tick};
use crate::raw::{Inbox, Sender, inbox};
use crate::wait::{Latch, spin};
use crate::{MODELLED, Stats, TxnId};

/// A front end and a pool for each thread, unless there are very many threads.
pub(crate) struct Pools<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    pools: Box<[Arc<LocalPool<F>>]>,
}

pub(crate) struct LocalPool<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    state: CachePadded<Latch<State<F>>>,
    sender: Sender<TxnSlot<F>>,
    /// The last tick after which its thread has given way.
    gave_way_at: AtomicTick,
}

/// A workspace and the pool that it returns to, through which it keeps the front end alive.
#[repr(align(64))]
pub(crate) struct TxnSlot<F: FrontEnd> {
    pub(crate) pool: Arc<LocalPool<F>>,
    pub(crate) workspace: Workspace<F>,
    /// An earlier record, whose transaction had left the graph but was still referred to, as by one that
    /// waited for it. Taking turns with it spares a contended slot the allocator and the registry.
    spare: Option<RecordHandle>,
    /// Whether it is the one slot that may come back through the inbox.
    may_send: bool,
}

struct State<F: FrontEnd> {
    idle: Vec<Box<TxnSlot<F>>>,
    /// Where a committed transaction can return its slot without the latch. Whoever takes the slot
    /// out counts that commit.
    inbox: Inbox<TxnSlot<F>>,
    /// Whether a slot has `may_send` set.
    has_sender: bool,
    /// Zero once the `Pools` are dropped: an idle slot would keep its pool alive for ever.
    most_idle: usize,
    ids: Range<u64>,
    open: usize,
    commits: u64,
    aborts: u64,
    waits: u64,
}

impl<F: FrontEnd> TxnSlot<F> {
    /// Readies a record that nothing refers to, once its transaction has ended.
    pub(super) fn renew_record(&mut self) {
        let (core, record) = (self.pool.front.core(), &mut self.workspace.record);
        if record.is_shared() {
            let free = self.spare.take_if(|spare| !spare.is_shared());
            let used = mem::replace(record, free.unwrap_or_else(|| core.new_record()));
            let unwanted = match used.phase().is_in_graph() || used.holds_key_sets() {
                true => Some(used),
                false => self.spare.replace(used),
            };
            unwanted.inspect(|record| core.unregister(record));
        }
        record.reclaim();
        record.reset();
    }
}

impl<F: FrontEnd> State<F> {
    fn empty_inbox(&mut self) {
        if let Some(slot) = self.inbox.receive() {
            self.open -= 1;
            self.commits += 1;
            self.has_sender = false;
            self.idle.push(slot);
        }
    }
}

impl<F: FrontEnd> Pools<F> {
    pub(crate) fn new(front: F) -> Self {
        let front = Arc::new(front);
        (front.core().freeing).set_job(Arc::<F>::downgrade(&front));
        let pool = |_| {
            let (sender, inbox) = inbox();
            let state = State {
                inbox,
                has_sender: false,
                idle: Vec::new(),
                most_idle: 8,
                ids: 0..0,
                open: 0,
                commits: 0,
                aborts: 0,
                waits: 0,
            };
            Arc::new(LocalPool {
                front: Arc::clone(&front),
                state: CachePadded::new(Latch::new(state)),
                sender,
                gave_way_at: AtomicTick::new(Tick::NEVER),
            })
        };
        let count = if MODELLED { 1 } else { 8 * parallelism() };
        let pools = (0..count).map(pool).collect();
        Self { front, pools }
    }

    #[inline]
    pub(crate) fn local(&self) -> &Arc<LocalPool<F>> {
        &self.pools[thread_number() & (self.pools.len() - 1)]
    }

    pub(crate) fn stats(&self) -> Stats {
        let mut stats = self.front.core().stats();
        for pool in &self.pools {
            let mut state = pool.state.lock();
            state.empty_inbox();
            stats.vertices += state.open;
            stats.commits += state.commits;
            stats.aborts += state.aborts;
            stats.waits += state.waits;
        }
        stats
    }
}

impl<F: FrontEnd> Drop for Pools<F> {
    fn drop(&mut self) {
        // So that the values are dropped with the store.
        self.front.core().freeing.join();
        for pool in &self.pools {
            let mut state = pool.state.lock();
            state.empty_inbox();
            state.most_idle = 0;
            state.idle.clear();
        }
    }
}

impl<F: FrontEnd> LocalPool<F> {
    /// A slot and an id for a new transaction.
    #[inline(always)]
    pub(crate) fn take_slot(self: &Arc<Self>) -> (Box<TxnSlot<F>>, TxnId) {
        let mut state = self.state.lock();
        let id = self.front.core().clock.take_id(&mut state.ids);
        if let Some(slot) = state.inbox.receive() {
            state.commits += 1;
            return (slot, id);
        }
        state.open += 1;
        let (idle, may_send) = (state.idle.pop(), !mem::replace(&mut state.has_sender, true));
        drop(state);
        let mut slot = idle.unwrap_or_else(|| self.new_slot());
        slot.may_send = may_send;
        (slot, id)
    }

    /// Offers the core to other threads, if the clock has ticked since it last did. With more threads than cores, a tick is
    /// usually on account of a transaction whose thread was preempted, and the stamps end when that one runs. This doubles
    /// the rate of 8 threads on 2 cores.
    #[inline(never)]
    pub(super) fn give_way_after_a_tick(&self) {
        let clock = &self.front.core().clock;
        let tick = clock.newest();
        if self.gave_way_at.get() != tick {
            self.gave_way_at.set(tick);
            spin::give_way(|| !clock.has_vertex());
        }
    }

    /// The rest of its block of ids, which a tick makes useless.
    pub(super) fn take_unused_ids(&self) -> Range<u64> {
        mem::take(&mut self.state.lock().ids)
    }

    #[cold]
    fn new_slot(self: &Arc<Self>) -> Box<TxnSlot<F>> {
        let workspace = Workspace {
            record: self.front.core().new_record(),
            footprint: F::Footprint::default(),
            status: Status::default(),
        };
        let pool = Arc::clone(self);
        Box::new(TxnSlot {
            pool,
            workspace,
            spare: None,
            may_send: false,
        })
    }

    /// [`Self::return_slot`] after a commit with no wait. The caller must keep the [`Pools`] alive,
    /// whose drop empties the inbox for the last time.
    #[inline(always)]
    pub(super) fn return_committed(&self, slot: Box<TxnSlot<F>>) {
        if slot.may_send {
            self.sender.send(slot);
        } else {
            self.return_slot(slot, true, 0);
        }
    }

    /// Counts a transaction's end and keeps its cleared slot, unless enough are idle.
    #[inline]
    pub(crate) fn return_slot(&self, slot: Box<TxnSlot<F>>, committed: bool, waits: u64) {
        let mut state = self.state.lock();
        state.open -= 1;
        state.has_sender &= !slot.may_send;
        state.commits += u64::from(committed);
        state.aborts += u64::from(!committed);
        state.waits += waits;
        if state.idle.len() < state.most_idle {
            state.idle.push(slot);
        } else {
            let is_last = state.open == 0;
            drop(state);
            self.discard(&slot, is_last);
        }
    }

    #[cold]
    fn discard(&self, slot: &TxnSlot<F>, trim: bool) {
        let core = self.front.core();
        (slot.spare.iter().chain([&slot.workspace.record]))
            .for_each(|record| core.unregister(record));
        if trim {
            core.trim_registry();
        }
    }
}

/// Frees an emptied buffer that one large transaction grew.
#[inline]
pub(crate) fn trim<T>(buffer: &mut Vec<T>) {
    const MOST_KEPT: usize = 1024;
    if buffer.capacity() > MOST_KEPT {
        free(buffer);
    }
}

/// Moves a buffer's items into a list with no room to spare.
pub(crate) fn take_exact<T>(buffer: &mut Vec<T>) -> Vec<T> {
    let mut exact = Vec::with_capacity(buffer.len());
    exact.append(buffer);
    exact
}

#[cold]
fn free<T>(buffer: &mut Vec<T>) {
    *buffer = Vec::new();
}
