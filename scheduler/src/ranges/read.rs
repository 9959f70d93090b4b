//! One transaction's read of one range.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::Span;
use crate::Key;
use crate::precedence::Record;
use crate::wait::Latch;

pub(crate) struct RangeRead<K> {
    pub(crate) reader: Arc<Record>,
    /// The range that was asked for. `covered` says how much of it has been read.
    pub(crate) span: Span<K>,
    /// Tells this read's load from the reader's other loads. An address would not, because it can
    /// be reused. A read that was made by [joining](super::own) others has no load, and no number.
    number: Option<NonZeroU64>,
    /// A scan holds this latch while it passes a key. An insert adds its key to the index and then
    /// takes the latch. So either the insert finds its key passed, or it sets `is_stale` and the
    /// scan looks in the index again.
    pub(crate) covered: Latch<Covered<K>>,
}

/// How much of its span a read has passed.
pub(crate) struct Covered<K> {
    /// The read has passed all of its span that lies outside this. A scan shrinks it from either
    /// end.
    pub(crate) unread: Span<K>,
    /// True if a key has been inserted in the unread part since the scan last looked in the index.
    pub(crate) is_stale: bool,
    pub(crate) stage: ReadStage,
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
            is_stale: false,
            stage: ReadStage::Scanning,
        }
    }

    /// The state of a finished read of the whole span.
    pub(crate) fn all() -> Self {
        Self {
            unread: Span::NONE,
            is_stale: false,
            stage: ReadStage::Done,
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
        })
    }

    pub(super) fn is_joined(&self) -> bool {
        self.number.is_none()
    }

    /// Tells this read from the reader's others. Every joined read has 0.
    pub(crate) fn number(&self) -> u64 {
        self.number.map_or(0, NonZeroU64::get)
    }

    /// The parts of the span that have been passed from its start and from its end. Either may be
    /// empty.
    pub(super) fn passed(&self) -> [Span<K>; 2] {
        let (Span { start, end }, unread) = (self.span.clone(), &self.covered.lock().unread);
        if unread.is_empty() {
            return [Span { start, end }, Span::NONE];
        }
        [
            Span {
                start,
                end: unread.start.clone(),
            },
            Span {
                start: unread.end.clone(),
                end,
            },
        ]
    }
}
