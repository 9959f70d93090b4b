//! Real-time order, carried by a chain of clock vertices.
//!
//! Under strict serializability, a transaction must follow every commit that returned before it
//! began. A commit that has left the graph needs no new edge for that, but a retained one does. So
//! a retained commit *ticks*: it adds a clock vertex after itself and after the previous clock
//! vertex. Later transactions follow that one vertex, instead of each retained commit.
//!
//! A transaction's id tells which ticks it began after. A tick notes the first id that has not been
//! handed out, and a thread whose block of ids is older takes a new block. The transactions that
//! begin between one clock vertex's tick and the next one's are that vertex's *era*. For example,
//! with ticks at 100 and 250, T180 is of the first vertex's era, T250 is of the second's, and T70
//! has no era. [`contraction`](super::contraction) says how a transaction comes to follow its era's
//! vertex.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::record::Record;
use super::ticks::{AtomicTick, FIRST_ID, Stamp, Tick};
use crate::TxnId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::tuning::ID_BLOCK;
use crate::wait::Latch;

/// The chain of clock vertices, and the counter of transaction ids that its ticks are read from.
pub(crate) struct Clock {
    readings: CachePadded<Readings>,
    /// The first id that no pool has reserved.
    next_id: CachePadded<AtomicU64>,
    pub(super) chain: Latch<Chain>,
}

/// A summary of the chain that can be read without its latch.
///
/// A thread that holds an id from after a tick also sees that tick here, at least as under way.
/// That is because [`Clock::advance`] writes these fields before it updates `next_id`, and a thread
/// reads them after it has updated `next_id`.
struct Readings {
    /// The latest tick, even if its vertex has left. During a tick this is `NEVER`, which makes
    /// every block of ids look old. Otherwise one thread could use an id from before the tick when
    /// another has already used one from after it.
    last: AtomicTick,
    /// The tick of the first clock vertex, or `NEVER` if there is none. During a tick it may be too
    /// low.
    oldest: AtomicTick,
    /// The tick of the last clock vertex. It is `NEVER` if there is none, and during a tick.
    newest: AtomicTick,
}

/// The clock vertices that are in the graph. Each has an edge to the next.
#[derive(Default)]
pub(super) struct Chain {
    pub(super) vertices: BTreeMap<Tick, Arc<Record>>,
    /// How many ticks there have ever been, which numbers the next vertex.
    pub(super) ticks: u64,
}

impl Chain {
    /// The clock vertex in whose era the transaction `id` began.
    pub(super) fn era(&self, id: TxnId) -> Option<&Arc<Record>> {
        let mut earlier = self.vertices.range(..=Tick(id.0));
        earlier.next_back().map(|(_, vertex)| vertex)
    }
}

impl Clock {
    pub(super) fn new() -> Self {
        Self {
            readings: CachePadded::new(Readings {
                last: AtomicTick::new(Tick(0)),
                oldest: AtomicTick::new(Tick::NEVER),
                newest: AtomicTick::new(Tick::NEVER),
            }),
            next_id: CachePadded::new(AtomicU64::new(1)),
            chain: Latch::default(),
        }
    }

    /// Returns the id for a transaction that begins now, from its pool's `block`. A block that is
    /// used up, or is from before the latest tick, is replaced first.
    #[inline(always)]
    pub(crate) fn take_id(&self, block: &mut Range<u64>) -> TxnId {
        if block.is_empty() || block.start < self.readings.last.get().0 {
            *block = self.reserve_ids();
        }
        block.start += 1;
        TxnId(block.start - 1)
    }

    /// Reserves a new block of ids. Panics if they would run into the ids of the clock vertices.
    ///
    /// A tick wastes the rest of every pool's block, but even a million blocks a second would last
    /// 290 years.
    #[cold]
    fn reserve_ids(&self) -> Range<u64> {
        let first = self.next_id.fetch_add(ID_BLOCK, AcqRel);
        assert!(first < FIRST_ID - ID_BLOCK, "transaction ids ran out");
        first..first + ID_BLOCK
    }

    /// A lower bound on what [`Self::next_tick`] is about to return, to publish as `oldest` in the
    /// meantime. The bound is above every id that has been used, so publishing it cannot make a
    /// dead stamp look live again.
    fn earliest_tick(&self, unused: &Range<u64>) -> Tick {
        // A read-modify-write sees the counter's latest value. A plain load might not.
        let next = self.next_id.fetch_add(0, AcqRel);
        Tick(match next == unused.end {
            true => unused.start,
            false => next,
        })
    }

    /// Chooses the tick for this moment: above `last`, and above every id that has been used.
    ///
    /// If the caller's `unused` ids are the last that were reserved, they go back to the counter
    /// and the tick is the first of them. A program with one thread therefore sees no gaps in its
    /// ids.
    fn next_tick(&self, last: Tick, unused: Range<u64>) -> Tick {
        let is_taken_back = unused.start > last.0
            && (self
                .next_id
                .compare_exchange(unused.end, unused.start, AcqRel, Relaxed))
            .is_ok();
        Tick(match is_taken_back {
            true => unused.start,
            false => self.next_id.fetch_add(1, AcqRel) + 1,
        })
    }

