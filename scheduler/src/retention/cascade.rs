//! Freeing a backlog of retained commits, a slice at a time.
//!
//! When a transaction leaves the graph, the commits that only it held leave too, and then those
//! that they held. That run of departures is a *cascade*, and it can be long. So it is done in
//! *slices* of about [`SLICE_BYTES`] of retained memory.
//!
//! What is left after the first slice goes into a queue. One thread *owns* the queue, and works
//! until it is empty. Each commit that is retained meanwhile may make the cascade longer, so such a
//! commit [works off](Cascade::help) more than it adds. The cascade therefore ends, and only the
//! owner pays for much of it.

use std::collections::VecDeque;

use crate::precedence::{Core, Departed, Released};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::Relaxed;
use crate::tuning::{SLICE_BYTES, TRANSACTION_BYTES};
use crate::wait::Latch;

/// How much of a cascade a thread may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Share {
    /// The whole cascade, because the backlog was behind the thread's own transaction.
    Whole,
    /// One slice, because the backlog was behind another transaction. A footprint that is larger
    /// than a slice goes into the queue too.
    Slice,
}

/// The queue of unfinished cascades. The three flags can be read at any time, but change only under
/// the queue's latch.
#[derive(Default)]
pub(super) struct Cascade {
    /// True while a thread owns the queue.
    has_owner: AtomicBool,
    /// True while the queue has edges to discount.
    has_edges: AtomicBool,
    /// True if a second cascade has joined the one that the owner started.
    is_shared: AtomicBool,
    /// This latch is taken with no other held.
    queue: Latch<Queue>,
}

#[derive(Default)]
struct Queue {
    /// The edges that are yet to be discounted. No waiters stay here, because they are woken after
    /// each slice.
    released: Released,
    /// What has left the graph, and is yet to be freed.
    departed: VecDeque<Departed>,
}

impl Cascade {
    /// True while the queue has an owner, which is until all of its work has been taken.
    pub(super) fn is_queued(&self) -> bool {
        self.has_owner.load(Relaxed)
    }

    /// True if the queue has edges to discount, so that the retained size is about to fall.
    pub(super) fn has_queued_departures(&self) -> bool {
        self.has_edges.load(Relaxed)
    }

    /// True if another cascade has joined the owner's. The owner then leaves the queue to the
    /// freeing thread, so as not to pay for another transaction's backlog.
    pub(super) fn is_shared(&self) -> bool {
        self.is_shared.load(Relaxed)
    }

    /// Wakes the waiters in `released`, does the first slice of its cascade, and queues the rest.
    /// Returns what the caller is to free, and whether the caller has become the owner of the
    /// queue.
    pub(super) fn start(
        &self,
        core: &Core,
        mut released: Released,
        share: Share,
    ) -> (Vec<Departed>, bool) {
        drop(released.take_waiters());
        let mut departed = Vec::new();
        core.depart(&mut released, SLICE_BYTES, &mut departed);
        drop(released.take_waiters());
        let is_large = |next: &mut Departed| share == Share::Slice && next.bytes > SLICE_BYTES;
        let large = Vec::from_iter(departed.extract_if(.., is_large));
        if !released.has_edges() && large.is_empty() {
            return (departed, false);
        }
        let mut queue = self.queue.lock();
        queue.released.append(released);
        queue.departed.extend(large);
        self.has_edges.store(queue.released.has_edges(), Relaxed);
        let had_owner = self.has_owner.swap(true, Relaxed);
        self.is_shared.store(had_owner, Relaxed);
        (departed, !had_owner)
    }

    /// Does the owner's next slice, and returns what the owner is to free. Returns `None` once the
    /// queue is empty, and the caller then no longer owns it.
    pub(super) fn next_slice(&self, core: &Core) -> Option<Vec<Departed>> {
        self.work_on_queue(core, SLICE_BYTES, |queue| {
            if !queue.released.has_edges() && queue.departed.is_empty() {
                *queue = Queue::default();
                self.has_owner.store(false, Relaxed);
                return None;
            }
            Some(queue.take(SLICE_BYTES, u64::MAX))
        })
    }

    /// Does some of the queued work for a commit that has just added `bytes` to what is retained:
    /// twice that much, and an eighth of a slice more. Returns what the caller is to free.
    pub(super) fn help(&self, core: &Core, bytes: usize) -> Vec<Departed> {
        let share = (bytes as u64)
            .saturating_mul(2)
            .saturating_add(SLICE_BYTES.div_ceil(8));
        self.work_on_queue(core, share, |queue| {
            queue.take(share, share.max(SLICE_BYTES))
        })
    }

    /// Discounts every queued edge, so that the graph's counters are up to date. Freeing the memory
    /// is still left to the owner.
    pub(super) fn finish_departures(&self, core: &Core) {
        while self.is_queued()
            && self.work_on_queue(core, SLICE_BYTES, |queue| queue.released.has_edges())
        {}
    }

    /// Discounts queued edges until about `bytes` have left the graph, and then calls `finish` on
    /// the queue under the same latch.
    fn work_on_queue<R>(&self, core: &Core, bytes: u64, finish: impl FnOnce(&mut Queue) -> R) -> R {
        let mut latched = self.queue.lock();
        let queue = &mut *latched;
        core.depart(&mut queue.released, bytes, &mut queue.departed);
        let waiters = queue.released.take_waiters();
        self.has_edges.store(queue.released.has_edges(), Relaxed);
        let finished = finish(queue);
        // In this order, because no waiter may be woken under a latch.
        drop((latched, waiters));
        finished
    }
}

impl Queue {
    /// Takes about `most_bytes` from the front of `departed`. Stops early at an item of more than
    /// `largest` bytes.
    fn take(&mut self, most_bytes: u64, largest: u64) -> Vec<Departed> {
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while bytes < most_bytes
            && let Some(next) = self.departed.pop_front_if(|next| next.bytes <= largest)
        {
            bytes += TRANSACTION_BYTES + next.bytes;
            taken.push(next);
        }
        taken
    }
}
