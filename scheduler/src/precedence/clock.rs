//! Real-time order, carried by a chain of clock vertices.
//!
//! A transaction that has left precedes everything still to come, so only a retained one needs real-time edges. Its
//! commit *ticks*: it adds a clock vertex after itself and after the previous one.
//!
//! Ids tell who began after a tick. The tick notes the first id that has not been handed out, and a thread whose block
//! of ids is older takes a new one. The transactions from one clock vertex's tick up to the next one's are that
//! vertex's *era*. [`contraction`](super::contraction) says how they come to follow it.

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

pub(crate) struct Clock {
    readings: CachePadded<Readings>,
    next_id: CachePadded<AtomicU64>,
    pub(super) chain: Latch<Chain>,
}

/// What is read without the chain's latch. Whoever has an id from after a tick also sees that tick here, because a tick
/// is announced before it reads the counter of ids.
struct Readings {
    /// The last tick, whether or not its vertex is still there. During a tick it is `NEVER`, so that no old block of ids
    /// is used once a newer one may have been.
    last: AtomicTick,
    /// The first and the last clock vertex, or `NEVER`. During a tick, the first may be too low and the last too high.
    oldest: AtomicTick,
    newest: AtomicTick,
    /// No vertex is left for any tick up to this. Unlike `oldest`, it never falls.
    passed: AtomicTick,
}

#[derive(Default)]
pub(super) struct Chain {
    pub(super) vertices: BTreeMap<Tick, Arc<Record>>,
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
                passed: AtomicTick::new(Tick(0)),
            }),
            next_id: CachePadded::new(AtomicU64::new(1)),
            chain: Latch::default(),
        }
    }

    /// The id of a transaction that begins now, from a pool's `block`, which it renews if need be.
    #[inline(always)]
    pub(crate) fn take_id(&self, block: &mut Range<u64>) -> TxnId {
        if block.is_empty() || block.start < self.readings.last.get().0 {
            *block = self.reserve_ids();
        }
        block.start += 1;
        TxnId(block.start - 1)
    }

    /// A tick wastes the rest of each block. Even a million whole blocks a second last 290 years. Rather than run into
    /// the clock vertices' ids, this panics.
    #[cold]
    fn reserve_ids(&self) -> Range<u64> {
        let first = self.next_id.fetch_add(ID_BLOCK, AcqRel);
        assert!(first < FIRST_ID - ID_BLOCK, "transaction ids ran out");
        first..first + ID_BLOCK
    }

    /// No later than [`Self::next_tick`], and after every id in use, so that announcing it revives no dead stamp.
    fn earliest_tick(&self, unused: &Range<u64>) -> Tick {
        // A load could be stale.
        let next = self.next_id.fetch_add(0, AcqRel);
        Tick(match next == unused.end {
            true => unused.start,
            false => next,
        })
    }

    /// The tick of this moment. If the `unused` ids are the last that were reserved it takes them back, so that a lone
    /// thread's ids have no gaps.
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

    /// Makes the latched `chain` end in `vertex`, at the tick of this moment, and returns that tick. No snapshot may open
    /// meanwhile. The caller's pool gives up its `unused` ids.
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

    /// Publishes the ends of `chain`, after a change.
    pub(super) fn publish(&self, chain: &Chain) {
        let Readings {
            last,
            oldest,
            newest,
            passed,
        } = &*self.readings;
        let tick = |end: Option<(&Tick, _)>| end.map(|(&tick, _)| tick);
        let first = tick(chain.vertices.first_key_value());
        newest.set(tick(chain.vertices.last_key_value()).unwrap_or(Tick::NEVER));
        oldest.set(first.unwrap_or(Tick::NEVER));
        passed.set(first.map_or(last.get(), |first| Tick(first.0 - 1)));
    }

    /// The tick of the first clock vertex. It is exact under the snapshots' latch.
    #[inline(always)]
    pub(super) fn oldest(&self) -> Tick {
        self.readings.oldest.get()
    }

    /// The tick of the last clock vertex, or `NEVER`.
    #[inline(always)]
    pub(crate) fn newest(&self) -> Tick {
        self.readings.newest.get()
    }

    /// Whether there is a clock vertex.
    #[inline(always)]
    pub(crate) fn has_vertex(&self) -> bool {
        self.oldest() != Tick::NEVER
    }

    /// The transaction `id` follows every commit up to this tick with no need of an edge: it began after them, or they
    /// have left for good, though their footprints may not be released yet.
    pub(crate) fn last_implied_for(&self, id: TxnId) -> Tick {
        Tick(id.0).max(self.readings.passed.get())
    }

    /// Whether a clock vertex may stand for `stamp`. A stamp that is dead stays so.
    #[inline(always)]
    pub(crate) fn is_live(&self, stamp: Stamp) -> bool {
        self.oldest().precedes(stamp.id())
    }

    /// Whether `stamp` is known to belong to the last clock vertex. Two of which that holds are of one era for good.
    #[inline(always)]
    pub(crate) fn is_in_last_era(&self, stamp: Stamp) -> bool {
        self.newest().precedes(stamp.id())
    }

    /// Whether two live stamps are of one era.
    pub(crate) fn are_of_one_era(&self, a: Stamp, b: Stamp) -> bool {
        let chain = self.chain.lock();
        let [a, b] = [a, b].map(|stamp| chain.era(stamp.id()));
        a.zip(b).is_some_and(|(a, b)| a.is(b))
    }

    /// Whether `stamp` may be of a later era than the transaction `id`, which then needs an edge to follow it.
    #[inline(always)]
    pub(crate) fn may_be_later(&self, stamp: Stamp, id: TxnId) -> bool {
        stamp > Stamp::of(id) && self.is_live(stamp) && !self.is_in_last_era(Stamp::of(id))
    }

    /// Whether any stamp may be.
    #[inline(always)]
    pub(crate) fn may_have_ticked_since(&self, id: TxnId) -> bool {
        self.has_vertex() && !self.is_in_last_era(Stamp::of(id))
    }

    /// A tick such that whatever began after it is of `stamp`'s era, or a later one.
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
