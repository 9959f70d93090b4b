//! One transaction's read of one range.
//!
//! A scan goes in *legs*. Under the read's latch it looks in the index for its next few keys, and
//! publishes them. It then passes each with no latch, by counting a step. A write finds how far the
//! scan has come from the leg and that count.
//!
//! An insert adds its key to the index and then takes the latch. If the scan has not passed the
//! key, the insert marks the leg as stale, in the same word as the count. So the scan's next step
//! fails, and it looks in the index again.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::leg::{Leg, SortedKeys};
use super::{Cut, Direction, Span};
use crate::Key;
use crate::precedence::Record;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::wait::Latch;

pub(crate) struct RangeRead<K> {
    pub(crate) reader: Arc<Record>,
    /// The range that was asked for. `covered` says how much of it has been read.
    pub(crate) span: Span<K>,
    /// Tells this read's load from the reader's other loads. An address would not, because it can
    /// be reused. A read that was made by [joining](super::own) others has no load, and no number.
    number: Option<NonZeroU64>,
    pub(crate) covered: Latch<Covered<K>>,
    /// How many keys of the leg have been passed, in units of [`STEP`], and the bit [`STALE`]. That
    /// bit changes only under the latch.
    steps: AtomicUsize,
}

/// A key that the leg lacks has been inserted in the part that is not passed yet.
const STALE: usize = 1;
const STEP: usize = 2;

/// How much of its span a read has passed.
pub(crate) struct Covered<K> {
    /// The read has passed all of its span that lies outside this. A scan shrinks it from either
    /// end, after each leg.
    pub(crate) unread: Span<K>,
    /// The leg that a scan is on.
    pub(crate) leg: Option<Leg<dyn SortedKeys<K>>>,
    pub(crate) stage: ReadStage,
    /// True once another transaction's write has found that the read had passed its key.
    pub(super) was_written_into: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadStage {
    /// A `Scheduler`'s read that is not granted yet. It is registered only so that new writers wait
    /// for it.
    Waiting,
    /// A `Scheduler`'s read whose load is running, and may turn out to need only a part of the
    /// span.
    Provisional,
    /// A store's scan, which may yet pass more of the span.
    Scanning,
    /// The part that counts as read is final.
    Done,
}

impl<K: Key> Covered<K> {
    /// The state of a scan that has not started.
    pub(crate) fn nothing() -> Self {
        Self {
            unread: Span::ALL,
            leg: None,
            stage: ReadStage::Scanning,
            was_written_into: false,
        }
    }

    /// The last key of the leg that `steps` have passed, if any, and the way that they went.
    fn last_passed(&self, steps: usize) -> Option<(&K, Direction)> {
        let leg = self.leg.as_ref()?;
        let index = leg.index((steps / STEP).checked_sub(1)?)?;
        Some((leg.list.key(index), leg.direction))
    }

    /// True if `key`, which is in the read's span, has been passed after `steps`.
    fn has_passed(&self, key: &K, steps: usize) -> bool {
        !self.unread.contains(key)
            || self
                .last_passed(steps)
                .is_some_and(|(last, direction)| match direction {
                    Direction::Forward => key <= last,
                    Direction::Backward => key >= last,
                })
    }

    /// The state of a finished read of the whole span.
    pub(crate) fn all() -> Self {
        Self {
            unread: Span::NONE,
            leg: None,
            stage: ReadStage::Done,
            was_written_into: false,
        }
    }
}

impl<K: Key> RangeRead<K> {
    pub(super) fn new(
        reader: &Arc<Record>,
        span: Span<K>,
        covered: Covered<K>,
        number: Option<NonZeroU64>,
    ) -> Arc<Self> {
        let (reader, covered) = (Arc::clone(reader), Latch::new(covered));
        Arc::new(Self {
            reader,
            span,
            number,
            covered,
            steps: AtomicUsize::new(0),
        })
    }

    pub(super) fn is_joined(&self) -> bool {
        self.number.is_none()
    }

    /// Tells this read from the reader's others. Every joined read has 0.
    pub(crate) fn number(&self) -> u64 {
        self.number.map_or(0, NonZeroU64::get)
    }

    /// Passes the leg's next key, after `taken` steps. Returns false if the leg is stale.
    #[inline(always)]
    pub(crate) fn step(&self, taken: usize) -> bool {
        let steps = taken * STEP;
        (self
            .steps
            .compare_exchange(steps, steps + STEP, AcqRel, Acquire))
        .is_ok()
    }

    /// True if the scan has to look in the index again. The caller holds the latch.
    pub(crate) fn is_stale(&self) -> bool {
        self.steps.load(Acquire) & STALE != 0
    }

    /// Moves what the leg has passed out of `covered.unread`, and returns the leg for the caller to
    /// drop. A panic changes nothing.
    pub(crate) fn end_leg(&self, covered: &mut Covered<K>) -> Option<Leg<dyn SortedKeys<K>>> {
        let passed = (self.steps.load(Acquire) / STEP).checked_sub(1);
        if let Some(leg) = &covered.leg
            && let Some(index) = passed.and_then(|step| leg.index(step))
        {
            let cut = Cut::past(leg.list.key(index), leg.direction);
            *covered.unread.entry_mut(leg.direction) = cut;
        }
        self.steps.store(0, Release);
        covered.leg.take()
    }

    /// True if the read has passed `key`, which is in its span.
    pub(super) fn has_passed(&self, covered: &Covered<K>, key: &K) -> bool {
        covered.has_passed(key, self.steps.load(Acquire))
    }

    /// Like [`Self::has_passed`], for a key that has just been inserted. If this returns false, the
    /// scan will look in the index before its next step.
    pub(super) fn has_passed_or_warn(&self, covered: &Covered<K>, key: &K) -> bool {
        self.has_passed(covered, key)
            || (covered.stage == ReadStage::Scanning
                && covered.has_passed(key, self.steps.fetch_or(STALE, AcqRel)))
    }

    /// The parts of the span that have been passed from its start and from its end. Either may be
    /// empty.
    pub(super) fn passed(&self) -> [Span<K>; 2] {
        let (Span { start, end }, covered) = (self.span.clone(), self.covered.lock());
        let mut unread = covered.unread.clone();
        if let Some((key, direction)) = covered.last_passed(self.steps.load(Acquire)) {
            *unread.entry_mut(direction) = Cut::past(key, direction);
        }
        if unread.is_empty() {
            return [Span { start, end }, Span::NONE];
        }
        [
            Span {
                start,
                end: unread.start,
            },
            Span {
                start: unread.end,
                end,
            },
        ]
    }
}
