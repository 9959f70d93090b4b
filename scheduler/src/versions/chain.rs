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

use crate::precedence::{Committed, Phase, Record, Snapshots, Stamp};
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
    /// Readers of the newest version.
    pub(super) readers: Readers,
    /// Who has said that it will write next.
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

/// What commit and release need of a chain. None of it runs the user's code.
pub(crate) trait Versions<Loose> {
    /// The newest writer, if it may be in the graph, and the newest version's readers.
    fn predecessors(&self) -> (Option<&Arc<Record>>, &Readers);

    /// Makes `staged` the newest version. It may leave a value to drop in its place.
    fn install(
        &mut self,
        staged: &mut Option<Loose>,
        writer: &Arc<Record>,
        place: Committed,
        snapshots: &Snapshots,
    );

    /// Forgets a transaction that has left, and drops the versions that this makes useless.
    fn release(&mut self, txn: &Record, keep: &mut Keep<'_>, garbage: &mut Vec<Loose>);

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
    fn predecessors(&self) -> (Option<&Arc<Record>>, &Readers) {
        (self.newest.origin.writer(), &self.readers)
    }

    #[inline]
    fn install(
        &mut self,
        staged: &mut Option<L>,
        writer: &Arc<Record>,
        place: Committed,
        snapshots: &Snapshots,
    ) {
        // They all precede the writer, and it has committed (rule 3).
        self.readers.clear();
        if let (Committed::Left(end), Origin::Settled(start), Some(value)) =
            (place, &self.newest.origin, staged.as_mut())
            && !snapshots.may_see(&(*start..end))
        {
            self.newest.origin = Origin::Settled(end);
            mem::swap(&mut self.newest.value, value.get_mut());
        } else if let Some(value) = staged.take() {
            let origin = Origin::Writer(Arc::clone(writer));
            let value = value.into_inner();
            let replaced = mem::replace(&mut self.newest, Version { origin, value });
            self.older.get_or_insert_default().push(replaced);
        }
    }

    #[inline]
    fn release(&mut self, txn: &Record, keep: &mut Keep<'_>, garbage: &mut Vec<L>) {
        self.readers.take(txn);
        self.claimant.take_if(|claimant| txn.is(claimant));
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
