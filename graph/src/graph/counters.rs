//! What a graph counts of its vertices, in stripes so that threads write different cache lines.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;

use crate::edge_set::Incarnation;
use crate::sync;
use crate::tuning::COUNTER_STRIPES;

/// At a thousand million vertices a second, a stripe's incarnations last 70 years.
const STRIPE_SHIFT: u32 = 61;

static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static STRIPE: usize = THREADS.fetch_add(1, Relaxed) & (COUNTER_STRIPES - 1);
}

/// The first two order no memory, so they are plain atomics even under a model checker.
#[derive(Default)]
struct Stripe {
    incarnations: AtomicU64,
    added_less_removed: AtomicI64,
    removals_begun: sync::atomic::AtomicU64,
}

#[derive(Default)]
pub(super) struct Counters {
    stripes: Box<[CachePadded<Stripe>; COUNTER_STRIPES]>,
    /// Written once. It orders nothing.
    has_removed: AtomicBool,
}

impl Counters {
    #[inline]
    fn own(&self) -> (usize, &Stripe) {
        let number = STRIPE.with(|number| *number);
        (number, &self.stripes[number])
    }

    #[inline]
    pub(super) fn next_incarnation(&self) -> Incarnation {
        let (number, stripe) = self.own();
        let count = stripe.incarnations.fetch_add(1, Relaxed) + 1;
        Incarnation((number as u64) << STRIPE_SHIFT | count)
    }

    #[inline]
    pub(super) fn add_to_vertices(&self, change: i64) {
        self.own().1.added_less_removed.fetch_add(change, Relaxed);
    }

    pub(super) fn vertices(&self) -> usize {
        let changes = (self.stripes.iter()).map(|stripe| stripe.added_less_removed.load(Relaxed));
        // A removal can be counted before the addition that it undoes.
        usize::try_from(changes.sum::<i64>()).unwrap_or(0)
    }

    /// Comes before the removal, since a vertex that comes and goes leaves no other trace.
    #[inline]
    pub(super) fn begin_removal(&self) {
        self.own().1.removals_begun.fetch_add(1, Release);
        if !self.has_removed() {
            self.has_removed.store(true, Relaxed);
        }
    }

    #[inline]
    pub(super) fn has_removed(&self) -> bool {
        self.has_removed.load(Relaxed)
    }

    pub(super) fn removals_begun(&self) -> u64 {
        (self.stripes.iter())
            .map(|stripe| stripe.removals_begun.load(Acquire))
            .sum()
    }
}
