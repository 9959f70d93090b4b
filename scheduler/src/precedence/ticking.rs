//! A retained commit's tick, which puts a new [clock](super::clock) vertex after it.

use std::ops::Range;
use std::sync::Arc;

use super::core::Core;
use super::edges::Link;
use super::record::Record;
use super::ticks::FIRST_ID;
use crate::TxnId;
use crate::cycle::Cause;

impl Core {
    /// Orders the retained `record` before every transaction that begins from now on, by adding a
    /// clock vertex after it. Does nothing if the core keeps no real-time order, or the record has
    /// left the graph already.
    ///
    /// `unused_ids` takes the rest of the block of ids from the caller's pool. Those ids are from
    /// before the tick, so the pool could not use them anyway.
    pub(crate) fn tick(&self, record: &Arc<Record>, unused_ids: impl FnOnce() -> Range<u64>) {
        if !self.keeps_real_time() || !record.phase().is_in_graph() {
            return;
        }
        let mut chain = self.clock.chain.lock();
        let vertex = Arc::new(Record::clock_vertex(TxnId(FIRST_ID + chain.ticks + 1)));
        if !matches!(
            self.connect(record, &vertex, Cause::REAL_TIME.into()),
            Link::Made
        ) {
            return;
        }
        chain.ticks += 1;
        self.sizes.add_clock();
        let unused = unused_ids();
        // A snapshot opens wholly before the tick or wholly after it, so it knows exactly which
        // eras it must not see.
        let tick = self
            .snapshots
            .exclusively(|| self.clock.advance(&mut chain, &vertex, unused));
        if let Some((_, previous)) = chain.vertices.range(..tick).next_back() {
            // The previous vertex gets few edges from now on, so its list may never fill up and be
            // swept.
            previous.latch().edges.sweep(&self.sizes);
            self.connect(previous, &vertex, Cause::REAL_TIME.into());
        }
        // These now precede the new vertex through committed vertices alone, so they need no edge
        // to a transaction that begins after the tick (rule 3).
        let predecessors = record.latch().edges.take_open_predecessors();
        for earlier in predecessors.iter().chain([record]) {
            earlier.horizon.set(earlier.horizon.get().min(tick));
        }
    }
}
