//! The latches of vertices that are being moved.
//!
//! Searches take them in no fixed order, so deadlock is prevented by wait-die: a call waits for a
//! younger one, and gives way to an older one. It keeps its age, so the oldest never gives way.
//! A call draws its age only when it first has to give way, and until then is younger than all.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use smallvec::SmallVec;

use super::direction::Direction;
use crate::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};
use crate::sync::{MODELLED, spin_loop, yield_now};
use crate::tuning::{LATCH_BUSY_WAIT, LATCH_SPINS};

/// A call's age: the lower, the older.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

impl Ticket {
    const NONE: Self = Self(u64::MAX >> 2);
}

/// Issues a graph's tickets. It orders no memory.
#[derive(Default)]
pub(crate) struct Tickets(std::sync::atomic::AtomicU64);

/// A latch's contents: a ticket above a bit for the direction and [`Holder::HELD`]. If nobody holds
/// it, they are the number of times that it has been released, above a clear bit.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Holder(u64);

impl Holder {
    const HELD: u64 = 1;

    fn new(ticket: Ticket, direction: Direction) -> Self {
        Self(ticket.0 << 2 | (direction as u64) << 1 | Self::HELD)
    }

    fn ticket(self) -> Ticket {
        Ticket(self.0 >> 2)
    }

    #[inline]
    fn moves(self, direction: Direction) -> bool {
        self.0 & 3 == (direction as u64) << 1 | Self::HELD
    }

    #[inline]
    fn stamp(self) -> Option<Stamp> {
        (self.0 & Self::HELD == 0).then_some(Stamp(self.0))
    }
}

/// A free latch's contents. They never recur, so a vertex with the same stamp twice has not moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp(u64);

impl Stamp {
    #[inline]
    fn next(self) -> Self {
        Self(self.0 + 2)
    }
}

pub(super) struct Latch(AtomicU64);

impl Latch {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// `None` while the latch is held.
    #[inline]
    pub(super) fn stamp(&self) -> Option<Stamp> {
        self.holder().stamp()
    }

    #[inline]
    fn holder(&self) -> Holder {
        Holder(self.0.load(Acquire))
    }

    #[inline]
    pub(super) fn is_held_for(&self, direction: Direction) -> bool {
        self.holder().moves(direction)
    }

    #[cold]
    fn wait_out(&self, holder: Holder) {
        for _ in 0..LATCH_SPINS {
            if self.holder() != holder {
                return;
            }
            spin_loop();
        }
        let began = Instant::now();
        while self.holder() == holder {
            if MODELLED || began.elapsed() < LATCH_BUSY_WAIT {
                yield_now();
            } else {
                std::thread::sleep(LATCH_BUSY_WAIT);
            }
        }
    }
}

/// The call has let go of its latches, and must search again.
pub(super) struct GaveWay;

/// The latches that one call holds.
pub(crate) struct Latches<'g> {
    tickets: &'g Tickets,
    ticket: Ticket,
    /// Each with the stamp that it had.
    held: SmallVec<[(&'g Latch, Stamp); 16]>,
}

impl<'g> Latches<'g> {
    #[inline]
    pub(crate) fn new(tickets: &'g Tickets) -> Self {
        Self {
            tickets,
            ticket: Ticket::NONE,
            held: SmallVec::new(),
        }
    }

    /// Latches a vertex that this call does not hold yet.
    #[inline]
    pub(super) fn take(&mut self, latch: &'g Latch, direction: Direction) -> ControlFlow<GaveWay> {
        let holder = Holder::new(self.ticket, direction);
        loop {
            let found = latch.holder();
            let Some(stamp) = found.stamp() else {
                self.wait_or_give_way(latch, found)?;
                continue;
            };
            if ((latch.0).compare_exchange(found.0, holder.0, SeqCst, Acquire)).is_ok() {
                self.held.push((latch, stamp));
                return Continue(());
            }
        }
    }

    /// Puts the latches taken so far before the reads that follow (rule 1).
    #[inline]
    pub(super) fn announce(&self) {
        fence(SeqCst);
    }

    /// Waits for whoever is moving the vertex in `direction`, if anyone is.
    pub(super) fn wait_for(&mut self, latch: &Latch, direction: Direction) -> ControlFlow<GaveWay> {
        match latch.holder() {
            holder if holder.moves(direction) => self.wait_or_give_way(latch, holder),
            _ => Continue(()),
        }
    }

    #[cold]
    fn wait_or_give_way(&mut self, latch: &Latch, holder: Holder) -> ControlFlow<GaveWay> {
        if self.ticket < holder.ticket() {
            latch.wait_out(holder);
            return Continue(());
        }
        self.release();
        if self.ticket == Ticket::NONE {
            self.ticket = Ticket(self.tickets.0.fetch_add(1, Relaxed) + 1);
        }
        latch.wait_out(holder);
        Break(GaveWay)
    }

    #[inline]
    pub(super) fn keep_first(&mut self, count: usize) {
        for (latch, stamp) in &self.held[count..] {
            latch.0.store(stamp.next().0, Release);
        }
        self.held.truncate(count);
    }

    #[inline]
    pub(crate) fn release(&mut self) {
        self.keep_first(0);
    }
}

impl Drop for Latches<'_> {
    #[inline]
    fn drop(&mut self) {
        // After a failed execution, a model checker's atomics must not be touched.
        if !(MODELLED && std::thread::panicking()) {
            self.release();
        }
    }
}
