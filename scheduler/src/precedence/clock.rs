//! Real-time order, carried by a chain of clock vertices.
//!
//! A transaction that has left precedes everything still to come, so only a retained one needs
//! real-time edges. Its commit adds a clock vertex after itself and after the previous one, and a
//! new transaction follows the newest. That is three edges in place of one for every pair.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::{Core, Link, Record};
use crate::cycle::Cause;
use crate::sync::Mutex;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::{Isolation, TxnId};

/// Clock vertex `n` has the id `FIRST_ID + n`.
pub(super) const FIRST_ID: u64 = 1 << 63;

pub(super) fn is_clock(id: TxnId) -> bool {
    id.0 >= FIRST_ID
}

#[derive(Default)]
pub(super) struct Clock {
    /// Whether `newest` is set; `begin` reads only this while nothing is retained.
    running: CachePadded<AtomicBool>,
    chain: Mutex<Chain>,
}

#[derive(Default)]
struct Chain {
    newest: Option<Arc<Record>>,
    ticks: u64,
}

impl Clock {
    pub(super) fn forget_if_gone(&self) {
        let mut chain = self.chain.lock();
        let gone = chain.newest.take_if(|clock| !clock.phase().is_in_graph());
        if gone.is_some() {
            self.running.store(false, Release);
        }
    }
}

impl Core {
    /// Puts every transaction that begins from now on after the retained `record`.
    pub(crate) fn tick(&self, record: &Arc<Record>) {
        if self.isolation == Isolation::Serializable || !record.phase().is_in_graph() {
            return;
        }
        let clock = Arc::new(Record::new());
        let mut chain = self.clock.chain.lock();
        chain.ticks += 1;
        clock.start(TxnId(FIRST_ID + chain.ticks));
        for earlier in chain.newest.iter().chain([record]) {
            self.link_for(earlier, &clock, Cause::REAL_TIME);
        }
        // Nothing follows the new vertex yet, so its commit frees nothing.
        self.commit(&clock);
        record.clock_after.store(chain.ticks, Release);
        chain.newest = clock.phase().is_in_graph().then_some(clock);
        self.clock.running.store(chain.newest.is_some(), Release);
    }

    #[inline]
    pub(super) fn follow_clock(&self, record: &Arc<Record>) {
        if self.clock.running.load(Acquire) {
            self.follow_running_clock(record);
        }
    }

    #[cold]
    fn follow_running_clock(&self, record: &Arc<Record>) {
        let newest = self.clock.chain.lock().newest.clone();
        if let Some(clock) = newest
            && let Link::Made = self.link_for(&clock, record, Cause::REAL_TIME)
        {
            record.clock_before.store(clock.id().0 - FIRST_ID, Relaxed);
        }
    }

    /// A test, without a search, that the committed `writer` descends from `reader` through
    /// committed vertices alone (rule 3): it began after one of `reader`'s successors committed.
    ///
    /// This keeps a long reader's cost independent of what is retained behind it. Near descendants
    /// are left to the search, whose edges name a key and so explain an abort better.
    pub(crate) fn long_follows(&self, writer: &Record, reader: &Record) -> bool {
        const NEAR_TICKS: u64 = 8;
        const SUCCESSORS_TRIED: usize = 4;
        let began = writer.clock_before.load(Relaxed);
        let links = reader.links.lock();
        links.live_successors().take(SUCCESSORS_TRIED).any(|edge| {
            let committed = edge.target.clock_after.load(Acquire);
            committed != 0 && committed + NEAR_TICKS <= began
        })
    }
}
