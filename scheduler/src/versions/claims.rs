//! Waiting for a key's claim.
//!
//! Two read-modify-writes of one key are a cycle, and the wait saves that abort. Nothing else rests
//! on it, so after a deadlock or too long a wait the caller simply takes the claim.
//!
//! A free claim goes to whoever comes first, until a waiter has been passed over. That waiter starts
//! a queue, in which each waits for the one before it. The key names only the last.

use std::mem;
use std::sync::Arc;

use super::reading::wait_for_earlier_writes;
use super::{Cell, Content, Data, Latched, Position, Versioned};
use crate::EdgeKind::WriteRead;
use crate::Error;
use crate::precedence::{Phase, Record, RecordHandle};
use crate::txn::{Status, Workspace};
use crate::wait::{Deadline, WaitMode};

/// What a read for update does about another's claim.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    /// It waits for a bounded time.
    Wait(WaitMode),
    /// It returns [`Error::WouldBlock`].
    Try,
}

impl Claim {
    pub(crate) const BLOCKING: Self = Self::Wait(WaitMode::Thread);
}

fn has_released(phase: Phase) -> bool {
    phase != Phase::Active
}

/// How far one call has come.
struct Progress {
    takes_claim: bool,
    has_waited: bool,
    is_queued: bool,
}

/// Reads the cell at `position` in the footprint for update, and finishes the caller's step.
pub(crate) async fn claim<D: Data, T>(
    front: &Versioned<D>,
    caller: &mut Workspace<Versioned<D>>,
    position: Position,
    claim: Claim,
    copy: impl FnOnce(&D::Content) -> T,
) -> Result<T, Error> {
    if caller.footprint.accesses.deferred(position).is_some() {
        let (cell, merge) = caller
            .footprint
            .merging(position, Arc::clone(&caller.record));
        let (reader, status) = (&mut caller.record, &mut caller.status);
        let staged =
            (claim_cell(front, reader, status, cell, claim, merge).await).and_then(|merged| {
                caller.footprint.accesses.note_merged(position);
                caller.footprint.stage_merged(position, merged)
            });
        caller.finish_step(front, staged)?;
    }
    let accesses = &mut caller.footprint.accesses;
    let outcome = if let Some(own) = accesses.staged(position) {
        Ok(copy(own))
    } else {
        let (reader, status) = (&mut caller.record, &mut caller.status);
        let outcome = claim_cell(front, reader, status, accesses.cell(position), claim, copy).await;
        outcome.inspect(|_| accesses.note_read(position))
    };
    caller.finish_step(front, outcome)
}

