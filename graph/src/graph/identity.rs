//! Numbers that are never issued twice. They order no memory, so they are plain atomics even
//! under a model checker. At a thousand million a second, the smallest range lasts 70 years.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;

use crate::edge_set::Incarnation;
use crate::sync::MODELLED;
use crate::vertex::GraphId;

/// Threads count on different cache lines, as far as this power of two allows.
const STRIPES: usize = if MODELLED { 1 } else { 8 };
const STRIPE_SHIFT: u32 = 61;

static GRAPHS: AtomicU64 = AtomicU64::new(0);
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static STRIPE: usize = THREADS.fetch_add(1, Relaxed) & (STRIPES - 1);
}

pub(super) struct Identities {
    pub(super) graph: GraphId,
    issued: Box<[CachePadded<AtomicU64>; STRIPES]>,
}

impl Identities {
    pub(super) fn new() -> Self {
        Self {
            graph: GraphId(GRAPHS.fetch_add(1, Relaxed)),
            issued: Box::default(),
        }
    }

    #[inline]
    pub(super) fn next_incarnation(&self) -> Incarnation {
        let stripe = STRIPE.with(|stripe| *stripe);
        let count = self.issued[stripe].fetch_add(1, Relaxed) + 1;
        Incarnation((stripe as u64) << STRIPE_SHIFT | count)
    }
}
