//! Finding a ring of transactions that wait for one another, and breaking it.
//!
//! Each waiter notes what it awaits, and then follows those notes. Of the waiters of a ring, the last to make its note
//! comes back to itself. A call that is behind others in a queue counts as waiting for the first of them, so the walk is
//! as long as the chain of keys that are held, however many wait for each.
//!
//! Nobody fails for a ring as such. A claim is only advice, so its waiter stops waiting. A `Scheduler`'s waiters pass
//! their queues and ask for their edges, and the graph refuses the last of those. If a protected transaction is refused,
//! another member of the cycle is *wounded* in its place.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::{iter, mem};

use super::record::{Flag, Links};
use super::{Core, KeyQueue, Phase, Record, Released, walk};
use crate::Cycle;

/// What a transaction is waiting for.
#[derive(Clone)]
pub(crate) enum Awaited {
    /// One that has the key, or is protected from the write.
    Holder(Arc<Record>),
    /// One that was there first, and that it could pass.
    Waiter(Arc<Record>),
    /// The calls ahead of it, which it could pass too.
    Queue(Arc<KeyQueue>),
}

impl Awaited {
    fn txn(&self) -> Option<Arc<Record>> {
        match self {
            Self::Holder(txn) | Self::Waiter(txn) => Some(Arc::clone(txn)),
            Self::Queue(queue) => queue.first(),
        }
    }
}

/// Transactions that wait for one another, each with what it awaits.
pub(crate) struct Ring(Vec<(Arc<Record>, Awaited)>);

impl Ring {
    /// Has the members that wait only for their turns go on.
    pub(crate) fn pass_queues(self) {
        for (member, awaited) in self.0 {
            if !matches!(awaited, Awaited::Holder(_)) {
                member.set(Flag::Unqueued);
                drop(member.changed.notify());
            }
        }
    }
}

/// Keeps a transaction's note of what it awaits, until it is dropped.
pub(crate) struct Awaiting<'r>(&'r Record);

impl Awaiting<'_> {
    /// Leaves the note until the transaction next waits, or ends.
    pub(crate) fn outlast_the_call(self) {
        mem::forget(self);
    }
}

impl Drop for Awaiting<'_> {
    fn drop(&mut self) {
        self.0.latch().stop_awaiting();
    }
}

impl Record {
    /// Notes what it is about to wait for, and returns the ring that this closes, if any.
    pub(crate) fn start_awaiting(
        self: &Arc<Self>,
        awaited: Awaited,
    ) -> (Awaiting<'_>, Option<Ring>) {
        let holder = awaited.txn();
        self.latch().rare_mut().awaiting = Some(awaited);
        holder.inspect(|holder| _ = holder.watch());
        let (is_awaited, queue) = {
            let links = self.latch();
            (links.is_awaited, links.queue().cloned())
        };
        // One that nobody waits for is on no ring. Without this, each link of a growing chain would walk all of it.
        let may_be_awaited = is_awaited || queue.is_some_and(|queue| queue.has_several());
        (
            Awaiting(self),
            may_be_awaited.then(|| self.find_ring()).flatten(),
        )
    }

    /// This transaction, whom it waits for, whom that one waits for, and so on, each once and with what it awaits.
    fn chain_of_waits(self: &Arc<Self>) -> impl Iterator<Item = (Arc<Self>, Awaited)> {
        let with_awaited = |txn: Arc<Self>| {
            let awaited = txn.latch().rare.as_ref()?.awaiting.clone();
            Some((txn, awaited?))
        };
        let mut seen = HashSet::new();
        iter::successors(with_awaited(Arc::clone(self)), move |(_, awaited)| {
            with_awaited(awaited.txn()?)
        })
        .take_while(move |(txn, _)| seen.insert(txn.id()))
    }

    pub(super) fn find_ring(self: &Arc<Self>) -> Option<Ring> {
        let chain = Vec::from_iter(self.chain_of_waits());
        // A call that has just become the first of its queue finds itself at once, and is about to go on.
        let is_ring = chain.len() > 1 && self.is_in(&chain.last()?.1.txn());
        is_ring.then_some(Ring(chain))
    }

