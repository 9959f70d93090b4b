//! The calls that are waiting for one key, in order of arrival: claims of a cell, or accesses of a `Scheduler`.
//!
//! Each waits only for the nearest conflicting call ahead of it, so the end of a write wakes few.
//!
//! A newcomer may take a free key until the first waiter has come and found it taken. Otherwise a hot key would lie idle
//! during every wake-up, and each commit would cost a context switch: ten times the time, with 20 threads.
//!
//! A place in a queue is no edge. Otherwise every waiter would descend from those ahead of it, and each cycle check would
//! search them all. [`deadlocks`](super::deadlocks) finds the rings of waits that the graph therefore does not see.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use super::waiting::Patience;
use crate::EdgeKind;
use crate::TxnId;
use crate::precedence::{Attachment, Parts, Phase, Record};
use crate::wait::{Deadline, Latch, Waiter};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    Write,
}

impl Mode {
    /// The modes that it conflicts with.
    fn conflicts(self) -> &'static [Self] {
        match self {
            Self::Read => &[Self::Write],
            Self::Write => &[Self::Read, Self::Write],
        }
    }

    /// The kind of edge from a conflicting access to this one.
    pub(crate) fn after(self, earlier: Self) -> EdgeKind {
        match (earlier, self) {
            (Self::Read, _) => EdgeKind::ReadWrite,
            (Self::Write, Self::Read) => EdgeKind::WriteRead,
            (Self::Write, Self::Write) => EdgeKind::WriteWrite,
        }
    }
}

/// Negative at the front, even in order of arrival, and odd between those.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(i64);

/// A call joins it under its key's latch, and may leave without. Its own latch comes after the key's, and no other is
/// taken under it.
#[derive(Default)]
pub(crate) struct KeyQueue {
    calls: Latch<Calls>,
}

#[derive(Default)]
struct Calls {
    by_mode: [BTreeMap<Ticket, Arc<Record>>; 2],
    issued: i64,
    /// The last waiter that has had another put before it.
    passed: Ticket,
    /// The last that has reserved the key.
    reserved: Ticket,
}

/// A call that is ahead in a queue.
pub(crate) struct Ahead {
    pub(crate) txn: Arc<Record>,
    pub(super) queue: Arc<KeyQueue>,
    mode: Mode,
    ticket: Ticket,
}

/// A call's place in a queue. Dropping it may wake the next, so no latch may be held then.
pub(crate) struct Place {
    queue: Arc<KeyQueue>,
    txn: Arc<Record>,
    mode: Mode,
    ticket: Ticket,
}

/// Attached to the record of a transaction whose call has joined a queue. It names the queue while the call is there.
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

    /// Takes out the call of a transaction that has ended. It has one only if its future was leaked.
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

    /// Whether its first call has [reserved](Place::reserve) the key.
    pub(crate) fn is_reserved(&self) -> bool {
        let calls = self.calls.lock();
        (calls.first()).is_some_and(|(first, _)| first == calls.reserved)
    }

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

    /// True if `txn` must come before a call that is in this queue, so that it would fail if it were served after them all.
    pub(crate) fn has_call_after(self: &Arc<Self>, txn: &Arc<Record>) -> bool {
        let is_here = |own: &Arc<Self>| Arc::ptr_eq(own, self);
        let Some(last) = self.ahead_of(None, Mode::Write) else {
            return false;
        };
        txn.precedes_by_clock(last.txn.id())
            || txn.has_descendant(|_, parts| queue_of(parts).is_some_and(is_here))
    }

    /// The nearest call that conflicts with `mode`, and is ahead of `place` or else of a newcomer.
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
    /// Waits until it has left its place, one of `blocked` is evicted, or `is_moot` holds. Says whether that was in time.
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

    /// Notes that it is first, and has come and found the key taken, so that no newcomer may take the key next.
    pub(crate) fn reserve(&self) {
        self.queue.calls.lock().reserved = self.ticket;
    }

    /// Moves to just before the first conflicting waiter that has had nobody put before it, if that is ahead. With at
    /// most one put before each waiter, this no more than doubles a wait.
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

    /// Takes the call out of the queue for good, and wakes those that were waiting for it. Returns the transaction that is
    /// now first.
    pub(super) fn vacate(&self) -> Option<Arc<Record>> {
        self.leave();
        self.txn.latch().attachments.get_mut::<Queued>().0 = None;
        drop(self.txn.signals.notify());
        self.queue.first()
    }

    /// Takes the call out of the queue, and wakes nobody. A call that is granted does this under its key's latch.
    pub(crate) fn leave(&self) {
        self.queue.calls.lock().by_mode[self.mode as usize].remove(&self.ticket);
    }
}
