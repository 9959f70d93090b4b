//! Claims, by which a second read-modify-write of a key waits for the first.
//!
//! If two transactions both read a key and then write it, they form a cycle and one aborts. So a
//! read for update *claims* the key, and another such read waits until the claimant has ended.
//!
//! A claim is only advice: the graph still gets every edge. So after a deadlock, or too long a
//! wait, the waiter simply takes the claim from its holder.

use std::fmt::Debug;
use std::sync::Arc;

use super::content::Content;
use super::data::Data;
use super::latched::Latched;
use super::part::Caller;
use super::reading::wait_for_earlier_writes;
use super::state::Mvcc;
use super::table::InTable;
use super::undo::Position;
use crate::EdgeKind::WriteRead;
use crate::Error;
use crate::contention::{Stopwatch, WaitCause};
use crate::precedence::{Phase, Record};
use crate::progress::{Ahead, Awaited, KeyQueue, Mode, Patience, Place};
use crate::sync::atomic::Ordering::Relaxed;
use crate::txn::Status;
use crate::wait::Wakeups;
use crate::wait::{Deadline, WaitMode, Waiter};

/// What a read for update does about another's claim.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    /// Wait for a bounded time, and then take the claim.
    Wait(WaitMode),
    /// Return [`Error::WouldBlock`].
    Try,
}

impl Claim {
    pub(crate) const BLOCKING: Self = Self::Wait(WaitMode::Thread);
}

/// True if the claims of a transaction in this phase no longer keep anybody waiting.
fn has_released(phase: Phase) -> bool {
    phase != Phase::Active
}

/// How many claims had been taken from a transaction at some moment. The count is kept in the word
/// of its [`Record::signals`]. A waiter that sees the count change looks at its key again, because
/// the claim may have changed hands.
#[derive(Clone, Copy, PartialEq, Eq)]
struct LostClaims(u64);

impl Record {
    fn lost_claims(&self) -> LostClaims {
        LostClaims(self.signals.word().load(Relaxed))
    }

    /// Notes that another transaction has taken or voided one of this one's claims. Dropping the
    /// result wakes the transactions that wait for this one.
    pub(super) fn note_lost_claim(&self) -> Wakeups {
        self.signals.word().fetch_add(1, Relaxed);
        self.signals.notify()
    }
}

/// Whom a call has to wait for.
enum Rival {
    /// The holder of the claim, with its count of lost claims at the time.
    Claimant(Arc<Record>, LostClaims),
    /// A call that is ahead in the key's queue.
    Ahead(Ahead),
}

impl Rival {
    fn txn(&self) -> &Arc<Record> {
        let (Self::Claimant(txn, _) | Self::Ahead(Ahead { txn, .. })) = self;
        txn
    }

    fn as_awaited(&self) -> Awaited {
        match self {
            Self::Claimant(txn, _) => Awaited::Holder(Arc::clone(txn)),
            Self::Ahead(ahead) => ahead.as_awaited(),
        }
    }
}

impl<D: Data> Caller<'_, D> {
    /// Reads the cell at `position` for update, within a step of the transaction.
    ///
    /// Deferred merges are applied to the claimed version. A cell that the transaction has written
    /// gives that value, and is not claimed.
    pub(super) async fn claim_listed<T>(
        self,
        position: Position,
        claim: Claim,
        copy: impl FnOnce(&D::Content) -> T,
    ) -> Result<T, Error> {
        let Self {
            protocol,
            record,
            status,
            part,
        } = self;
        if part.accesses.deferred(position).is_some() {
            let (cell, merge) = part.merging(position, record);
            let merged = claim_cell(protocol, record, status, cell, claim, merge).await?;
            part.accesses.note_merged(position);
            part.stage_merged(position, merged)?;
        }
        if let Some(own) = part.accesses.staged(position) {
            return Ok(copy(own));
        }
        let cell = (&*part.table, &**part.accesses.cell(position));
        let value = claim_cell(protocol, record, status, cell, claim, copy).await?;
        part.accesses.note_read(position);
        Ok(value)
    }
}

