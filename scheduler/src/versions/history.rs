//! The full state of a key: its old versions, and when each is dropped.
//!
//! Each writer has an edge to the next, so they leave the graph in order, and the versions read:
//!
//! ```text
//! kept for snapshots … | base | writers still in the graph …
//! ```
//!
//! The base is the newest version whose writer has left. No transaction in the graph can need an
//! older one, because it would have to precede that writer.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Content;
use super::Readers;
use crate::precedence::{Phase, Record, RecordHandle, Stamp};

pub(super) enum Origin {
    /// Its writer left the graph at this stamp, and it is the base or older.
    Settled(Stamp),
    /// Its writer left the graph at this stamp, as it committed.
    Left(Stamp),
    /// Its writer has committed, and was in the graph when last looked at.
    Writer(Arc<Record>),
}

impl Origin {
    pub(super) fn writer(&self) -> Option<&Arc<Record>> {
        match self {
            Self::Settled(_) | Self::Left(_) => None,
            Self::Writer(writer) => Some(writer),
        }
    }

    #[inline]
    pub(super) fn settled_at(&self) -> Option<Stamp> {
        match self {
            Self::Settled(stamp) => Some(*stamp),
            Self::Left(_) | Self::Writer(_) => None,
        }
    }

    #[inline]
    fn is_settled(&self) -> bool {
        self.settled_at().is_some()
    }

    /// When the writer left, if it has.
    fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Settled(stamp) | Self::Left(stamp) => Some(*stamp),
            Self::Writer(writer) => writer.departure(),
        }
    }
}

pub(super) struct Version<T> {
    pub(super) origin: Origin,
    pub(super) value: T,
}

/// The open snapshots, as a history sees them. A version is named by the span during which it was the newest.
pub(super) trait VersionKeeper {
    /// Says whether some snapshot sees it, and if so arranges to
    /// [`reconsider`](History::reconsider) it later.
    fn keep(&self, span: Range<Stamp>) -> bool;

    /// Notes that a kept version has been dropped before its snapshot closed.
    fn dropped_early(&self, span: Range<Stamp>);
}

/// Everything but the newest value. Versions count from the oldest; the newest is at `older.len()`.
pub(super) struct History<T> {
    /// Readers of the newest version, apart from the claimant.
    pub(super) readers: Readers,
    /// The reader that has said it will write next.
    pub(super) claimant: Option<Arc<Record>>,
    /// The last in the queue for the claim.
    pub(super) last_waiter: Option<Arc<Record>>,
    pub(super) newest: Origin,
    pub(super) older: SmallVec<[Version<T>; 1]>,
    /// What errors call a variable. It is kept here so that unlabelled variables have no such field.
    pub(super) label: Option<Box<str>>,
}

impl<T: Content> History<T> {
    pub(super) fn new() -> Self {
        Self {
            readers: Readers::default(),
            claimant: None,
            last_waiter: None,
            newest: Origin::Settled(Stamp::FIRST),
            older: SmallVec::new(),
            label: None,
        }
    }

    pub(super) fn origin(&self, index: usize) -> &Origin {
        (self.older.get(index)).map_or(&self.newest, |version| &version.origin)
    }

    /// The base's index, when the newest version is not settled.
    pub(super) fn base(&self) -> usize {
        (self.older).partition_point(|version| version.origin.is_settled()) - 1
    }

    /// The version in a snapshot that is open.
    pub(super) fn as_of(&self, snapshot: Stamp) -> usize {
        let visible = |origin: &Origin| origin.stamp().is_some_and(|at| at <= snapshot);
        if visible(&self.newest) {
            return self.older.len();
        }
        let after = (self.older).partition_point(|version| visible(&version.origin));
        after.checked_sub(1).expect("what a snapshot sees is kept")
    }

    #[inline]
    pub(super) fn is_free_for(&self, txn: &Record) -> bool {
        self.newest.is_settled()
            && !self.readers.has_others(txn)
            && (self.claimant.is_none() || txn.is_in(&self.claimant))
    }

