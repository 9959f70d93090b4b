//! A thread's pool of transaction slots, so that beginning and ending a transaction allocates
//! nothing and writes no memory that other threads use.

use std::ops::Range;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::lifecycle::{FrontEnd, Status, Workspace};
use crate::cores::{parallelism, thread_number};
use crate::raw::Latch;
use crate::{MODELLED, Stats, TxnId};

/// A front end and its pools. Public handles share one of these.
pub(crate) struct Engine<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    pools: Box<[Arc<LocalPool<F>>]>,
}

pub(crate) struct LocalPool<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    state: CachePadded<Latch<State<F>>>,
}

/// A workspace and the pool that it returns to, through which it keeps the front end alive.
#[repr(align(64))]
pub(crate) struct TxnSlot<F: FrontEnd> {
    pub(crate) pool: Arc<LocalPool<F>>,
    pub(crate) workspace: Workspace<F>,
}

struct State<F: FrontEnd> {
    idle: Vec<Box<TxnSlot<F>>>,
    /// Zero once the engine has gone: an idle slot would keep its pool alive for ever.
    most_idle: usize,
    ids: Range<u64>,
    open: usize,
    commits: u64,
    aborts: u64,
    waits: u64,
}

impl<F: FrontEnd> Engine<F> {
    pub(crate) fn new(front: F) -> Self {
        let front = Arc::new(front);
        let pool = |_| {
            let state = State {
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
            })
        };
        let count = if MODELLED { 1 } else { 8 * parallelism() };
        let pools = (0..count).map(pool).collect();
        Self { front, pools }
    }

    #[inline]
    pub(crate) fn pool(&self) -> &Arc<LocalPool<F>> {
        &self.pools[thread_number() & (self.pools.len() - 1)]
    }

    pub(crate) fn stats(&self) -> Stats {
        let mut stats = self.front.core().stats();
        for pool in &self.pools {
            let state = pool.state.lock();
            stats.vertices += state.open;
            stats.commits += state.commits;
            stats.aborts += state.aborts;
            stats.waits += state.waits;
        }
        stats
    }
}

impl<F: FrontEnd> Drop for Engine<F> {
    fn drop(&mut self) {
        for pool in &self.pools {
            let mut state = pool.state.lock();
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
        if state.ids.is_empty() {
            state.ids = self.front.core().reserve_ids();
        }
        let id = TxnId(state.ids.start);
        state.ids.start += 1;
        state.open += 1;
        let idle = state.idle.pop();
        drop(state);
        (idle.unwrap_or_else(|| self.new_slot()), id)
    }

    #[cold]
    fn new_slot(self: &Arc<Self>) -> Box<TxnSlot<F>> {
        let workspace = Workspace {
            record: self.front.core().new_record(),
            footprint: F::Footprint::default(),
            status: Status::default(),
        };
        let pool = Arc::clone(self);
        Box::new(TxnSlot { pool, workspace })
    }

    /// Counts a transaction's end and keeps its cleared slot, unless enough are idle.
    #[inline(always)]
    pub(crate) fn return_slot(&self, slot: Box<TxnSlot<F>>, committed: bool, waits: u64) {
        let mut state = self.state.lock();
        state.open -= 1;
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
        core.unregister(&slot.workspace.record);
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

#[cold]
fn free<T>(buffer: &mut Vec<T>) {
    *buffer = Vec::new();
}