/// Waits for the cell's claim as `claim` says, takes it, and reads the newest version. If `reader`
/// has left the graph by the time this returns, the value means nothing.
async fn claim_cell<D: Data, T>(
    protocol: &Mvcc,
    reader: &Arc<Record>,
    status: &mut Status,
    (table, cell): InTable<'_, D>,
    claim: Claim,
    copy: impl FnOnce(&D::Content) -> T,
) -> Result<T, Error> {
    let waiter = match claim {
        Claim::Wait(mode) => Some(protocol.timer.waiter(mode)),
        Claim::Try => None,
    };
    if waiter.is_some() {
        wait_for_earlier_writes(status, cell);
    }
    // A transaction with priority need not wait, because its rivals are held back at their commits.
    // A blocking call in a task must not wait, because the claimant may need the same thread.
    let mut takes_claim =
        reader.has_priority() || (claim == Claim::BLOCKING && reader.is_in_task());
    let (mut deadline, mut place, mut has_waited) = (None, None, false);
    let (name, mut stopwatch) = (table.qualify(&cell.name), None);
    let value = loop {
        let rival = {
            // The waiters of a claimant that this call displaces. Declared before `chain`, so that
            // they are woken after the latch is released.
            let _woken;
            let mut chain = cell.chain.lock();
            if let Err(error) = follow_writer(protocol, reader, &name, &chain) {
                break Err(error);
            }
            let claimant = chain.claimant();
            // Waiting for an enclosing transaction is useless: it cannot end before this one.
            let encloses = |txn: &Arc<Record>| {
                claim != Claim::Try
                    && !has_released(txn.phase())
                    && status.enclosing.iter().any(|outer| outer.is(txn))
            };
            takes_claim |= claimant.is_some_and(|txn| reader.is(txn) || encloses(txn));
            let rival = (!takes_claim).then(|| find_rival(&chain, claim, place.as_ref()));
            let Some(rival) = rival.flatten() else {
                place.as_ref().inspect(|place| place.leave());
                chain.forget_empty_queue();
                let loser =
                    (chain.claimant()).filter(|txn| !reader.is(txn) && !has_released(txn.phase()));
                _woken = loser.map(|loser| loser.note_lost_claim());
                chain.register(reader, true);
                break Ok(copy(chain.newest()));
            };
            // Join the queue, unless this is the first round and nobody else is waiting. In that
            // case spin for a moment first, in the hope of needing no queue.
            if waiter.is_some() && (deadline.is_some() || chain.queue().is_some()) {
                let queue = chain.queue_or_new();
                let place = place.get_or_insert_with(|| queue.join(reader, Mode::Write, false));
                if has_waited && matches!(rival, Rival::Claimant(..)) {
                    place.reserve();
                }
            }
            // A variable's label is in its chain. Any other name can wait until the latch is free.
            if waiter.is_some() && chain.extras().is_some() {
                stopwatch.get_or_insert_with(|| start_timing(reader, &rival, chain.key(&name)));
            }
            rival
        };
        if waiter.is_some() {
            stopwatch.get_or_insert_with(|| start_timing(reader, &rival, &name));
        }
        status.waits += u64::from(deadline.is_none());
        let deadline = *deadline.get_or_insert_with(|| Deadline::after(protocol.claim_wait));
        takes_claim = match (waiter, &place) {
            (None, _) => refuse_unless_deadlocked(reader, &rival).map(|()| true)?,
            (Some(_), None) => {
                (rival.txn()).spin_for(reader, || has_released(rival.txn().phase()));
                deadline.has_passed()
            }
            (Some(waiter), Some(_)) => !wait(reader, &rival, waiter, deadline, &stopwatch).await,
        };
        has_waited = place.is_some();
        takes_claim |= reader.is_evicted();
    };
    (stopwatch.into_iter()).for_each(|stopwatch| status.costs.stop(stopwatch));
    value
}

fn start_timing(reader: &Record, rival: &Rival, key: &dyn Debug) -> Stopwatch {
    Stopwatch::start(WaitCause::Claim, reader, rival.txn(), key)
}

/// Orders `reader` after the newest version's writer, or returns the cycle that this would close.
///
/// A claim or a merge cannot fall back on an older version as a read does. A transaction that
/// precedes the newest writer could never commit its own write to the cell.
pub(super) fn follow_writer<T: Content>(
    protocol: &Mvcc,
    reader: &Arc<Record>,
    name: &dyn Debug,
    chain: &Latched<'_, T>,
) -> Result<(), Error> {
    if !chain.has_writer_to_follow(&protocol.core, reader) {
        return Ok(());
    }
    let follow = || chain.follow_writer(&protocol.core, reader, WriteRead, name);
    // The cycle may run through a commit that is about to fail. So ask again under `ordering`, when
    // no commit is half-way through adding its edges.
    follow().or_else(|_| {
        let _turn = protocol.ordering.lock();
        follow()
    })
}

/// The transaction that a call has to wait for, if any. `place` is the call's place in the queue,
/// and `None` for a newcomer.
///
/// A newcomer may take a free claim ahead of the queue, unless the first waiter has reserved it.
/// [`Claim::Try`] ignores the queue.
fn find_rival<T: Content>(
    chain: &Latched<'_, T>,
    claim: Claim,
    place: Option<&Place>,
) -> Option<Rival> {
    let claimant = chain.claimant().filter(|txn| !has_released(txn.phase()));
    let waits_its_turn = |queue: &&Arc<KeyQueue>| {
        claim != Claim::Try && (place.is_some() || claimant.is_some() || queue.is_reserved())
    };
    let queue = chain.queue().filter(waits_its_turn);
    match queue.and_then(|queue| queue.ahead_of(place, Mode::Write)) {
        Some(ahead) => Some(Rival::Ahead(ahead)),
        None => claimant.map(|txn| Rival::Claimant(Arc::clone(txn), txn.lost_claims())),
    }
}

/// Returns the error for a [`Claim::Try`] that has met `rival`. If waiting for `rival` would be a
/// deadlock this returns `Ok`, and the caller takes the claim.
///
/// The user may be about to ask again, so `reader` goes on counting as a waiter after the call.
fn refuse_unless_deadlocked(reader: &Arc<Record>, rival: &Rival) -> Result<(), Error> {
    let (awaiting, ring) = reader.start_awaiting(rival.as_awaited());
    if ring.is_some() {
        return Ok(());
    }
    awaiting.outlast_the_call();
    Err(rival.txn().as_obstacle(Deadline::Now))
}

/// Waits until `rival` may be out of the way. Returns false after a deadlock, or at the deadline.
async fn wait(
    reader: &Arc<Record>,
    rival: &Rival,
    waiter: Waiter<'_>,
    deadline: Deadline,
    stopwatch: &Option<Stopwatch>,
) -> bool {
    let (_awaiting, ring) = reader.start_awaiting(rival.as_awaited());
    if ring.is_some() {
        return false;
    }
    (stopwatch.iter()).for_each(|stopwatch| stopwatch.announce(rival.txn()));
    match rival {
        Rival::Claimant(txn, lost) => {
            let has_left = |phase| has_released(phase) || txn.lost_claims() != *lost;
            let patience = Patience {
                deadline,
                is_next: true,
            };
            txn.wait(waiter, &[reader], patience, has_left).await
        }
        Rival::Ahead(ahead) => ahead.wait(waiter, &[reader], deadline, || false).await,
    }
}
