//! What stands in the way of an access, and how a call waits for that.

use std::sync::Arc;
use std::time::Duration;

use super::load::LoadToken;
use crate::precedence::{Flag, Phase, Record};
use crate::progress::{Ahead, Awaited, Awaiting, HeldBack, Patience, Ring};
use crate::wait::{Deadline, WaitMode, Waiter};

/// Why an access cannot be granted yet.
pub(super) struct Obstacle {
    /// The transaction that is in the way.
    pub(super) txn: Arc<Record>,
    pub(super) kind: ObstacleKind,
    /// True if the waiting call is the next to be served. Only such a call spins before it parks.
    pub(super) is_next: bool,
}

/// How the transaction [`Obstacle::txn`] is in the way.
pub(super) enum ObstacleKind {
    /// The transaction has an uncommitted write to the key.
    Write,
    /// The transaction has read the key, and is open. That is worth a short spin, and no more.
    Read,
    /// The transaction is loading the key, or a range around it.
    Load(LoadToken),
    /// The transaction has a call ahead in the key's queue.
    Queue(Ahead),
    /// The transaction was already waiting to read a range around the key.
    WaitingRange(LoadToken),
    /// The transaction has read the key, and has priority.
    Priority(HeldBack),
    /// The key is [kept](super::kept_place) for the transaction's next call.
    KeptPlace,
}

impl ObstacleKind {
    pub(super) fn of(self, txn: &Arc<Record>) -> Obstacle {
        let txn = Arc::clone(txn);
        Obstacle {
            txn,
            kind: self,
            is_next: true,
        }
    }
}

impl From<Ahead> for Obstacle {
    fn from(ahead: Ahead) -> Self {
        let (txn, is_next) = (Arc::clone(&ahead.txn), false);
        let kind = ObstacleKind::Queue(ahead);
        Self { txn, kind, is_next }
    }
}

impl Obstacle {
    fn as_awaited(&self) -> Awaited {
        let txn = Arc::clone(&self.txn);
        match &self.kind {
            ObstacleKind::Queue(ahead) => ahead.as_awaited(),
            ObstacleKind::WaitingRange(_) | ObstacleKind::KeptPlace => Awaited::Earlier(txn),
            ObstacleKind::Write
            | ObstacleKind::Read
            | ObstacleKind::Load(_)
            | ObstacleKind::Priority(_) => Awaited::Holder(txn),
        }
    }

    /// Notes that the `blocked` transactions wait for this obstacle, until the result is dropped.
    /// If that closes a ring of waits, the ring's members are told to pass their queues.
    pub(super) fn start_awaiting<'r>(&self, blocked: &[&'r Arc<Record>]) -> Vec<Awaiting<'r>> {
        let start = |txn: &&'r Arc<Record>| {
            let (awaiting, ring) = txn.start_awaiting(self.as_awaited());
            ring.into_iter().for_each(Ring::pass_queues);
            awaiting
        };
        blocked.iter().map(start).collect()
    }

    /// Waits until the obstacle may be out of the way, or one of `blocked` is evicted. Returns
    /// false if the deadline came first.
    ///
    /// A wait for a load, a range or a call in the queue also ends once `leaves_its_place` returns
    /// true, so that the caller can move up or go first.
    pub(super) async fn wait(
        &self,
        waiter: Waiter<'_>,
        blocked: &[&Arc<Record>],
        deadline: Deadline,
        leaves_its_place: impl Fn() -> bool,
    ) -> bool {
        let (txn, is_next) = (&self.txn, self.is_next);
        let patience = Patience { deadline, is_next };
        let has_ended = |phase: Phase| !phase.is_open();
        match &self.kind {
            ObstacleKind::Write => {
                txn.set_holds_others_up();
                txn.wait(waiter, blocked, patience, has_released).await
            }
            ObstacleKind::Load(token) | ObstacleKind::WaitingRange(token) => {
                (txn.wait_for_load(waiter, blocked, patience, *token, leaves_its_place)).await
            }
            ObstacleKind::Queue(ahead) => {
                ahead
                    .wait(waiter, blocked, deadline, leaves_its_place)
                    .await
            }
            ObstacleKind::Priority(held) => {
                (txn.wait_while_it_has_priority(waiter, held, blocked, deadline)).await
            }
            ObstacleKind::Read => true,
            ObstacleKind::KeptPlace => txn.wait(waiter, blocked, patience, has_ended).await,
        }
    }
}

/// How a call waits, and for how long.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    pub(super) mode: WaitMode,
    pub(super) deadline: Deadline,
}

impl Wait {
    pub(crate) const BLOCKING: Self = Self::until(Deadline::Never);
    pub(crate) const NOT_AT_ALL: Self = Self::until(Deadline::Now);
    pub(crate) const ASYNC: Self = Self {
        mode: WaitMode::Task,
        deadline: Deadline::Never,
    };

    pub(crate) fn at_most(timeout: Duration) -> Self {
        Self::until(Deadline::after(timeout))
    }

    const fn until(deadline: Deadline) -> Self {
        let mode = WaitMode::Thread;
        Self { mode, deadline }
    }

    /// The wait that a call by `txn` really gets. A blocking call in a task does not wait at all,
    /// because the holder may need the same thread.
    pub(super) fn in_call_of(self, txn: &Record) -> Self {
        match self.mode == WaitMode::Thread && txn.is_in_task() {
            true => Self::NOT_AT_ALL,
            false => self,
        }
    }
}

/// True once a transaction's writes in place have been committed or undone.
pub(super) fn has_released(phase: Phase) -> bool {
    !phase.holds_writes()
}

impl Record {
    /// True if another transaction has had to wait for a key that this one has written.
    pub(super) fn holds_others_up(&self) -> bool {
        self.flags.has(Flag::OfProtocol)
    }

    /// Notes that another transaction waits for a key that this one has written. If this one is
    /// waiting too it is woken, because it may now move up in its queue.
    fn set_holds_others_up(&self) {
        if !self.holds_others_up() {
            self.flags.set(Flag::OfProtocol);
            drop(self.signals.notify());
        }
    }
}
