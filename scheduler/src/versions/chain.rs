//! One key's versions, and when each is dropped.
//!
//! Each writer has an edge to the next, so they leave the graph in order, and a chain reads:
//!
//! ```text
//! kept for snapshots … | base | writers still in the graph …
//! ```
//!
//! The base is the newest version whose writer has left. No transaction in the graph can need an
//! older one, because it would have to precede that writer.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::precedence::{Committed, Identity, Phase, Record, Snapshots, Stamp};
use crate::readers::Readers;

pub(super) enum Origin {
    /// Its writer left the graph at this stamp.
    Settled(Stamp),
    /// Its writer has committed, and was in the graph when last looked at.
    Writer(Arc<Record>),
}

impl Origin {
    #[inline]
    pub(super) fn writer(&self) -> Option<&Arc<Record>> {
        match self {
            Self::Settled(_) => None,
            Self::Writer(writer) => Some(writer),
        }
    }

    /// When the writer left, if it has.
    #[inline]
    fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Settled(stamp) => Some(*stamp),
            Self::Writer(writer) => writer.departure(),
        }
    }
}

pub(super) struct Version<T> {
    pub(super) origin: Origin,
    pub(super) value: T,
}

pub(crate) struct Chain<T> {
    /// Readers of the newest version, apart from the claimant.
    pub(super) readers: Readers,
    /// The reader that has said it will write next.
    pub(super) claimant: Option<Arc<Record>>,
    pub(super) newest: Version<T>,
    /// Oldest first, and never empty.
    older: Option<Box<SmallVec<[Version<T>; 1]>>>,
}

/// Says whether some snapshot sees a version that was the newest during a span, and if so arranges
/// to [`reconsider`](Versions::reconsider) it later.
pub(super) type Keep<'k> = dyn FnMut(Range<Stamp>) -> bool + 'k;

/// A `T` outside its chain.
pub(crate) trait Holds<T> {
    fn hold(value: T) -> Self;
    fn get_mut(&mut self) -> &mut T;
    fn into_inner(self) -> T;
    /// Whether the value means the same as having no version at all.
    fn is_absent(value: &T) -> bool;
}

pub(crate) struct Predecessors<'c> {
    pub(super) writer: Option<&'c Arc<Record>>,
    claimant: Option<&'c Arc<Record>>,
    readers: &'c Readers,
}

impl<'c> Predecessors<'c> {
    pub(super) fn readers(
        &self,
        txn: &'c Record,
    ) -> impl Iterator<Item = &'c Arc<Record>> + use<'c> {
        self.readers.others(txn).chain(self.claimant)
    }

    #[cold]
    pub(super) fn open_reader(&self, txn: &'c Record) -> Option<&'c Arc<Record>> {
        self.readers(txn).find(|reader| reader.phase().is_open())
    }
}

/// What commit and release need of a chain. None of it runs the user's code.
pub(crate) trait Versions<Loose> {
    /// Those whom a write by `txn` must follow, unless there are plainly none.
    fn predecessors(&self, txn: &Record) -> Option<Predecessors<'_>>;

    /// Makes `staged` the newest version. It may leave a value to drop in its place. Says whether
    /// the cell is present and keeps no trace of the writer, so that it needs no release.
    fn install(
        &mut self,
        staged: &mut Option<Loose>,
        writer: &mut Identity,
        place: Committed,
        snapshots: &Snapshots,
    ) -> bool;

