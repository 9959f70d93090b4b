//! One slot of an [`EdgeTable`](super::EdgeTable): a target, and the state of the edge to it.

use super::{Incarnation, Name};
use crate::sync::MODELLED;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;

/// The target of a slot that serves none yet.
pub(super) const UNCLAIMED: u64 = 0;

/// From the top: the target's hash, a count of the slot's edges so far, and three flags. The count
/// keeps a word from ever recurring, so two equal readings prove that it held in between.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word(pub(super) u64);

impl Word {
    pub(super) const PENDING: u64 = 1;
    pub(super) const LIVE: u64 = 2;
    pub(super) const FROZEN: u64 = 4;
    const COUNT_UNIT: u64 = 8;
    /// A model checker gets a short count, so that it sees the count run out.
    pub(super) const COUNT: u64 = if MODELLED {
        0b11 << 3
    } else {
        u32::MAX as u64 & !7
    };

    #[inline]
    pub(super) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(super) fn name(self, target: Incarnation) -> Name {
        Name {
            incarnation: target,
            hash: (self.0 >> 32) as u32,
        }
    }

    /// Rises with every change of the slot's edge, and with nothing else.
    pub(super) fn age(self) -> u64 {
        let stage = match (self.has(Self::PENDING), self.has(Self::LIVE)) {
            (true, _) => 0,
            (_, true) => 1,
            _ => 2,
        };
        (self.0 & Self::COUNT) + stage
    }

    /// The same edge, in this state and not frozen.
    #[inline]
    pub(super) fn with_state(self, state: u64) -> Self {
        Self(self.0 & !(Self::PENDING | Self::LIVE | Self::FROZEN) | state)
    }

    /// The slot's next edge, unless it can have no more.
    #[inline]
    pub(super) fn next_edge(self, target_hash: u32) -> Option<Self> {
        let count = self.0 & Self::COUNT;
        (count != Self::COUNT && !self.has(Self::FROZEN)).then(|| {
            Self(u64::from(target_hash) << 32 | (count + Self::COUNT_UNIT) | Self::PENDING)
        })
    }
}

pub(super) struct Slot {
    pub(super) target: AtomicU64,
    pub(super) word: AtomicU64,
}

impl Slot {
    #[inline]
    pub(super) fn new((target, word): (u64, u64)) -> Self {
        Self {
            target: AtomicU64::new(target),
            word: AtomicU64::new(word),
        }
    }

    #[inline]
    pub(super) fn word(&self) -> Word {
        Word(self.word.load(SeqCst))
    }

    /// Fails if the slot is frozen, even if it already was when `old` was read.
    #[inline]
    pub(super) fn replace(&self, old: Word, new: Word) -> bool {
        self.word
            .compare_exchange(old.0 & !Word::FROZEN, new.0, SeqCst, SeqCst)
            .is_ok()
    }
}
