//! Snapshots of a serial order, for declared read-only transactions.
//!
//! A commit notes the current epoch as it leaves the graph, and opening a snapshot starts the next
//! epoch. A snapshot sees the commits that left before it opened, except those that a clock vertex
//! still stood for at that moment. No vertex of the graph precedes any commit that it sees, so
//! those commits are a prefix of a serial order (rule 2). The snapshot stands right after them, and
//! needs no edges.
//!
//! Writers only read the epoch, so they do not contend for it.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::ticks::{Stamp, Tick};
use crate::TxnId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::Latch;

/// The number of snapshots that had been opened by some moment. The numbers would last 580 years at
/// a billion snapshots a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// The epoch in which a core starts, before its first snapshot opens.
    pub(crate) const FIRST: Self = Self(0);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// When and how a commit left the graph, which decides the snapshots that see it.
#[derive(Clone, Copy)]
pub(crate) struct Departure {
    pub(crate) epoch: Epoch,
    /// The commit's stamp, or `NONE` if it left none. The stamp is looked up before the epoch is
    /// read. So if it is `NONE`, the commit's era had ended by that epoch, and every snapshot of
    /// that epoch or a later one sees the commit.
    pub(crate) stamp: Stamp,
}

/// What a declared read-only transaction reads once it has left the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Snapshot {
    pub(crate) epoch: Epoch,
    /// The tick of the first clock vertex when the snapshot opened, or `NEVER`. The snapshot does
    /// not see a commit that began after this tick, because the graph still had vertices that
    /// precede such a commit.
    hidden_from: Tick,
}

impl Snapshot {
    #[inline]
    pub(crate) fn sees(self, commit: Departure) -> bool {
        commit.epoch <= self.epoch && !self.hidden_from.precedes(commit.stamp.id())
    }
}

/// The current epoch, and the snapshots that are open.
pub(crate) struct Snapshots {
    published: CachePadded<Published>,
    open: CachePadded<Latch<Open>>,
}

#[derive(Default)]
struct Open {
    /// Every open snapshot, by its epoch.
    kept: BTreeMap<Epoch, Kept>,
    /// The `hidden_from` and the epoch of each open snapshot that opened while there was a clock
    /// vertex. A later snapshot never has an earlier tick, so the set is in order of epoch too.
    hiding: BTreeSet<(Tick, Epoch)>,
}

/// What the protocol keeps for one snapshot: its list of the old versions that the snapshot sees.
type Kept = Option<Box<dyn Any + Send>>;

const ONE_TYPE: &str = "one type a core";

/// `kept` as the protocol's own type, which is first made as its default if there is none.
#[inline]
fn typed<T: Default + Send + 'static>(kept: &mut Kept) -> &mut T {
    let kept = kept.get_or_insert_with(|| Box::new(T::default()));
    kept.downcast_mut().expect(ONE_TYPE)
}

/// What writers read without a latch. Both fields change only under the latch of [`Open`].
struct Published {
    epoch: AtomicU64,
    /// One more than the newest open snapshot's epoch, or 0 if none is open.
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

    /// Runs `change` under the snapshots' latch, so that no snapshot opens meanwhile.
    pub(super) fn exclusively<R>(&self, change: impl FnOnce() -> R) -> R {
        let _open = self.open.lock();
        change()
    }

    /// Opens a snapshot for the transaction `id`. `oldest_tick` reads the tick of the first clock
    /// vertex, and is called under the latch.
    ///
    /// Returns `None` if the transaction has an era. It must see every commit that returned before
    /// it began, and a snapshot would miss those that are still retained or stamped.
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
        // `past_newest` goes first. A writer that reads the new epoch then also sees that a
        // snapshot is open, and keeps the old versions for it.
        self.published.past_newest.store(epoch.next().0, Relaxed);
        self.published.epoch.store(epoch.next().0, Release);
        Some(Snapshot { epoch, hidden_from })
    }

    /// The first epoch whose snapshots see `commit`, whose stamp must be dead. That one number can
    /// then replace the [`Departure`].
    ///
    /// This is the commit's own epoch, unless an open snapshot was opened while the stamp was live.
    /// Then it is the epoch after the last such snapshot.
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

    /// Closes a snapshot. If anything was kept for it, calls `pass_on` with that, and with the
    /// epoch and the kept data of the next older open snapshot, which may need some of it.
    ///
    /// `pass_on` runs under the latch, so it must not unwind (rule 5).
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

    /// False if no open snapshot sees a version that was the newest during `span`. This takes no
    /// latch, and [`Self::keep`] gives the exact answer.
    #[inline]
    pub(crate) fn may_see(&self, span: &Range<Epoch>) -> bool {
        span.start < span.end && span.start.0 < self.published.past_newest.load(Relaxed)
    }

    /// Returns true if an open snapshot sees a version that was the newest during `span`. In that
    /// case it calls `file` on what is kept for the newest such snapshot.
    ///
    /// `file` runs under the latch, so it must not unwind (rule 5).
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