    /// Forgets a transaction that has left, and drops the versions that this makes useless.
    fn release(&mut self, txn: &mut Identity, keep: &mut Keep<'_>, garbage: &mut Vec<Loose>);

    /// Drops the version stamped `written`, which a snapshot had kept, unless another sees it.
    fn reconsider(&mut self, written: Stamp, keep: &mut Keep<'_>) -> Option<Loose>;
}

impl<T> Chain<T> {
    pub(crate) fn new(value: T) -> Self {
        let origin = Origin::Settled(Stamp::default());
        Self {
            readers: Readers::default(),
            claimant: None,
            newest: Version { origin, value },
            older: None,
        }
    }

    #[inline]
    pub(crate) fn newest(&self) -> &T {
        &self.newest.value
    }

    /// Whether it has one version, whose writer has left.
    #[inline]
    pub(crate) fn is_settled(&self) -> bool {
        self.older.is_none() && self.newest.origin.writer().is_none()
    }

    pub(super) fn older(&self) -> &[Version<T>] {
        self.older.as_deref().map_or(&[], |older| older)
    }

    /// Counts from the oldest. The newest is at `older().len()`.
    pub(super) fn version(&self, index: usize) -> &Version<T> {
        self.older().get(index).unwrap_or(&self.newest)
    }

    /// The base's index, in a chain whose newest version is not settled.
    pub(super) fn base(&self) -> usize {
        (self.older()).partition_point(|version| version.origin.writer().is_none()) - 1
    }

    /// The value in a snapshot. `None` if the key was absent then.
    #[inline]
    pub(crate) fn as_of(&self, snapshot: Stamp) -> Option<&T> {
        let visible =
            |version: &Version<T>| version.origin.stamp().is_some_and(|at| at <= snapshot);
        if visible(&self.newest) {
            return Some(&self.newest.value);
        }
        let older = self.older();
        older[..older.partition_point(visible)]
            .last()
            .map(|version| &version.value)
    }

    #[inline]
    fn forget_reader(&mut self, txn: &mut Identity) {
        if !txn.take_back(&mut self.claimant) {
            self.readers.remove(txn);
        }
    }

    /// They all precede the new writer, and it has committed (rule 3).
    #[cold]
    fn forget_all_readers(&mut self) {
        self.readers.clear();
        self.claimant = None;
    }

    #[inline(never)]
    fn push(&mut self, version: Version<T>) {
        let replaced = mem::replace(&mut self.newest, version);
        self.older.get_or_insert_default().push(replaced);
    }

    /// Registers a reader of the newest version.
    #[inline]
    pub(super) fn register(&mut self, reader: &mut Identity) {
        if !reader.is_in(&self.claimant) {
            self.readers.insert(reader);
        }
    }

    /// Registers a reader as the claimant. One that loses the claim is still a reader.
    #[inline]
    pub(super) fn claim(&mut self, reader: &mut Identity) {
        self.forget_reader(reader);
        if let Some(loser) = self.claimant.replace(reader.lend())
            && loser.phase().is_in_graph()
        {
            self.readers.join_others(loser);
        }
    }

    /// Moves the base past every writer that has left.
    #[cold]
    fn settle<L: Holds<T>>(&mut self, keep: &mut Keep<'_>, garbage: &mut Vec<L>) {
        let old_base = self.base();
        let Some(older) = &mut self.older else { return };
        let (mut base, mut kept) = (old_base, old_base);
        while base < older.len() {
            let next = older.get_mut(base + 1).unwrap_or(&mut self.newest);
            let has_left = next
                .origin
                .writer()
                .is_some_and(|writer| writer.phase() == Phase::Left);
            let Some(end) = has_left.then(|| next.origin.stamp()).flatten() else {
                break;
            };
            next.origin = Origin::Settled(end);
            // Otherwise a forgotten snapshot would keep a trace of every key inserted after it.
            let implied = kept == 0 && L::is_absent(&older[base].value);
            if !implied
                && older[base]
                    .origin
                    .stamp()
                    .is_some_and(|start| keep(start..end))
            {
                older.swap(kept, base);
                kept += 1;
            }
            base += 1;
        }
        garbage.extend(
            older
                .drain(kept..base)
                .map(|version| L::hold(version.value)),
        );
        if kept < base && older.len() < older.capacity() / 4 {
            older.shrink_to_fit();
        }
        self.older.take_if(|older| older.is_empty());
    }
}

impl<T, L: Holds<T>> Versions<L> for Chain<T> {
    #[inline]
    fn predecessors(&self, txn: &Record) -> Option<Predecessors<'_>> {
        let writer = self.newest.origin.writer();
        let claimant = self.claimant.as_ref().filter(|claimant| !txn.is(claimant));
        let readers = &self.readers;
        (writer.is_some() || claimant.is_some() || readers.has_others(txn)).then_some(
            Predecessors {
                writer,
                claimant,
                readers,
            },
        )
    }

    #[inline]
    fn install(
        &mut self,
        staged: &mut Option<L>,
        writer: &mut Identity,
        place: Committed,
        snapshots: &Snapshots,
    ) -> bool {
        self.forget_reader(writer);
        if self.claimant.is_some() || !self.readers.is_empty() {
            self.forget_all_readers();
        }
        if let (Committed::Left(end), Origin::Settled(start), Some(value)) =
            (place, &self.newest.origin, staged.as_mut())
            && !snapshots.may_see(&(*start..end))
        {
            self.newest.origin = Origin::Settled(end);
            mem::swap(&mut self.newest.value, value.get_mut());
            return !L::is_absent(&self.newest.value);
        }
        if let Some(value) = staged.take() {
            let origin = Origin::Writer(writer.lend());
            let value = value.into_inner();
            self.push(Version { origin, value });
        }
        false
    }

    #[inline]
    fn release(&mut self, txn: &mut Identity, keep: &mut Keep<'_>, garbage: &mut Vec<L>) {
        self.forget_reader(txn);
        if self.newest.origin.writer().is_some() {
            self.settle(keep, garbage);
        }
    }

    fn reconsider(&mut self, written: Stamp, keep: &mut Keep<'_>) -> Option<L> {
        let is_it =
            |version: &Version<T>| matches!(version.origin, Origin::Settled(at) if at == written);
        let index = self.older().iter().position(is_it)?;
        let end = self.version(index + 1).origin.stamp()?;
        if keep(written..end) {
            return None;
        }
        let dropped = self.older.as_mut()?.remove(index);
        self.older.take_if(|older| older.is_empty());
        Some(L::hold(dropped.value))
    }
}
