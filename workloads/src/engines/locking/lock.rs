//! The lock on one key: who holds it, and who waits.

use std::sync::Arc;

use smallvec::SmallVec;

use super::key_table::Vacancy;
use super::waiter::{OwnerId, Waiter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Mode {
    #[default]
    Shared,
    Exclusive,
}

impl Mode {
    fn conflicts_with(self, other: Self) -> bool {
        self == Self::Exclusive || other == Self::Exclusive
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grant {
    /// The owner did not hold the key before.
    New,
    /// The owner already held the key, perhaps in a weaker mode.
    Again,
    Queued,
}

/// Waiters to wake once the table's latch is released.
pub(super) type Runnable = SmallVec<[Arc<Waiter>; 2]>;

#[derive(Default)]
pub(super) struct Lock {
    mode: Mode,
    holders: SmallVec<[OwnerId; 4]>,
    /// Boxed, so that a lock fits a cache line beside its key and its latch.
    queue: Option<Box<Queue>>,
}

/// First come, first served, but upgrades go to the front.
type Queue = SmallVec<[(Arc<Waiter>, Mode); 2]>;

impl Vacancy for Lock {
    fn is_vacant(&self) -> bool {
        self.holders.is_empty() && self.queue().is_empty()
    }
}

impl Lock {
    /// Grants the lock or queues the request. A queued request is made again when woken.
    #[inline]
    pub(super) fn request(&mut self, waiter: &Arc<Waiter>, mode: Mode) -> Grant {
        if self.is_vacant() {
            self.mode = mode;
            self.holders.push(waiter.id);
            return Grant::New;
        }
        self.request_in_use(waiter, mode)
    }

    fn request_in_use(&mut self, waiter: &Arc<Waiter>, mode: Mode) -> Grant {
        let holds = self.holders.contains(&waiter.id);
        if holds && (mode == Mode::Shared || self.mode == Mode::Exclusive) {
            return Grant::Again;
        }
        let place = self.place_of(waiter.id);
        let ahead = match place {
            _ if holds => 0,
            Some(place) => place,
            // A newcomer may take a free lock ahead of parked waiters, which avoids a convoy.
            None if self.holders.is_empty() && self.queue().iter().all(|(w, _)| w.is_parked()) => 0,
            None => self.queue().len(),
        };
        if self.conflicts(waiter.id, mode, ahead).next().is_some() {
            if place.is_none() {
                self.queue_mut().insert(ahead, (Arc::clone(waiter), mode));
            }
            return Grant::Queued;
        }
        if let Some(place) = place {
            self.queue_mut().remove(place);
        }
        self.mode = mode;
        if holds {
            return Grant::Again;
        }
        self.holders.push(waiter.id);
        Grant::New
    }

    /// Removes `owner` as holder and as waiter, and adds the waiters it blocked to `runnable`.
    #[inline]
    pub(super) fn leave(&mut self, owner: OwnerId, runnable: &mut Runnable) {
        if let Some(index) = self.holders.iter().position(|&holder| holder == owner) {
            self.holders.swap_remove(index);
        }
        if !self.queue().is_empty() {
            self.queue_mut().retain(|(waiter, _)| waiter.id != owner);
            let free =
                (0..self.queue().len()).take_while(|&p| self.conflicts_at(p).next().is_none());
            runnable.extend(free.map(|place| Arc::clone(&self.queue()[place].0)));
        }
    }

    /// The owners that `owner` waits for on this key.
    pub(super) fn blockers(&self, owner: OwnerId) -> impl Iterator<Item = OwnerId> {
        (self.place_of(owner).into_iter()).flat_map(|place| self.conflicts_at(place))
    }

    #[inline]
    fn queue(&self) -> &[(Arc<Waiter>, Mode)] {
        self.queue.as_ref().map_or(&[], |queue| queue)
    }

    fn queue_mut(&mut self) -> &mut Queue {
        self.queue.get_or_insert_default()
    }

    fn place_of(&self, owner: OwnerId) -> Option<usize> {
        self.queue()
            .iter()
            .position(|(waiter, _)| waiter.id == owner)
    }

    fn conflicts_at(&self, place: usize) -> impl Iterator<Item = OwnerId> {
        let (waiter, mode) = &self.queue()[place];
        self.conflicts(waiter.id, *mode, place)
    }

    /// The other holders, and the first `ahead` waiters, that conflict with a request.
    fn conflicts(&self, owner: OwnerId, mode: Mode, ahead: usize) -> impl Iterator<Item = OwnerId> {
        let holders = self.holders.iter().map(|&holder| (holder, self.mode));
        let waiters = self.queue()[..ahead].iter().map(|(w, mode)| (w.id, *mode));
        holders
            .chain(waiters)
            .filter(move |&(other, theirs)| other != owner && mode.conflicts_with(theirs))
            .map(|(other, _)| other)
    }
}
