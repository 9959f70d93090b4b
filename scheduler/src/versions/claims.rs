//! Waiting for a key's claim.
//!
//! Two read-modify-writes of one key are a cycle, and the wait saves that abort. Nothing else rests
//! on it, so after a deadlock or too long a wait the caller simply takes the claim.
//!
//! A free claim goes to whoever comes first, until a waiter has been passed over. That waiter starts
//! a queue, in which each waits for the one before it. The key names only the last.

use std::sync::Arc;

use super::{Cell, Data, Intent, Latched, Versioned};
use crate::EdgeKind::WriteRead;
use crate::Error;
use crate::precedence::{Phase, Record};
use crate::txn::Status;
use crate::wait::Deadline;

/// Waits for the key's claimant, and orders `reader` after the newest writer.
pub(super) fn await_claim<'c, D: Data>(
    front: &Versioned<D>,
    reader: &Arc<Record>,
    status: &mut Status,
    cell: &'c Cell<D>,
    mut chain: Latched<'c, D::Content>,
    intent: Intent,
) -> Result<Latched<'c, D::Content>, Error> {
    let released = |phase| phase != Phase::Active;
    let mut deadline = None;
    // A protected transaction's rivals are held back at their commits, so it need not wait.
    let mut takes_claim =
        reader.is_protected() || chain.claimant().is_some_and(|own| reader.is(own));
    let (mut has_waited, mut is_queued) = (false, false);
    loop {
        // A reader that has to precede this writer could never commit its update.
        if let Some(writer) = chain.writer() {
            let follow = || (front.core).follow(writer, reader, WriteRead, chain.key(&cell.name));
            // The cycle may run through a commit that is about to fail, so ask again between commits.
            follow().or_else(|_| {
                let _turn = front.ordering.lock();
                follow()
            })?;
        }
        let may_queue = intent == Intent::Update && !is_queued;
        let is_rival = |txn: &&Arc<Record>| !reader.is(txn) && !released(txn.phase());
        let claimant = chain.claimant().filter(is_rival);
        // An enclosing transaction cannot end before this one.
        takes_claim |= intent == Intent::Update
            && claimant
                .is_some_and(|claimant| status.enclosing.iter().any(|outer| outer.is(claimant)));
        let ahead = chain.last_waiter().filter(|_| may_queue).filter(is_rival);
        let Some(rival) = ahead.or(claimant).filter(|_| !takes_claim).cloned() else {
            chain.forget_waiter(reader);
            return Ok(chain);
        };
        if may_queue && (has_waited || ahead.is_some()) {
            chain.set_last_waiter(reader);
            is_queued = true;
        }
        drop(chain);
        status.waits += u64::from(deadline.is_none());
        let deadline = *deadline.get_or_insert_with(|| Deadline::after(front.claim_wait));
        let hint = reader.waiting_for(&rival);
        if intent == Intent::TryUpdate || !hint.wait_briefly(released) {
            let deadlocked = reader.await_claimant(&rival);
            if intent == Intent::TryUpdate && !deadlocked {
                return Err(rival.as_obstacle(Deadline::Now));
            }
            tracing::trace!(target: "sgt", txn = reader.id().0, holder = rival.id().0, "wait");
            takes_claim = deadlocked || !rival.wait(&[reader], deadline, released);
            has_waited = true;
            reader.set_awaiting(None);
            takes_claim |= reader.is_evicted();
        } else {
            takes_claim = deadline.has_passed();
        }
        chain = cell.chain.lock();
    }
}
