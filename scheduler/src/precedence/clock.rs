//! Real-time order, carried by a chain of clock vertices.
//!
//! A transaction that has left precedes everything still to come, so only a retained one needs
//! real-time edges. Its commit adds a clock vertex after itself and after the previous one, and a
//! new transaction follows the newest. That is three edges in place of one for every pair.
//!
//! A transaction that began after the newest clock vertex follows everything that a new one would. In
//! a long backlog it *stands in* for that vertex, which halves the graph behind a lone thread.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::record::Flag;
use super::{Core, Kind, Link, Phase, Record};
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::wait::Latch;
use crate::{Isolation, TxnId};

/// Clock vertex `n` has the id `FIRST_ID + n`.
pub(super) const FIRST_ID: u64 = 1 << 63;

pub(super) fn is_clock(id: TxnId) -> bool {
    id.0 >= FIRST_ID
}

/// A backlog of fewer commits has a clock vertex for each, so that neighbours' edges name their keys.
const LONG_BACKLOG: usize = if crate::MODELLED { 2 } else { 64 };

#[derive(Default)]
pub(super) struct Clock {
    /// Whether `newest` is set; `begin` reads only this while nothing is retained.
    running: CachePadded<AtomicBool>,
    /// The last tick of a chain that has wholly left the graph.
    passed: AtomicU64,
    chain: Latch<Chain>,
}

#[derive(Default)]
struct Chain {
    newest: Option<Arc<Record>>,
    ticks: Tick,
}

impl Clock {
    #[inline]
    pub(super) fn is_running(&self) -> bool {
        self.running.load(Acquire)
    }

    pub(super) fn forget_if_gone(&self) {
        let mut chain = self.chain.lock();
        let gone = chain.newest.take_if(|clock| !clock.phase().is_in_graph());
        if gone.is_some() {
            self.passed.store(chain.ticks, Release);
            self.running.store(false, Release);
        }
    }
}

impl Core {
    pub(crate) fn keeps_real_time(&self) -> bool {
        self.isolation != Isolation::Serializable
    }

    /// Every commit up to this tick has left the graph, though its footprint may not be released yet.
    pub(crate) fn passed_tick(&self) -> Tick {
        self.clock.passed.load(Acquire)
    }

    /// Puts every transaction that begins from now on after the retained `record`.
    pub(crate) fn tick(&self, record: &Arc<Record>) {
        if !self.keeps_real_time() || !record.phase().is_in_graph() {
            return;
        }
        let mut chain = self.clock.chain.lock();
        if let Some(previous) = &chain.newest {
            // Its list seldom fills again, which is when it would be swept.
            self.sweep(&mut previous.latch().successors);
        }
        let follows_newest = record.begin_tick() == chain.ticks;
        chain.ticks += 1;
        chain.newest = if follows_newest && self.retained() >= LONG_BACKLOG {
            // Under the latch, so that whoever lets it leave sees the flag.
            let _links = record.latch();
            record.set(Flag::Clock);
            (record.phase() == Phase::Retained).then(|| Arc::clone(record))
        } else {
            self.new_clock_vertex(&chain, record)
        };
        if chain.newest.is_none() {
            self.clock.passed.store(chain.ticks, Release);
        }
        record.clock_after.store(chain.ticks, Release);
        self.clock.running.store(chain.newest.is_some(), Release);
    }

    fn new_clock_vertex(&self, chain: &Chain, record: &Arc<Record>) -> Option<Arc<Record>> {
        let clock = Arc::new(Record::new());
        clock.start(TxnId(FIRST_ID + chain.ticks), Kind::Bare);
        clock.set(Flag::Clock);
        for earlier in chain.newest.iter().chain([record]) {
            self.link_for(earlier, &clock, Cause::REAL_TIME);
        }
        // Nothing follows the new vertex yet, so its commit frees nothing.
        self.commit(&clock);
        clock.phase().is_in_graph().then_some(clock)
    }

    pub(super) fn follow_clock(&self, record: &Arc<Record>) {
        if !self.clock.is_running() {
            return;
        }
        let chain = self.clock.chain.lock();
        let (newest, tick) = (chain.newest.clone(), chain.ticks);
        drop(chain);
        if let Some(clock) = newest
            && let Link::Made = self.link_for(&clock, record, Cause::REAL_TIME)
        {
            record.clock_before.store(tick, Relaxed);
        }
    }

    /// A test, without a search, that the committed `writer` descends from `reader`: it began long
    /// after one of `reader`'s successors committed.
    pub(crate) fn long_follows(&self, writer: &Record, reader: &Record) -> bool {
        const SUCCESSORS_TRIED: usize = 4;
        let links = reader.latch();
        let mut successors = links.live_successors().take(SUCCESSORS_TRIED);
        successors.any(|edge| writer.began_long_after(edge.target.commit_tick()))
    }
}

/// A clock vertex's number.
pub(crate) type Tick = u64;

impl Record {
    /// The clock vertex that its commit made, or `Tick::MAX` if there is none yet.
    pub(crate) fn commit_tick(&self) -> Tick {
        self.clock_after.load(Acquire)
    }

    /// The clock vertex that precedes it, or 0.
    pub(crate) fn begin_tick(&self) -> Tick {
        self.clock_before.load(Relaxed)
    }

    /// Whether the clock chain puts this transaction after one that committed at `tick`, so that an
    /// edge between them can be omitted (rule 3).
    ///
    /// This keeps costs independent of how much is retained. Near neighbours still get their edge,
    /// which names a key and so explains an abort better.
    pub(crate) fn began_long_after(&self, tick: Tick) -> bool {
        const NEAR: Tick = if crate::MODELLED { 0 } else { 8 };
        tick.saturating_add(NEAR) <= self.begin_tick()
    }
}
