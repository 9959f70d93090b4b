//! Lanes: a thread's share of a front end, so that beginning and ending a transaction allocates
//! nothing and writes no memory that other threads use.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

use crate::lifecycle::{FrontEnd, Status, Workspace};
use crate::sync::{self, Latch};
use crate::{MODELLED, Stats, TxnId};

/// A front end and its lanes. Public handles share one of these.
pub(crate) struct Engine<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    lanes: Box<[Arc<Lane<F>>]>,
}

pub(crate) struct Lane<F: FrontEnd> {
    pub(crate) front: Arc<F>,
    pool: CachePadded<Latch<Pool<F>>>,
}

/// A workspace and its way home. Through it a transaction keeps its front end alive.
#[repr(align(64))]
pub(crate) struct Seat<F: FrontEnd> {
    pub(crate) lane: Arc<Lane<F>>,
    pub(crate) workspace: Workspace<F>,
}

struct Pool<F: FrontEnd> {
    idle: Vec<Box<Seat<F>>>,
    /// Zero once the engine has gone: an idle seat would keep its lane alive for ever.
    most_idle: usize,
    ids: Range<u64>,
    open: usize,
    commits: u64,
    aborts: u64,
    waits: u64,
}

/// The number of cores, rounded up to a power of two. Tables are sized by it.
pub(crate) fn parallelism() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    let count = || std::thread::available_parallelism().map_or(1, usize::from);
    *CORES.get_or_init(|| count().clamp(2, 64).next_power_of_two())
}

#[inline]
pub(crate) fn thread_number() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    sync::thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Relaxed));
    NUMBER.try_with(|&number| number).unwrap_or(0)
}

impl<F: FrontEnd> Engine<F> {
    pub(crate) fn new(front: F) -> Self {
        let front = Arc::new(front);
        let lane = |_| {
            let pool = Pool {
                idle: Vec::new(),
                most_idle: 8,
                ids: 0..0,
                open: 0,
                commits: 0,
                aborts: 0,
                waits: 0,
            };
            Arc::new(Lane {
                front: Arc::clone(&front),
                pool: CachePadded::new(Latch::new(pool)),
            })
        };
        let count = if MODELLED { 1 } else { 8 * parallelism() };
        let lanes = (0..count).map(lane).collect();
        Self { front, lanes }
    }

    #[inline]
    pub(crate) fn lane(&self) -> &Arc<Lane<F>> {
        &self.lanes[thread_number() & (self.lanes.len() - 1)]
    }

    pub(crate) fn stats(&self) -> Stats {
        let mut stats = self.front.core().stats();
        for lane in &self.lanes {
            let pool = lane.pool.lock();
            stats.vertices += pool.open;
            stats.commits += pool.commits;
            stats.aborts += pool.aborts;
            stats.waits += pool.waits;
        }
        stats
    }
}

impl<F: FrontEnd> Drop for Engine<F> {
    fn drop(&mut self) {
        for lane in &self.lanes {
            let mut pool = lane.pool.lock();
            pool.most_idle = 0;
            pool.idle.clear();
        }
    }
}

impl<F: FrontEnd> Lane<F> {
    /// A seat and an id for a new transaction.
    #[inline(always)]
    pub(crate) fn check_out(self: &Arc<Self>) -> (Box<Seat<F>>, TxnId) {
        let mut pool = self.pool.lock();
        if pool.ids.is_empty() {
            pool.ids = self.front.core().reserve_ids();
        }
        let id = TxnId(pool.ids.start);
        pool.ids.start += 1;
        pool.open += 1;
        let idle = pool.idle.pop();
        drop(pool);
        (idle.unwrap_or_else(|| self.new_seat()), id)
    }

    #[cold]
    fn new_seat(self: &Arc<Self>) -> Box<Seat<F>> {
        let workspace = Workspace {
            record: self.front.core().enrol(),
            footprint: F::Footprint::default(),
            status: Status::default(),
        };
        let lane = Arc::clone(self);
        Box::new(Seat { lane, workspace })
    }

    /// Counts a transaction's end and keeps its cleared seat, unless enough are idle.
    #[inline(always)]
    pub(crate) fn check_in(&self, seat: Box<Seat<F>>, committed: bool, waits: u64) {
        let mut pool = self.pool.lock();
        pool.open -= 1;
        pool.commits += u64::from(committed);
        pool.aborts += u64::from(!committed);
        pool.waits += waits;
        if pool.idle.len() < pool.most_idle {
            pool.idle.push(seat);
        } else {
            let crowd_has_gone = pool.open == 0;
            drop(pool);
            self.discard(&seat, crowd_has_gone);
        }
    }

    #[cold]
    fn discard(&self, seat: &Seat<F>, trim: bool) {
        let core = self.front.core();
        core.strike_off(&seat.workspace.record);
        if trim {
            core.trim_roster();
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
