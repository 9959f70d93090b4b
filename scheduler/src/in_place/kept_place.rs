//! The place of transactions that were refused a key, and are not parked.
//!
//! If the holder is a cycle's victim, its retry may take the key again before a waiter's next call,
//! and meet the same cycle, for ever. Once a waiter has seen that happen repeatedly, the free key is kept for the
//! waiters' next call. They may never make it, and whoever is refused gets no notice, so the place
//! lapses after a few refusals.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::Error;
use crate::TxnId;
use crate::precedence::Record;
use crate::tuning::{MOST_REFUSALS, VICTIMS_BEFORE_KEEPING};

#[derive(Default)]
pub(super) struct KeptPlace {
    waiters: BTreeMap<TxnId, Refused>,
    /// The waiter that the free key is kept for, and how many more writes that refuses.
    kept_for: Option<(TxnId, u8)>,
}

struct Refused {
    txn: Arc<Record>,
    /// The holder that it was last refused for.
    holder: TxnId,
    /// How many of those holders have failed on a cycle through it.
    victims: u32,
}

impl KeptPlace {
    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Notes that `txn` was refused because of `holder`, and says whether it is a new waiter.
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

    /// The waiter for which the free key is kept from `writer`. Each answer is one refusal.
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
