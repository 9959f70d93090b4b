//! Finding a ring of transactions that wait for one another, and breaking it.
//!
//! Each waiter notes what it awaits, and then follows those notes. Of the waiters of a ring, the last to make its note
//! comes back to itself. A call that is behind others in a queue counts as waiting for the first of them, so the walk is
//! as long as the chain of keys that are held, however many wait for each.
//!
//! Nobody fails for a ring as such. A claim is only advice, so its waiter stops waiting. A `Scheduler`'s waiters pass
//! their queues and ask for their edges, and the graph refuses the last of those. If a protected transaction is refused,
//! another member of the cycle is *wounded* in its place.

use std::collections::HashSet;
use std::sync::Arc;
use std::{iter, mem};

use super::queue::{Ahead, KeyQueue, Place, queue_of};
use crate::TxnId;
use crate::precedence::{Attachment, Flag, Phase, Record};

/// What a transaction is waiting for.
#[derive(Clone)]
pub(crate) enum Awaited {
    /// One that has the key, or is protected from the write.
    Holder(Arc<Record>),
    /// One that was there first, and that it could pass.
    Earlier(Arc<Record>),
    /// The calls ahead of it, which it could pass too.
    Queue(Arc<KeyQueue>),
}

/// Attached to the record of a transaction that has waited. It says what that is waiting for now.
#[derive(Default)]
struct Waits(Option<Awaited>);

impl Attachment for Waits {
    fn phase_changed(&mut self, _: TxnId, _: Phase) {
        self.0 = None;
    }
}

impl Awaited {
    fn txn(&self) -> Option<Arc<Record>> {
        match self {
            Self::Holder(txn) | Self::Earlier(txn) => Some(Arc::clone(txn)),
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
                member.flags.set(Flag::Interrupted);
                drop(member.signals.notify());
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
        self.0.latch().attachments.get_mut::<Waits>().0 = None;
    }
}

impl Record {
    /// Notes what it is about to wait for, and returns the ring that this closes, if any.
    pub(crate) fn start_awaiting(
        self: &Arc<Self>,
        awaited: Awaited,
    ) -> (Awaiting<'_>, Option<Ring>) {
        let holder = awaited.txn();
        self.latch().attachments.get_mut::<Waits>().0 = Some(awaited);
        holder.inspect(|holder| _ = holder.watch());
        let (is_awaited, queue) = {
            let parts = self.latch();
            (parts.is_watched(), queue_of(&parts).cloned())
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
            let awaited = txn.latch().attachments.get::<Waits>()?.0.clone();
            Some((txn, awaited?))
        };
        let mut seen = HashSet::new();
        iter::successors(with_awaited(Arc::clone(self)), move |(_, awaited)| {
            with_awaited(awaited.txn()?)
        })
        .take_while(move |(txn, _)| seen.insert(txn.id()))
    }

    fn find_ring(self: &Arc<Self>) -> Option<Ring> {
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

    /// True if the transaction has been told to pass the queue that it waits in, since [`Self::clear_interrupt`].
    pub(crate) fn is_interrupted(&self) -> bool {
        self.flags.has(Flag::Interrupted)
    }

    pub(crate) fn clear_interrupt(&self) {
        if self.is_interrupted() {
            self.flags.clear(Flag::Interrupted);
        }
    }
}

impl Ahead {
    pub(crate) fn as_awaited(&self) -> Awaited {
        Awaited::Queue(Arc::clone(&self.queue))
    }
}

/// When a call leaves its queue, the calls behind it come to wait for the new first one. That may be waiting for something
/// else, and so close a ring that no waiter has looked for.
impl Drop for Place {
    fn drop(&mut self) {
        let ring = self.vacate().and_then(|first| first.find_ring());
        ring.into_iter().for_each(Ring::pass_queues);
    }
}
