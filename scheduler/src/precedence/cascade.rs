//! The run of departures that one sets off, in slices.
//!
//! A cascade that outlasts its first slice goes into a queue. One thread *owns* the queue, and works
//! until it is empty. Meanwhile each commit that is retained lengthens the cascade, so it works off
//! more than it adds. The cascade therefore ends, and nobody but the owner pays for much of it.

use std::any::Any;
use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::record::Successor;
use super::size::TRANSACTION_BYTES;
use super::{Core, Record, Released};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::wait::Latch;

/// The retained memory that one slice frees. That takes a fraction of a millisecond.
pub(crate) const SLICE_BYTES: u64 = if crate::MODELLED { 1 } else { 256 << 10 };

/// What is still to be cleared away after a departure.
pub(crate) struct Departed {
    pub(crate) remains: Remains,
    pub(super) bytes: u64,
}

/// Each box has the front end's own type.
pub(crate) enum Remains {
    /// Of a retained transaction that has left.
    Footprint(Arc<Record>, Box<dyn Any + Send>),
    /// A generation of stamps that have died.
    Stamps(Box<dyn Any + Send>),
}

/// Whether a thread may work on a cascade for as long as it takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Share {
    /// It may: the backlog was behind its own transaction.
    Whole,
    /// It does one slice, and takes no footprint larger than that.
    Slice,
}

#[derive(Default)]
pub(super) struct Cascade {
    /// Whether the queue has an owner. It changes under the latch.
    has_owner: AtomicBool,
    /// Whether `queue` has edges.
    has_edges: AtomicBool,
    /// Whether another cascade has joined the owner's.
    is_shared: AtomicBool,
    /// Taken with no other latch held.
    queue: Latch<Queue>,
}

#[derive(Default)]
struct Queue {
    edges: Vec<Successor>,
    departed: VecDeque<Departed>,
}

impl Core {
    pub(crate) fn has_long_cascade(&self) -> bool {
        self.cascade.has_owner.load(Relaxed)
    }

    /// Whether the retained size is about to fall by more than a slice.
    pub(super) fn has_queued_departures(&self) -> bool {
        self.cascade.has_edges.load(Relaxed)
    }

    /// Whether the queue holds a backlog that its owner did not hold back.
    pub(crate) fn cascade_is_shared(&self) -> bool {
        self.cascade.is_shared.load(Relaxed)
    }

    /// Wakes the waiters in `released`, and does the first slice of its cascade. Returns the footprints
    /// to release, and whether the caller has become the owner of the queue.
    pub(crate) fn start_cascade(&self, released: Released, share: Share) -> (Vec<Departed>, bool) {
        let is_expiry = released.is_expiry;
        let started = self.depart_or_queue(released, share);
        if is_expiry {
            self.limit.end_expiry();
        }
        started
    }

    fn depart_or_queue(&self, mut released: Released, share: Share) -> (Vec<Departed>, bool) {
        drop(mem::take(&mut released.waiters));
        let mut departed = Vec::new();
        self.depart(&mut released, SLICE_BYTES, &mut departed);
        let is_large = |next: &mut Departed| share == Share::Slice && next.bytes > SLICE_BYTES;
        let large = Vec::from_iter(departed.extract_if(.., is_large));
        if released.edges.is_empty() && large.is_empty() {
            return (departed, false);
        }
        let mut queue = self.cascade.queue.lock();
        if queue.edges.is_empty() {
            mem::swap(&mut queue.edges, &mut released.edges);
        }
        queue.edges.append(&mut released.edges);
        queue.departed.extend(large);
        self.cascade
            .has_edges
            .store(!queue.edges.is_empty(), Relaxed);
        let had_owner = self.cascade.has_owner.swap(true, Relaxed);
        self.cascade.is_shared.store(had_owner, Relaxed);
        (departed, !had_owner)
    }

    /// The owner's next slice, or `None` once the queue is empty and has no owner.
    pub(crate) fn continue_cascade(&self) -> Option<Vec<Departed>> {
        self.work_on_queue(SLICE_BYTES, |queue| {
            if queue.edges.is_empty() && queue.departed.is_empty() {
                *queue = Queue::default();
                self.cascade.has_owner.store(false, Relaxed);
                return None;
            }
            Some(queue.take(SLICE_BYTES, u64::MAX))
        })
    }

    /// The share of a commit that has just added `bytes` to what is retained.
    pub(crate) fn help_cascade(&self, bytes: usize) -> Vec<Departed> {
        let share = (bytes as u64)
            .saturating_mul(2)
            .saturating_add(SLICE_BYTES.div_ceil(8));
        self.work_on_queue(share, |queue| queue.take(share, share.max(SLICE_BYTES)))
    }

    /// Lets everything in the queue leave, so that the counters are exact. The owner frees the memory.
    pub(super) fn finish_departures(&self) {
        while self.has_long_cascade()
            && self.work_on_queue(SLICE_BYTES, |queue| !queue.edges.is_empty())
        {}
    }

    /// Lets about `bytes` leave, and then calls `finish` under the same latch.
    fn work_on_queue<R>(&self, bytes: u64, finish: impl FnOnce(&mut Queue) -> R) -> R {
        // Declared first, so that its waiters are woken after the latch is released.
        let mut released = Released::default();
        let mut queue = self.cascade.queue.lock();
        released.edges = mem::take(&mut queue.edges);
        self.depart(&mut released, bytes, &mut queue.departed);
        queue.edges = mem::take(&mut released.edges);
        self.cascade
            .has_edges
            .store(!queue.edges.is_empty(), Relaxed);
        finish(&mut queue)
    }

    fn depart(&self, released: &mut Released, most_bytes: u64, out: &mut impl Extend<Departed>) {
        let (mut bytes, mut edges) = (0, 0);
        while bytes < most_bytes
            && let Some(edge) = released.edges.pop()
        {
            (bytes, edges) = (bytes + edge.bytes(), edges + 1);
            bytes += self.discount(edge, released, out);
        }
        // Last, so that whoever reads zero also sees the sizes that have fallen.
        self.sizes.departing.fetch_sub(edges, Release);
    }
}

impl Departed {
    fn size(&self) -> u64 {
        TRANSACTION_BYTES + self.bytes
    }
}

impl Queue {
    /// Takes about `most_bytes` of footprints, and stops at one that is over `largest`.
    fn take(&mut self, most_bytes: u64, largest: u64) -> Vec<Departed> {
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while bytes < most_bytes
            && let Some(next) = self.departed.pop_front_if(|next| next.bytes <= largest)
        {
            bytes += next.size();
            taken.push(next);
        }
        taken
    }
}