    /// Appends `vertex` to the latched `chain` at the tick of this moment, and returns that tick.
    /// `unused` is the rest of the block of ids of the caller's pool, which gives them up. The
    /// caller must keep snapshots from opening meanwhile.
    pub(super) fn advance(
        &self,
        chain: &mut Chain,
        vertex: &Arc<Record>,
        unused: Range<u64>,
    ) -> Tick {
        let last = self.readings.last.get();
        self.readings.last.set(Tick::NEVER);
        self.readings.newest.set(Tick::NEVER);
        if chain.vertices.is_empty() {
            self.readings.oldest.set(self.earliest_tick(&unused));
        }
        let tick = self.next_tick(last, unused);
        vertex.horizon.set(tick);
        chain.vertices.insert(tick, Arc::clone(vertex));
        self.readings.last.set(tick);
        self.publish(chain);
        tick
    }

    /// The id of the clock vertex that stands for `stamp`, if any does.
    pub(crate) fn era_of(&self, stamp: Stamp) -> Option<TxnId> {
        self.chain.lock().era(stamp.id()).map(|era| era.id())
    }

    /// Brings the [`Readings`] up to date after a change to the latched `chain`.
    pub(super) fn publish(&self, chain: &Chain) {
        let Readings { oldest, newest, .. } = &*self.readings;
        let tick = |end: Option<(&Tick, _)>| end.map(|(&tick, _)| tick);
        let first = tick(chain.vertices.first_key_value());
        newest.set(tick(chain.vertices.last_key_value()).unwrap_or(Tick::NEVER));
        oldest.set(first.unwrap_or(Tick::NEVER));
    }

    /// The tick of the first clock vertex, or `NEVER`. The answer is exact under the snapshots'
    /// latch. Otherwise a tick under way may make it too low.
    #[inline(always)]
    pub(super) fn oldest(&self) -> Tick {
        self.readings.oldest.get()
    }

    /// The tick of the last clock vertex. Returns `NEVER` if there is none, or a tick is under way.
    #[inline(always)]
    pub(crate) fn newest(&self) -> Tick {
        self.readings.newest.get()
    }

    /// True if the chain has a clock vertex, or is just getting one.
    #[inline(always)]
    pub(crate) fn has_vertex(&self) -> bool {
        self.oldest() != Tick::NEVER
    }

    /// True if a clock vertex may still stand for `stamp`. Once this is false for a stamp, it stays
    /// false.
    #[inline(always)]
    pub(crate) fn is_live(&self, stamp: Stamp) -> bool {
        self.oldest().precedes(stamp.id())
    }

    /// True if `stamp` is known to be of the last clock vertex's era. Takes no latch, and returns
    /// false during a tick. Eras join but never split, so two stamps that are both in the last era
    /// stay in one era.
    #[inline(always)]
    pub(crate) fn is_in_last_era(&self, stamp: Stamp) -> bool {
        self.newest().precedes(stamp.id())
    }

    /// True if one clock vertex stands for both stamps. This takes the chain's latch.
    pub(crate) fn are_of_one_era(&self, a: Stamp, b: Stamp) -> bool {
        let chain = self.chain.lock();
        let [a, b] = [a, b].map(|stamp| chain.era(stamp.id()));
        a.zip(b).is_some_and(|(a, b)| a.is(b))
    }

    /// True if `stamp` may be of a later era than the transaction `id`, which would then need an
    /// edge to follow the stamp's commit. This takes no latch, so only `false` is certain.
    #[inline(always)]
    pub(crate) fn may_be_later(&self, stamp: Stamp, id: TxnId) -> bool {
        stamp > Stamp::of(id) && self.is_live(stamp) && !self.is_in_last_era(Stamp::of(id))
    }

    /// False if no stamp can be of a later era than the transaction `id`, which then need not look
    /// for stamps at all.
    #[inline(always)]
    pub(crate) fn may_have_ticked_since(&self, id: TxnId) -> bool {
        self.has_vertex() && !self.is_in_last_era(Stamp::of(id))
    }

    /// A tick such that every transaction that began after it is of `stamp`'s era or a later one,
    /// and so follows the stamp's commit without an edge.
    pub(crate) fn tick_of(&self, stamp: Stamp) -> Tick {
        Tick(stamp.0).min(self.newest())
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;

    #[test]
    fn ids_run_out_before_they_reach_the_clocks() {
        let clock = Clock::new();
        clock.next_id.store(FIRST_ID - 2500, Relaxed);
        let reserve = |_| catch_unwind(AssertUnwindSafe(|| clock.reserve_ids())).ok();
        let ends: Vec<_> = (0..5)
            .map(reserve)
            .map(|ids| Some(FIRST_ID - ids?.end))
            .collect();
        assert_eq!(ends, [Some(1500), Some(500), None, None, None]);
    }
}