    /// Whether it waits, even indirectly, for a bare transaction that holds keys.
    pub(crate) fn waits_for_a_bare_writer(self: &Arc<Self>) -> bool {
        let mut holders = self
            .chain_of_waits()
            .filter_map(|(_, awaited)| awaited.txn());
        holders.any(|holder| !holder.is_attempt() && holder.phase().holds_writes())
    }

    /// Whether it has been told to pass its queue since [`Self::forget_unqueued`].
    pub(crate) fn is_unqueued(&self) -> bool {
        self.has(Flag::Unqueued)
    }

    pub(crate) fn forget_unqueued(&self) {
        if self.is_unqueued() {
            self.clear(Flag::Unqueued);
        }
    }

    /// Whether a path leads from it to a transaction that `is_wanted` accepts.
    pub(super) fn has_descendant(
        self: &Arc<Self>,
        is_wanted: impl Fn(&Self, &Links) -> bool,
    ) -> bool {
        let mut is_found = false;
        if self.was_latched() && !self.latch().successors.is_empty() {
            walk(
                self,
                &mut HashSet::new(),
                &mut { usize::MAX },
                |txn, links, _| {
                    is_found |= !self.is(txn) && is_wanted(txn, links);
                },
            );
        }
        is_found
    }

    /// Whether it could wait for `other`'s call, and then still be ordered after it.
    pub(crate) fn may_follow(self: &Arc<Self>, other: &Self) -> bool {
        !self.is(other)
            && !self.precedes_by_clock(other.id())
            && !self.has_descendant(|txn, _| other.is(txn))
    }

    /// Whether anything but its era's clock vertex precedes it.
    pub(crate) fn has_predecessors(&self) -> bool {
        self.was_latched() && self.latch().holding > 0
    }

    /// A bare transaction may be wounded only while it is in a call that waits, which will notice.
    pub(crate) fn set_blocked(&self, is_blocked: bool) {
        self.latch().is_blocked = is_blocked;
    }

    /// From now on it is not wounded.
    #[inline]
    pub(crate) fn set_prepared(&self) {
        self.set(Flag::Prepared);
        if self.was_latched() {
            // A wound that is under way ends first, and a later one sees the flag.
            drop(self.latch());
        }
    }
}

impl Core {
    /// Evicts `victim` because of `cycle`, unless it may not be wounded or has committed.
    pub(crate) fn wound(&self, victim: &Record, cycle: impl FnOnce() -> Cycle) -> Option<Released> {
        let mut links = victim.latch();
        if !victim.phase().is_in_graph() {
            return Some(Released::default());
        }
        let may = (victim.is_attempt() || links.is_blocked) && !victim.has(Flag::Prepared);
        (may && victim.phase().is_open()).then(|| {
            links.fatal_cycle = Some(cycle());
            self.leave(victim, &mut links, Phase::Wounded)
        })
    }

    /// Breaks a `cycle` that a protected `caller` would close, so that it can try again. Returns `None` if the
    /// caller has to fail. It wounds none of `spared`, and none that prevails over it.
    pub(crate) fn break_cycle(
        &self,
        caller: &Arc<Record>,
        cycle: &Cycle,
        spared: &[Arc<Record>],
    ) -> Option<Released> {
        let own = caller.protection()?;
        let is_spared = |member: &Record| {
            spared.iter().any(|outer| member.is(outer))
                || (member.protection()).is_some_and(|theirs| theirs.prevails_over(&own))
        };
        let mut descendants = HashMap::new();
        walk(
            caller,
            &mut HashSet::new(),
            &mut { usize::MAX },
            |record, _, _| {
                descendants.insert(record.id(), Arc::clone(record));
            },
        );
        // The member nearest the cycle's end holds what the caller wants.
        let others = cycle.edges().iter().enumerate().skip(1).rev();
        let mut others = others.filter(|(_, edge)| !edge.cause.is_from_departed);
        others.find_map(|(index, edge)| match descendants.get(&edge.from().id()) {
            Some(member) if is_spared(member) => None,
            Some(member) => self.wound(member, || cycle.starting_at(index)),
            // It has left, which has broken the cycle already.
            None => Some(Released::default()),
        })
    }
}
