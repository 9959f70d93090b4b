//! The calls that are waiting for one key, in order of arrival.
//!
//! A transaction that holds others up moves up, or else their key would lie idle for the length
//! of this queue. At most one is put before each waiter, so that no more than doubles a wait.
//!
//! Each waits only for the nearest conflicting call ahead of it, so the end of a write wakes few.
//! A queued call counts as a load with its [`token`]: that is how the next one waits for it, and how
//! it is known to be over.

use std::collections::BTreeMap;
use std::iter;
use std::sync::Arc;

use super::entry::Mode;
use crate::precedence::{LoadToken, Record};

/// Negative at the front, even in order of arrival, and odd between those.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(i64);

#[derive(Default)]
pub(super) struct KeyQueue {
    /// For each [`Mode`].
    calls: [BTreeMap<Ticket, Arc<Record>>; 2],
    issued: i64,
    /// The last waiter that has had a call put before it.
    passed: Ticket,
}

/// The token of an access to the key with this hash.
#[inline]
pub(super) fn token(hash: u64, mode: Mode) -> LoadToken {
    match mode {
        Mode::Read => LoadToken::new(hash),
        Mode::Write => LoadToken::new(!hash),
    }
}

impl KeyQueue {
    pub(super) fn is_empty(&self) -> bool {
        self.calls.iter().all(BTreeMap::is_empty)
    }

    pub(super) fn join(&mut self, txn: &Arc<Record>, mode: Mode, at_front: bool) -> Ticket {
        self.issued += 2;
        let ticket = Ticket(if at_front { -self.issued } else { self.issued });
        self.calls[mode as usize].insert(ticket, Arc::clone(txn));
        ticket
    }

    /// Moves a call to just before the first conflicting waiter that has had nobody put before it, if
    /// that is ahead and `can_precede` accepts those that it would pass.
    pub(super) fn move_up(
        &mut self,
        mode: Mode,
        ticket: &mut Ticket,
        mut can_precede: impl FnMut(&Arc<Record>, Mode) -> bool,
    ) {
        let next = |after: Ticket| {
            let first_of = |&theirs: &Mode| {
                let (ticket, txn) = self.calls[theirs as usize]
                    .range(Ticket(after.0 + 1)..)
                    .next()?;
                Some((*ticket, txn, theirs))
            };
            let first = mode
                .conflicts()
                .iter()
                .filter_map(first_of)
                .min_by_key(|call| call.0);
            first.filter(|call| call.0 < *ticket)
        };
        let Some(first) = next(self.passed) else {
            return;
        };
        for (_, waiter, theirs) in iter::successors(Some(first), |call| next(call.0)) {
            if !can_precede(waiter, theirs) {
                return;
            }
            // The rest of the queue follows this one.
            if theirs == Mode::Write {
                break;
            }
        }
        let (waiter, calls) = (first.0, &mut self.calls[mode as usize]);
        if let Some(txn) = calls.remove(ticket) {
            (self.passed, *ticket) = (waiter, Ticket(waiter.0 - 1));
            calls.insert(*ticket, txn);
        }
    }

    pub(super) fn leave(&mut self, txn: &Record, mode: Mode, ticket: Ticket) {
        let calls = &mut self.calls[mode as usize];
        if calls.get(&ticket).is_some_and(|queued| txn.is(queued)) {
            calls.remove(&ticket);
        }
    }

    pub(super) fn forget(&mut self, txn: &Record) {
        (self.calls.iter_mut()).for_each(|calls| calls.retain(|_, queued| !txn.is(queued)));
    }

    /// The nearest call that conflicts with `mode`, is ahead of `ticket` or else of a newcomer, and
    /// is accepted by `can_follow`.
    pub(super) fn ahead_of(
        &self,
        ticket: Option<Ticket>,
        mode: Mode,
        hash: u64,
        mut can_follow: impl FnMut(&Arc<Record>, Mode) -> bool,
    ) -> Option<(Arc<Record>, LoadToken)> {
        let mut end = ticket.unwrap_or(Ticket(i64::MAX));
        loop {
            let (&found, txn, theirs) = (mode.conflicts().iter())
                .filter_map(|&theirs| {
                    let (ticket, txn) = self.calls[theirs as usize].range(..end).next_back()?;
                    Some((ticket, txn, theirs))
                })
                .max_by_key(|call| call.0)?;
            let token = token(hash, theirs);
            if txn.is_loading(token) && can_follow(txn, theirs) {
                return Some((Arc::clone(txn), token));
            }
            end = found;
        }
    }
}
