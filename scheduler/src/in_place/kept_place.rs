//! Keeping a free key for a transaction whose call gave up on it, as a `try_` call does.
//!
//! Such a *waiter* is in no queue between its calls. Suppose that the key's holder fails on a cycle
//! through the waiter. The holder's retry may take the key again before the waiter's next call, and
//! fail on the same cycle, for ever. So once that has happened [`VICTIMS_BEFORE_KEEPING`] times,
//! the free key is kept for the waiters, and other writes are refused.
//!
//! The waiters may never call again, and a refused writer is not told when to come back. So the
//! place lapses after [`MOST_REFUSALS`] refusals.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::Error;
use crate::TxnId;
use crate::precedence::Record;
use crate::tuning::{MOST_REFUSALS, VICTIMS_BEFORE_KEEPING};

#[derive(Default)]
pub(super) struct KeptPlace {
    waiters: BTreeMap<TxnId, Refused>,
    /// The waiter that the free key is kept for, and how many more writes may be refused for it.
    kept_for: Option<(TxnId, u8)>,
}

/// A waiter.
struct Refused {
    txn: Arc<Record>,
    /// The key's holder when the waiter was last refused.
    holder: TxnId,
    /// How many holders have refused the waiter and then failed on a cycle through it.
    victims: u32,
}

impl KeptPlace {
    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Notes that `txn` was refused because of `holder`. Returns true if it was not a waiter yet.
    pub(super) fn join(&mut self, txn: &Arc<Record>, holder: TxnId) -> bool {
        let before = self.waiters.len();
        let new = || Refused {
            txn: Arc::clone(txn),
            holder,
            victims: 0,
        };
        self.waiters.entry(txn.id()).or_insert_with(new).holder = holder;
        self.waiters.len() > before
    }

    pub(super) fn leave(&mut self, txn: &Record) {
        self.waiters.remove(&txn.id());
    }

    /// Called when `holder` has let go of the key. If it failed on a cycle, each waiter on that
    /// cycle that it had refused counts one more victim, which may get the key kept for that
    /// waiter.
    pub(super) fn note_release(&mut self, holder: &Record) {
        self.kept_for = None;
        let Some(Error::Conflict(cycle)) = holder.failure() else {
            return;
        };
        for member in cycle.edges().iter().map(|edge| edge.from().id()) {
            if let Some(waiter) = self.waiters.get_mut(&member)
                && waiter.holder == holder.id()
            {
                waiter.victims = waiter.victims.saturating_add(1);
                if waiter.victims >= VICTIMS_BEFORE_KEEPING {
                    self.kept_for.get_or_insert((member, MOST_REFUSALS));
                }
            }
        }
    }

    /// If the free key is being kept from `writer`, uses up one refusal and returns the waiter that
    /// it is kept for. A writer that is itself a waiter is never refused.
    pub(super) fn refuse(&mut self, writer: &Record) -> Option<Arc<Record>> {
        let (id, refusals_left) = self.kept_for.as_mut()?;
        if self.waiters.contains_key(&writer.id()) {
            return None;
        }
        *refusals_left = refusals_left.checked_sub(1)?;
        let waiter = &self.waiters.get(id)?.txn;
        waiter.phase().is_open().then(|| Arc::clone(waiter))
    }
}