/// If the reader has left the graph by the time this returns, the value means nothing.
async fn claim_cell<D: Data, T>(
    front: &Versioned<D>,
    reader: &mut RecordHandle,
    status: &mut Status,
    cell: &Cell<D>,
    claim: Claim,
    copy: impl FnOnce(&D::Content) -> T,
) -> Result<T, Error> {
    let waiter = match claim {
        Claim::Wait(mode) => Some(front.core.waiter(mode)),
        Claim::Try => None,
    };
    if let Some(waiter) = waiter.filter(|_| !status.protections_ahead.is_empty()) {
        wait_for_earlier_writes(status, cell, waiter).await;
    }
    let would_block_a_task = claim == Claim::BLOCKING && reader.is_in_task();
    let mut progress = Progress {
        // A protected transaction's rivals are held back at their commits, so it need not wait.
        takes_claim: reader.is_protected() || would_block_a_task,
        has_waited: false,
        is_queued: false,
    };
    let mut deadline = None;
    loop {
        let (rival, lost_claims) = {
            // Those who waited for a claimant that it displaces. They are woken after the unlatching.
            let _woken;
            let mut chain = cell.chain.lock();
            follow_writer(front, reader, cell, &chain)?;
            progress.takes_claim |=
                deadline.is_none() && chain.claimant().is_some_and(|own| reader.is(own));
            let Some(rival) = find_rival(reader, status, &mut chain, claim, &mut progress) else {
                chain.forget_waiter(reader);
                let loser = chain
                    .claimant()
                    .filter(|txn| !reader.is(txn) && !has_released(txn.phase()));
                _woken = loser.map(|loser| loser.note_lost_claim());
                chain.register(reader, true);
                return Ok(copy(chain.newest()));
            };
            let lost_claims = rival.lost_claims();
            (rival, lost_claims)
        };
        status.waits += u64::from(deadline.is_none());
        let deadline = *deadline.get_or_insert_with(|| Deadline::after(front.claim_wait));
        let hint = reader.waiting_for(&rival);
        if waiter.is_some() && hint.wait_briefly(has_released) {
            progress.takes_claim = deadline.has_passed();
            continue;
        }
        progress.takes_claim = reader.await_claimant(&rival);
        if !progress.takes_claim {
            let waiter = waiter.ok_or_else(|| rival.as_obstacle(Deadline::Now))?;
            tracing::trace!(target: "sgt", txn = reader.id().0, holder = rival.id().0, "wait");
            let place = Place { reader, cell };
            let has_left = |phase| has_released(phase) || rival.lost_claims() != lost_claims;
            progress.takes_claim = !rival.wait(waiter, &[&**reader], deadline, has_left).await;
            mem::forget(place);
        }
        progress.has_waited = true;
        reader.set_awaiting(None);
        progress.takes_claim |= reader.is_evicted();
    }
}

/// A reader that has to precede the newest writer could never commit its update.
pub(super) fn follow_writer<D: Data>(
    front: &Versioned<D>,
    reader: &Arc<Record>,
    cell: &Cell<D>,
    chain: &Latched<'_, D::Content>,
) -> Result<(), Error> {
    let Some(writer) = chain.writer_to_follow(&front.core, reader) else {
        return Ok(());
    };
    let follow = || writer.precede(&front.core, reader, WriteRead, chain.key(&cell.name));
    // The cycle may run through a commit that is about to fail, so ask again between commits.
    follow().or_else(|_| {
        let _turn = front.ordering.lock();
        follow()
    })
}

/// The transaction to wait for, if any. The reader joins the queue if there is one, or has to be.
fn find_rival<T: Content>(
    reader: &Arc<Record>,
    status: &Status,
    chain: &mut Latched<'_, T>,
    claim: Claim,
    progress: &mut Progress,
) -> Option<Arc<Record>> {
    let may_queue = claim != Claim::Try && !progress.is_queued;
    let is_rival = |txn: &&Arc<Record>| !reader.is(txn) && !has_released(txn.phase());
    let claimant = chain.claimant().filter(is_rival);
    // An enclosing transaction cannot end before this one.
    let encloses = |claimant: &Arc<Record>| status.enclosing.iter().any(|outer| outer.is(claimant));
    if progress.takes_claim || (claim != Claim::Try && claimant.is_some_and(encloses)) {
        return None;
    }
    let ahead = chain.last_waiter().filter(|_| may_queue).filter(is_rival);
    let rival = Arc::clone(ahead.or(claimant)?);
    if may_queue && (progress.has_waited || ahead.is_some()) {
        chain.set_last_waiter(reader);
        progress.is_queued = true;
    }
    Some(rival)
}

/// A wait that is under way. It is dropped only if the call is cancelled. The transaction may go on
/// then, so whoever is queued behind it must not wait for its end.
struct Place<'c, D: Data> {
    reader: &'c Record,
    cell: &'c Cell<D>,
}

impl<D: Data> Drop for Place<'_, D> {
    fn drop(&mut self) {
        // First, so that whoever has found it in the queue has read the count from before.
        self.cell.chain.lock().forget_waiter(self.reader);
        self.reader.set_awaiting(None);
        drop(self.reader.note_lost_claim());
    }
}
