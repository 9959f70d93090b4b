//! The sleepers that have read the same keys and ranges, and found the same rows there.
//!
//! A thousand workers that wait for a job have all found one range empty. If a job woke them all,
//! all but one would find it empty again. So only the first in the line sleeps on a tripwire. When
//! that trips, it *calls* itself to run, and the next becomes the first.
//!
//! The new first waits for those that were called, and then reads the keys and ranges again. If it
//! finds the rows that the line has seen and no others, every sleeper would read what it read
//! before, so none has to run. Otherwise it calls twice as many as were called last. So `n`
//! sleepers that all have to run do so in `log n` rounds, and `n` jobs wake fewer than `2n`.
//!
//! Values cannot be compared, so once one of the line's rows has been written, it never counts as
//! the same again. The whole line is then called at once.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::read_set::ReadSet;
use super::tripwire::Tripwire;
use crate::Error;
use crate::mvcc::Mvcc;
use crate::retry::Engine;
use crate::wait::{Deadline, Event, Latch, LatchGuard, Sleep, Wakeups};

pub(super) struct Line {
    pub(super) reads: ReadSet,
    pub(super) hash: u64,
    /// How many rows the sleepers found.
    pub(super) rows: usize,
    /// Trips once one of those rows is written. Until then, finding as many rows again means
    /// finding the same ones.
    pub(super) of_rows: Tripwire,
    state: Latch<State>,
}

/// A sleeper's place in the order of arrival.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

#[derive(Default)]
struct State {
    /// Each event is notified when its sleeper is called, or may have something to do as the first.
    waiting: BTreeMap<Ticket, Arc<Event>>,
    next_ticket: Ticket,
    /// How many have been called, and have neither finished nor gone to sleep again.
    running: usize,
    /// How many were called last, or 0 if somebody has since found the rows as they were.
    last_called: usize,
    /// True once the last has left, so that the line is being taken off the list.
    is_closed: bool,
}

/// One sleeper in a line, from its arrival until its next attempt has ended.
pub(super) struct Member {
    pub(super) line: Arc<Line>,
    ticket: Ticket,
    event: Arc<Event>,
}

impl Line {
    pub(super) fn new(reads: ReadSet, hash: u64, (of_rows, rows): (Tripwire, usize)) -> Arc<Self> {
        Arc::new(Self {
            reads,
            hash,
            rows,
            of_rows,
            state: Latch::default(),
        })
    }

    /// Joins the end of the line, unless it is closed.
    pub(super) fn join(self: &Arc<Self>) -> Option<Member> {
        let mut state = Some(self.state.lock()).filter(|state| !state.is_closed)?;
        let (line, ticket, event) = (Arc::clone(self), state.next_ticket, Arc::default());
        state.next_ticket.0 += 1;
        state.waiting.insert(ticket, Arc::clone(&event));
        state.last_called = 0;
        Some(Member {
            line,
            ticket,
            event,
        })
    }

    /// Calls the next round of sleepers, from the first.
    fn call_round(&self) {
        let mut state = self.state.lock();
        state.last_called = match self.of_rows.is_tripped() {
            true => state.waiting.len(),
            false => (2 * state.last_called).clamp(1, state.waiting.len().max(1)),
        };
        let mut woken = Wakeups::default();
        for _ in 0..state.last_called {
            if let Some((_, event)) = state.waiting.pop_first() {
                state.running += 1;
                woken.append(event.notify());
            }
        }
        wake_first(state, woken);
    }
}

/// Unlatches, and then wakes the first in the line as well as the `others`.
fn wake_first(state: LatchGuard<'_, State>, mut others: Wakeups) {
    if let Some(first) = state.waiting.values().next() {
        others.append(first.notify());
    }
    drop((state, others));
}

impl Member {
    /// True if this member has been called. One that has not must leave as soon as it stops
    /// waiting, because those behind it rely on it to watch for them.
    pub(super) fn is_called(&self) -> bool {
        !self.line.state.lock().waiting.contains_key(&self.ticket)
    }

    /// Sleeps until this member is called, or the deadline comes.
    pub(super) async fn wait(&self, engine: &Engine<Mvcc>, sleep: Sleep<'_>) -> Result<(), Error> {
        let line = &*self.line;
        let first = || line.state.lock().waiting.keys().next().copied();
        let has_none_ahead = || first().is_none_or(|first| first >= self.ticket);
        if !sleep.until(&self.event, has_none_ahead).await? || first() != Some(self.ticket) {
            return Ok(());
        }
        // One that was called may be slow, or may be waiting for this sleeper.
        let patience = Sleep {
            deadline: sleep
                .deadline
                .min(Deadline::after(engine.protocol().claim_wait)),
            ..sleep
        };
        let is_quiet = || line.state.lock().running == 0;
        patience.until(&self.event, is_quiet).await?;
        while let Some((wire, rows)) = Tripwire::over(engine, &line.reads)
            && rows == line.rows
            && !line.of_rows.is_tripped()
        {
            line.state.lock().last_called = 0;
            if !wire.wait(sleep).await? {
                return Ok(());
            }
        }
        line.call_round();
        Ok(())
    }

    /// Leaves the line, and returns whether that has closed it.
    pub(super) fn leave(&self) -> bool {
        let mut state = self.line.state.lock();
        let was_first = state.waiting.keys().next() == Some(&self.ticket);
        let was_called = state.waiting.remove(&self.ticket).is_none();
        state.running -= usize::from(was_called);
        state.is_closed = state.running == 0 && state.waiting.is_empty();
        let is_closed = state.is_closed;
        if was_first || (was_called && state.running == 0) {
            wake_first(state, Wakeups::default());
        }
        is_closed
    }
}
