//! Snapshots of the order of leaving.
//!
//! A transaction notes the current epoch as it leaves. Opening a snapshot ends the epoch,
//! so the snapshot sees exactly the transactions that left before it: a prefix of a serial order
//! (rule 2). Writers only read the epoch.

use std::any::Any;
use std::collections::BTreeMap;
use std::ops::Range;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::Latch;

/// An epoch. They last 580 years at a billion snapshots a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// Before every snapshot.
    pub(crate) const FIRST: Self = Self(0);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

pub(crate) struct Snapshots {
    published: CachePadded<Published>,
    open: CachePadded<Latch<BTreeMap<Epoch, Kept>>>,
}

/// Whatever the front end keeps for a snapshot.
type Kept = Option<Box<dyn Any + Send>>;

const ONE_TYPE: &str = "one type a core";

#[inline]
fn typed<T: Default + Send + 'static>(kept: &mut Kept) -> &mut T {
    let kept = kept.get_or_insert_with(|| Box::new(T::default()));
    kept.downcast_mut().expect(ONE_TYPE)
}

/// Written under `open`'s latch.
struct Published {
    epoch: AtomicU64,
    /// One more than the newest open snapshot's epoch, or 0.
    past_newest: AtomicU64,
}

impl Snapshots {
    pub(super) fn new() -> Self {
        Self {
            published: CachePadded::new(Published {
                epoch: AtomicU64::new(0),
                past_newest: AtomicU64::new(0),
            }),
            open: CachePadded::default(),
        }
    }

    #[inline]
    pub(super) fn now(&self) -> Epoch {
        Epoch(self.published.epoch.load(Acquire))
    }

    pub(super) fn open(&self) -> Epoch {
        let mut open = self.open.lock();
        let epoch = self.now();
        open.insert(epoch, None);
        // In this order, so that a writer that leaves after the snapshot knows to keep versions.
        self.published.past_newest.store(epoch.next().0, Relaxed);
        self.published.epoch.store(epoch.next().0, Release);
        epoch
    }

    /// Closes a snapshot. `pass_on` gets what was kept for it, and the next older snapshot with
    /// what is kept for that. It runs under the latch, so it must not unwind.
    pub(crate) fn close<T: Default + Send + 'static, R: Default>(
        &self,
        epoch: Epoch,
        pass_on: impl FnOnce(T, Option<(Epoch, &mut T)>) -> R,
    ) -> R {
        let mut open = self.open.lock();
        let kept = open.remove(&epoch).flatten();
        let past_newest = open
            .last_key_value()
            .map_or(0, |(newest, _)| newest.next().0);
        self.published.past_newest.store(past_newest, Relaxed);
        kept.map_or_else(R::default, |kept| {
            let older = open.range_mut(..epoch).next_back();
            let older = older.map(|(&epoch, kept)| (epoch, typed(kept)));
            pass_on(*kept.downcast().expect(ONE_TYPE), older)
        })
    }

    /// Whether an open snapshot might see a version that was the newest during `span`.
    #[inline]
    pub(crate) fn may_see(&self, span: &Range<Epoch>) -> bool {
        span.start < span.end && span.start.0 < self.published.past_newest.load(Relaxed)
    }

    /// Whether one does. If so, calls `file` on what is kept for the newest that does.
    /// It runs under the latch, so it must not unwind.
    #[inline]
    pub(crate) fn keep<T: Default + Send + 'static>(
        &self,
        span: Range<Epoch>,
        file: impl FnOnce(&mut T),
    ) -> bool {
        if !self.may_see(&span) {
            return false;
        }
        let mut open = self.open.lock();
        let kept = match open.last_entry() {
            Some(newest) if span.contains(newest.key()) => Some(newest.into_mut()),
            _ => open.range_mut(span).next_back().map(|(_, kept)| kept),
        };
        kept.map(typed).map(file).is_some()
    }
}
