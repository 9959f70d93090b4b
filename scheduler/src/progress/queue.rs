//! The calls that are waiting for one key, in order of arrival: claims of a cell in `mvcc`, or
//! accesses in `in_place`.
//!
//! Each call waits only for the nearest conflicting call ahead of it, so the end of a write wakes
//! few waiters.
//!
//! A newcomer may take a free key ahead of the queue, until the first waiter has woken, found the
//! key taken, and [reserved](Place::reserve) it. In strict order, a hot key would lie idle during
//! every wake-up, and each commit would cost a context switch. With 20 threads that takes ten times
//! as long.
//!
//! Joining a queue adds no edge to the graph. Otherwise every waiter would descend from those ahead
//! of it, and each cycle check would search them all. So the graph cannot see a deadlock that runs
//! through a queue, and [`deadlocks`](super::deadlocks) finds those.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use super::waiting::Patience;
use crate::EdgeKind;
use crate::TxnId;
use crate::precedence::{Attachment, Parts, Phase, Record};
use crate::wait::{Deadline, Latch, Waiter};

/// What a call wants to do with the key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    Write,
}

impl Mode {
    /// The modes that conflict with this one.
    fn conflicts(self) -> &'static [Self] {
        match self {
            Self::Read => &[Self::Write],
            Self::Write => &[Self::Read, Self::Write],
        }
    }

    /// The kind of edge from a conflicting `earlier` access to an access in this mode.
    pub(crate) fn after(self, earlier: Self) -> EdgeKind {
        match (earlier, self) {
            (Self::Read, _) => EdgeKind::ReadWrite,
            (Self::Write, Self::Read) => EdgeKind::WriteRead,
            (Self::Write, Self::Write) => EdgeKind::WriteWrite,
        }
    }
}

/// A position in the queue; the lowest goes first. Arrivals get 2, 4, 6. A call that [moves
/// up](Place::move_up) takes the odd number just before a waiter. A call that joins at the front
/// gets a negative one, lower than any before it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(i64);

/// The queue of one key. A call joins under the key's latch, but may leave without it. The queue's
/// own latch is taken after the key's, and no other latch is taken under it.
#[derive(Default)]
pub(crate) struct KeyQueue {
    calls: Latch<Calls>,
}

#[derive(Default)]
struct Calls {
    /// The waiting reads and the waiting writes, indexed by [`Mode`]. They are apart so that a read
    /// finds the nearest write without passing over other reads.
    by_mode: [BTreeMap<Ticket, Arc<Record>>; 2],
    /// The magnitude of the last ticket that [`KeyQueue::join`] gave out.
    issued: i64,
    /// The last waiter that another call has moved up in front of. A call may move up only in front
    /// of a later one.
    passed: Ticket,
    /// The last call that has reserved the key. The reservation counts only while that call is
    /// first.
    reserved: Ticket,
}

/// A call that is ahead of the caller in a queue, and that the caller has to wait for.
pub(crate) struct Ahead {
    pub(crate) txn: Arc<Record>,
    pub(super) queue: Arc<KeyQueue>,
    mode: Mode,
    ticket: Ticket,
}

/// A call's place in a queue. Dropping it leaves the queue and may wake the calls behind, so no
/// latch may be held then.
pub(crate) struct Place {
    queue: Arc<KeyQueue>,
    txn: Arc<Record>,
    mode: Mode,
    ticket: Ticket,
}

/// Attached to the record of a transaction whose call has joined a queue. Holds that queue for as
/// long as the call has its [`Place`].
#[derive(Default)]
struct Queued(Option<Arc<KeyQueue>>);

impl Attachment for Queued {
    fn phase_changed(&mut self, id: TxnId, phase: Phase) {
        let has_ended = matches!(phase, Phase::Aborted | Phase::Retained | Phase::Left);
        if let Some(queue) = self.0.take_if(|_| has_ended) {
            queue.forget(id);
        }
    }
}

/// The queue in which the call of the transaction with these `parts` has a place.
pub(super) fn queue_of(parts: &Parts) -> Option<&Arc<KeyQueue>> {
    parts.attachments.get::<Queued>()?.0.as_ref()
}

impl Calls {
    fn len(&self) -> usize {
        self.by_mode.iter().map(BTreeMap::len).sum()
    }

    fn first(&self) -> Option<(Ticket, &Arc<Record>)> {
        let firsts = self.by_mode.iter().filter_map(BTreeMap::first_key_value);
        (firsts.map(|(&ticket, txn)| (ticket, txn))).min_by_key(|call| call.0)
    }
}

impl KeyQueue {
    pub(crate) fn is_empty(&self) -> bool {
        self.calls.lock().len() == 0
    }

    /// Removes the call of a transaction that has ended. Such a call is still here only if its
    /// future was leaked, so that its [`Place`] was never dropped.
    #[cold]
    fn forget(&self, txn: TxnId) {
        let by_mode = &mut self.calls.lock().by_mode;
        (by_mode.iter_mut()).for_each(|calls| calls.retain(|_, queued| queued.id() != txn));
    }

    pub(super) fn has_several(&self) -> bool {
        self.calls.lock().len() > 1
    }

    pub(super) fn first(&self) -> Option<Arc<Record>> {
        self.calls.lock().first().map(|(_, txn)| Arc::clone(txn))
    }