    #[inline]
    pub(super) fn register(&mut self, reader: &mut RecordHandle) {
        if !reader.is_in(&self.claimant) {
            self.readers.insert(reader);
        }
    }

    /// Makes `reader` the claimant. The previous claimant stays registered as a reader.
    #[inline]
    pub(super) fn claim(&mut self, reader: &mut RecordHandle) {
        self.forget_reader(reader);
        if let Some(loser) = self.claimant.replace(reader.clone_ref())
            && loser.phase().is_in_graph()
        {
            self.readers.insert_ref(loser);
        }
    }

    #[inline]
    pub(super) fn forget_reader(&mut self, txn: &mut RecordHandle) {
        if !txn.remove_from(&mut self.claimant) {
            self.readers.remove(txn);
        }
    }

    /// Whether there is nothing to remember: one version, which every open snapshot therefore sees.
    #[inline]
    pub(super) fn is_needless(&self) -> bool {
        self.older.is_empty()
            && self.readers.is_empty()
            && self.claimant.is_none()
            && self.last_waiter.is_none()
            && self.label.is_none()
    }

    /// The spans of the versions that are kept for snapshots.
    pub(super) fn kept_spans(&self) -> impl Iterator<Item = Range<Stamp>> {
        let stamp = |index| self.origin(index).settled_at();
        (0..self.older.len()).map_while(move |index| Some(stamp(index)?..stamp(index + 1)?))
    }

    /// Gives back the room of many versions that have gone.
    #[inline]
    pub(super) fn trim(&mut self) {
        if self.older.len() < self.older.capacity() / 4 {
            self.older.shrink_to_fit();
        }
    }

    /// Merges the versions of a key that is absent now, if it is absent in all of them. Otherwise a
    /// forgotten snapshot would keep a trace of every key that came and went after it.
    pub(super) fn forget_absence(&mut self, keeper: &impl VersionKeeper, garbage: &mut Vec<T>) {
        if self.newest.is_settled() && self.older.iter().all(|version| version.value.is_absent()) {
            self.kept_spans()
                .for_each(|span| keeper.dropped_early(span));
            garbage.extend(self.older.drain(..).map(|version| version.value));
            self.newest = Origin::Settled(Stamp::FIRST);
        }
    }

    /// Moves the base past every writer that has left.
    pub(super) fn settle(&mut self, keeper: &impl VersionKeeper, garbage: &mut Vec<T>) {
        if self.newest.is_settled() {
            return;
        }
        let mut base = self.base();
        let (older, mut kept) = (&mut self.older, base);
        while base < older.len() {
            let next = (older.get_mut(base + 1)).map_or(&mut self.newest, |next| &mut next.origin);
            let has_left = next
                .writer()
                .is_none_or(|writer| writer.phase() == Phase::Left);
            let Some(end) = has_left.then(|| next.stamp()).flatten() else {
                break;
            };
            *next = Origin::Settled(end);
            if (older[base].origin.stamp()).is_some_and(|start| keeper.keep(start..end)) {
                older.swap(kept, base);
                kept += 1;
            }
            base += 1;
        }
        if kept < base {
            garbage.extend(older.drain(kept..base).map(|version| version.value));
        }
    }

    /// Takes out the version stamped `written`, which a snapshot had kept, unless another sees it.
    pub(super) fn reconsider(&mut self, written: Stamp, keeper: &impl VersionKeeper) -> Option<T> {
        let is_it = |version: &Version<T>| version.origin.settled_at() == Some(written);
        let index = self.older.iter().position(is_it)?;
        // A snapshot's entry can outlast its version, and its stamp can then match the base's. Only
        // `settle` may drop the base.
        let end = self.origin(index + 1).settled_at()?;
        (!keeper.keep(written..end)).then(|| self.older.remove(index).value)
    }
}
