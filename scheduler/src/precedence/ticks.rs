//! Moments of the [clock](super::clock), and the stamps that are compared with them. Both are
//! transaction ids.

use crate::TxnId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// Clock vertex `n` has the id `FIRST_ID + n`.
pub(super) const FIRST_ID: u64 = 1 << 63;

/// True if `id` is that of a clock vertex, and not of a transaction.
pub(crate) fn is_clock(id: TxnId) -> bool {
    id.0 >= FIRST_ID
}

/// A moment, named by the lowest id that a transaction can have if it begins after that moment. No
/// two clock vertices have the same tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Tick(pub(super) u64);

impl Tick {
    /// A tick that has not happened, and so precedes no transaction.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// A moment before every transaction.
    pub(crate) const FIRST: Self = Self(0);

    /// The latest tick that the transaction `id` began after. It follows every commit that had
    /// ticked by then, with no need of an edge.
    pub(crate) fn at_begin_of(id: TxnId) -> Self {
        Self(id.0)
    }

    /// True if the transaction `id` began after this tick.
    #[inline(always)]
    pub(crate) fn precedes(self, id: TxnId) -> bool {
        self.0 <= id.0
    }
}

/// A [`Tick`] that threads share.
pub(crate) struct AtomicTick(AtomicU64);

impl AtomicTick {
    pub(crate) fn new(tick: Tick) -> Self {
        Self(AtomicU64::new(tick.0))
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> Tick {
        Tick(self.0.load(Acquire))
    }

    #[inline(always)]
    pub(crate) fn set(&self, tick: Tick) {
        self.0.store(tick.0, Release);
    }
}

/// What a [contracted](super::contraction) commit leaves in the keys that it touched: its id. The
/// id names the transaction, and also tells its era, whose clock vertex now stands for it. A stamp
/// is *live* for as long as there is such a vertex, and *dead* afterwards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(pub(super) u64);

impl Stamp {
    /// No stamp. This is below every id, so it is never live.
    pub(crate) const NONE: Self = Self(0);

    #[inline(always)]
    pub(crate) fn of(id: TxnId) -> Self {
        Self(id.0)
    }

    #[inline(always)]
    pub(crate) fn id(self) -> TxnId {
        TxnId(self.0)
    }
}
