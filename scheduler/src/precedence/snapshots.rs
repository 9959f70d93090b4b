//! Snapshots of a serial order.
//!
//! A transaction notes the current epoch as it leaves, and opening a snapshot ends the epoch. The snapshot sees the
//! transactions that left before it, apart from those that a clock vertex still stood for. No vertex of the graph
//! precedes any of them, so they are a prefix of a serial order (rule 2). Writers only read the epoch.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::ticks::{Stamp, Tick};
use crate::TxnId;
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

/// How a commit left the graph.
#[derive(Clone, Copy)]
pub(crate) struct Departure {
    pub(crate) epoch: Epoch,
    /// The stamp is looked up before the epoch is read. So if it is `NONE`, every snapshot of that epoch or a later one sees
    /// the commit.
    pub(crate) stamp: Stamp,
}

/// What a declared read-only transaction reads once it has left the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Snapshot {
    pub(crate) epoch: Epoch,
    /// The first clock vertex as it opened. It sees nothing that began after this.
    hidden_from: Tick,
}

impl Snapshot {
    #[inline]
    pub(crate) fn sees(self, commit: Departure) -> bool {
        commit.epoch <= self.epoch && !self.hidden_from.precedes(commit.stamp.id())
    }
}

pub(crate) struct Snapshots {
    published: CachePadded<Published>,
    open: CachePadded<Latch<Open>>,
}

#[derive(Default)]
struct Open {
    kept: BTreeMap<Epoch, Kept>,
    /// Those that opened beside a clock vertex. The two parts rise together.
    hiding: BTreeSet<(Tick, Epoch)>,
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

    /// Runs `change` while no snapshot opens.
    pub(super) fn exclusively<R>(&self, change: impl FnOnce() -> R) -> R {
        let _open = self.open.lock();
        change()
    }

    /// Opens one for the transaction `id`, unless that has an era: it must see all that committed before it began.
    pub(super) fn open(&self, id: TxnId, oldest_tick: impl FnOnce() -> Tick) -> Option<Snapshot> {
        let mut open = self.open.lock();
        let (epoch, hidden_from) = (self.now(), oldest_tick());
        if hidden_from.precedes(id) {
            return None;
        }
        open.kept.insert(epoch, None);
        if hidden_from != Tick::NEVER {
            open.hiding.insert((hidden_from, epoch));
        }
        // In this order, so that a writer that leaves after the snapshot knows to keep versions.
        self.published.past_newest.store(epoch.next().0, Relaxed);
        self.published.epoch.store(epoch.next().0, Release);
        Some(Snapshot { epoch, hidden_from })
    }

    /// An epoch that tells by itself which snapshots see a `commit` whose stamp has died.
    pub(crate) fn epoch_of(&self, commit: Departure) -> Epoch {
        if commit.stamp == Stamp::NONE || !self.may_see(&(commit.epoch..Epoch(u64::MAX))) {
            return commit.epoch;
        }
        let open = self.open.lock();
        let last_to_miss_it = (open
            .hiding
            .range(..=(Tick(commit.stamp.id().0), Epoch(u64::MAX))))
        .next_back();
        last_to_miss_it.map_or(commit.epoch, |(_, epoch)| commit.epoch.max(epoch.next()))
    }

    /// Closes a snapshot. `pass_on` gets what was kept for it, and the next older snapshot with
    /// what is kept for that. It runs under the latch, so it must not unwind.
    pub(crate) fn close<T: Default + Send + 'static, R: Default>(
        &self,
        Snapshot { epoch, hidden_from }: Snapshot,
        pass_on: impl FnOnce(T, Option<(Epoch, &mut T)>) -> R,
    ) -> R {
        let Open { kept: open, hiding } = &mut *self.open.lock();
        hiding.remove(&(hidden_from, epoch));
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
        let open = &mut self.open.lock().kept;
        let kept = match open.last_entry() {
            Some(newest) if span.contains(newest.key()) => Some(newest.into_mut()),
            _ => open.range_mut(span).next_back().map(|(_, kept)| kept),
        };
        kept.map(typed).map(file).is_some()
    }
}
