//! One transaction's read of one range.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::Span;
use crate::Key;
use crate::precedence::Record;
use crate::wait::Latch;

pub(crate) struct RangeRead<K> {
    pub(crate) reader: Arc<Record>,
    pub(crate) span: Span<K>,
    /// Tells its load from the reader's others, which an address would not. One that was made by cutting
    /// down and joining others has no load, and no number.
    number: Option<NonZeroU64>,
    /// A scan holds this while it passes a key. An insert adds its key to the index and then takes
    /// this, so either the insert finds itself covered, or the scan looks in the index again.
    pub(crate) covered: Latch<Covered<K>>,
}

/// How much of its span a read has passed.
pub(crate) struct Covered<K> {
    /// It has passed all of its span that is outside this.
    pub(crate) unread: Span<K>,
    /// Whether a key has been inserted in the unread part since the scan last looked.
    pub(crate) is_stale: bool,
    pub(crate) stage: ReadStage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadStage {
    /// It is not granted yet, and is registered only to keep its place.
    Waiting,
    /// An engine is loading it, and may turn out to need only a part.
    Provisional,
    /// A scan may yet pass more of it.
    Scanning,
    Done,
}

impl<K: Key> Covered<K> {
    pub(crate) fn nothing() -> Self {
        Self {
            unread: Span::ALL,
            is_stale: false,
            stage: ReadStage::Scanning,
        }
    }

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

    /// Tells it from the reader's other reads. A joined one has 0.
    pub(crate) fn number(&self) -> u64 {
        self.number.map_or(0, NonZeroU64::get)
    }

    /// The stretches that it has passed from either end. Either may be empty.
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
