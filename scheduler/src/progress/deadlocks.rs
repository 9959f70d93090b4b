//! Finding a ring of transactions that wait for one another, and breaking it.
//!
//! Before a transaction waits, it notes in its record what it awaits, and then follows such notes
//! from record to record. In a ring, the last waiter to make its note finds that they lead back to
//! itself. A call that is behind others in a queue counts as waiting for the first of them. So the
//! walk is only as long as the chain of held keys, however many calls wait for each.
//!
//! A ring does not by itself fail any transaction:
//!
//! - In `mvcc` a claim is only advice, so the waiter that finds the ring stops waiting.
//! - In `in_place` the ring's waiters pass their queues and ask for their edges, and the graph
//!   refuses the edge that closes the cycle. If the refused transaction has priority, another
//!   member of the cycle is *wounded* in its place, where one can be.

use std::collections::HashSet;
use std::sync::Arc;
use std::{iter, mem};

use super::queue::{Ahead, KeyQueue, Place, queue_of};
use crate::TxnId;
use crate::precedence::{Attachment, Flag, Phase, Record};

/// What a transaction is waiting for.
#[derive(Clone)]
pub(crate) enum Awaited {
    /// A transaction that holds the key, or whose priority holds the write back. The waiter cannot
    /// pass it.
    Holder(Arc<Record>),
    /// A transaction that asked for the key first but does not hold it. The waiter may pass it to
    /// break a ring.
    Earlier(Arc<Record>),
    /// The calls ahead of the waiter in this queue, which it may also pass to break a ring.
    Queue(Arc<KeyQueue>),
}

/// Attached to the record of a transaction that has waited. Holds what the transaction is waiting
/// for now, if anything.
#[derive(Default)]
struct Waits(Option<Awaited>);

impl Attachment for Waits {
    fn phase_changed(&mut self, _: TxnId, _: Phase) {
        self.0 = None;
    }
}

impl Awaited {
    /// The transaction that the wait counts as being for. For a queue that is its first call's, and
    /// `None` if it is empty.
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
    /// Interrupts the wait of each member that is only waiting for its turn, so that it passes the
    /// calls ahead of it. The members that wait for a holder go on waiting.
    pub(crate) fn pass_queues(self) {
        for (member, awaited) in self.0 {
            if !matches!(awaited, Awaited::Holder(_)) {
                member.flags.set(Flag::Interrupted);
                drop(member.signals.notify());
            }
        }
    }
}

/// A guard that clears a transaction's note of what it awaits when it is dropped.
pub(crate) struct Awaiting<'r>(&'r Record);

impl Awaiting<'_> {
    /// Leaves the note in place until the transaction next waits, or ends. This is for a call that
    /// gives up waiting: its caller may be about to ask again, so it can still be part of a ring.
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
    /// Notes what this transaction is about to wait for. Returns the guard for that note, and the
    /// ring that the wait closes, if any.
    pub(crate) fn start_awaiting(
        self: &Arc<Self>,
        awaited: Awaited,
    ) -> (Awaiting<'_>, Option<Ring>) {
        let holder = awaited.txn();
        self.latch().attachments.get_mut::<Waits>().0 = Some(awaited);
        // Mark the holder as waited for, so that it does not skip the search below if it has to
        // wait too.
        holder.inspect(|holder| _ = holder.watch());
        let (is_awaited, queue) = {
            let parts = self.latch();
            (parts.is_watched(), queue_of(&parts).cloned())
        };
        // A transaction that nobody waits for is on no ring, so it can skip the search. Otherwise
        // each new waiter at the end of a growing chain would walk the whole chain.
        let may_be_awaited = is_awaited || queue.is_some_and(|queue| queue.has_several());
        (
            Awaiting(self),
            may_be_awaited.then(|| self.find_ring()).flatten(),
        )
    }

    /// This transaction, then the one that it waits for, and so on down the chain, each with what
    /// it awaits. The chain stops before a transaction that is not waiting, or that it has already
    /// listed.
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

    /// The ring of waits that leads from this transaction back to itself, if there is one.
    fn find_ring(self: &Arc<Self>) -> Option<Ring> {
        let chain = Vec::from_iter(self.chain_of_waits());
        // A chain of one is no ring. It means that the call has just become the first of the queue
        // that it awaits, and is about to go on.
        let is_ring = chain.len() > 1 && self.is_in(&chain.last()?.1.txn());
        is_ring.then_some(Ring(chain))
    }

    /// True if this transaction waits, directly or through others, for a bare transaction that
    /// holds written keys. A nested call asks this, because the bare transaction may belong to its
    /// own thread, and the graph cannot see that deadlock.
    pub(crate) fn waits_for_a_bare_writer(self: &Arc<Self>) -> bool {
        let mut holders = self
            .chain_of_waits()
            .filter_map(|(_, awaited)| awaited.txn());
        holders.any(|holder| !holder.is_attempt() && holder.phase().holds_writes())
    }

    /// True if the transaction has been told to pass the queue that it waits in, since
    /// [`Self::clear_interrupt`].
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
    /// What to note for a call that waits behind this one.
    pub(crate) fn as_awaited(&self) -> Awaited {
        Awaited::Queue(Arc::clone(&self.queue))
    }
}

/// Leaves the queue, and then looks for a ring. The calls that remain now count as waiting for the
/// new first call, whose transaction may be waiting for something else. That can close a ring
/// although nobody has started a new wait, so no waiter would look for it.
impl Drop for Place {
    fn drop(&mut self) {
        let ring = self.vacate().and_then(|first| first.find_ring());
        ring.into_iter().for_each(Ring::pass_queues);
    }
}