    /// True if the queue's first call has [reserved](Place::reserve) the key.
    pub(crate) fn is_reserved(&self) -> bool {
        let calls = self.calls.lock();
        (calls.first()).is_some_and(|(first, _)| first == calls.reserved)
    }

    /// Adds a call by `txn` at the back of the queue, or ahead of every other call if `at_front`.
    pub(crate) fn join(self: &Arc<Self>, txn: &Arc<Record>, mode: Mode, at_front: bool) -> Place {
        txn.latch().attachments.get_mut::<Queued>().0 = Some(Arc::clone(self));
        let mut calls = self.calls.lock();
        calls.issued += 2;
        let ticket = Ticket(if at_front {
            -calls.issued
        } else {
            calls.issued
        });
        calls.by_mode[mode as usize].insert(ticket, Arc::clone(txn));
        let (queue, txn) = (Arc::clone(self), Arc::clone(txn));
        Place {
            queue,
            txn,
            mode,
            ticket,
        }
    }

    /// True if `txn` is already ordered before a transaction that has a call in this queue. If
    /// `txn` were served after that call it would close a cycle, so it should not wait at the back.
    pub(crate) fn has_call_after(self: &Arc<Self>, txn: &Arc<Record>) -> bool {
        let is_here = |own: &Arc<Self>| Arc::ptr_eq(own, self);
        let Some(last) = self.ahead_of(None, Mode::Write) else {
            return false;
        };
        txn.precedes_by_clock(last.txn.id())
            || txn.has_descendant(|_, parts| queue_of(parts).is_some_and(is_here))
    }

    /// The nearest call ahead of `place` that conflicts with `mode`. With no `place` the caller is
    /// a newcomer, and every call is ahead of it.
    pub(crate) fn ahead_of(self: &Arc<Self>, place: Option<&Place>, mode: Mode) -> Option<Ahead> {
        let (calls, end) = (self.calls.lock(), place.map(|place| place.ticket));
        let nearest = |&theirs: &Mode| {
            let mut ahead = calls.by_mode[theirs as usize].range(..end.unwrap_or(Ticket(i64::MAX)));
            ahead.next_back().map(|(ticket, txn)| (ticket, txn, theirs))
        };
        let (&ticket, txn, mode) =
            (mode.conflicts().iter().filter_map(nearest)).max_by_key(|call| call.0)?;
        let (txn, queue) = (Arc::clone(txn), Arc::clone(self));
        Some(Ahead {
            txn,
            queue,
            mode,
            ticket,
        })
    }
}

impl Ahead {
    /// Waits until this call has left its place, one of `blocked` is evicted, or `is_moot` returns
    /// true. Returns false if `deadline` comes first.
    pub(crate) async fn wait(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Record>],
        deadline: Deadline,
        is_moot: impl Fn() -> bool,
    ) -> bool {
        let has_left =
            || !self.queue.calls.lock().by_mode[self.mode as usize].contains_key(&self.ticket);
        let (patience, done) = (
            Patience {
                deadline,
                is_next: false,
            },
            |_| has_left() || is_moot(),
        );
        self.txn.wait(waiter, blocked, patience, done).await
    }
}

impl Place {
    pub(crate) fn is_first(&self) -> bool {
        (self.queue.calls.lock().first()).is_some_and(|(first, _)| first == self.ticket)
    }

    /// Stops newcomers from taking the key ahead of this call. Call it when the call is first, and
    /// has woken only to find the key taken again.
    pub(crate) fn reserve(&self) {
        self.queue.calls.lock().reserved = self.ticket;
    }

    /// Moves this call to just before the first conflicting waiter that is later than the last one
    /// to be passed. Each waiter thus has at most one call put directly before it, which no more
    /// than doubles any wait.
    ///
    /// Does nothing if that waiter is not ahead of this call, or if real time already orders it
    /// before this transaction.
    pub(crate) fn move_up(&mut self) {
        let mut calls = self.queue.calls.lock();
        let not_passed = (Excluded(calls.passed), Unbounded);
        let first_of = |&theirs: &Mode| calls.by_mode[theirs as usize].range(not_passed).next();
        let first = (self.mode.conflicts().iter().filter_map(first_of)).min_by_key(|call| call.0);
        let may_pass = |&(ticket, waiter): &(&Ticket, &Arc<Record>)| {
            *ticket < self.ticket && !waiter.precedes_by_clock(self.txn.id())
        };
        let Some((&passed, _)) = first.filter(may_pass) else {
            return;
        };
        calls.passed = passed;
        let own = &mut calls.by_mode[self.mode as usize];
        own.remove(&self.ticket);
        self.ticket = Ticket(passed.0 - 1);
        own.insert(self.ticket, Arc::clone(&self.txn));
    }

    /// Removes the call from the queue and from its record, and wakes the calls that were waiting
    /// for it. Returns the transaction that is now first.
    pub(super) fn vacate(&self) -> Option<Arc<Record>> {
        self.leave();
        self.txn.latch().attachments.get_mut::<Queued>().0 = None;
        drop(self.txn.signals.notify());
        self.queue.first()
    }

    /// Removes the call from the queue, and wakes nobody. A call that is granted does this under
    /// its key's latch, and the calls behind it are woken later, when the place is dropped.
    pub(crate) fn leave(&self) {
        self.queue.calls.lock().by_mode[self.mode as usize].remove(&self.ticket);
    }
}
