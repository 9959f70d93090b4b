//! Who wrote a version, and how a later access comes to follow that writer.

use std::fmt::Debug;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::precedence::{Core, Departure, Epoch, Link, Phase, Record, Stamp};
use crate::{EdgeKind, Error};

/// The writer of a version.
pub(super) enum Origin {
    /// The version is the [base](super::history) or older. Snapshots of this epoch and later ones
    /// see its writer.
    Settled(Epoch),
    /// The writer has left the graph. Its stamp may still be live.
    Left(Departure),
    /// The writer was retained when it committed. It may have left the graph since.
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
    pub(super) fn settled_at(&self) -> Option<Epoch> {
        match self {
            Self::Settled(epoch) => Some(*epoch),
            Self::Left(_) | Self::Writer(_) => None,
        }
    }

    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        self.settled_at().is_some()
    }

    /// When and with what stamp the writer left the graph, or `None` if it is still there.
    pub(super) fn departure(&self) -> Option<Departure> {
        let epoch = match self {
            Self::Settled(epoch) => *epoch,
            Self::Left(departure) => departure.epoch,
            Self::Writer(writer) => writer.left_at()?,
        };
        Some(Departure {
            epoch,
            stamp: self.stamp(),
        })
    }

    /// The writer's stamp, live or not, if it has left one.
    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        match self {
            Self::Left(departure) => departure.stamp,
            Self::Writer(writer) if writer.has_era() && writer.phase() == Phase::Left => {
                Stamp::of(writer.id())
            }
            Self::Writer(_) | Self::Settled(_) => Stamp::NONE,
        }
    }

    /// True if `txn` may need an edge to follow the writer.
    #[inline]
    pub(super) fn may_need_edge(&self, core: &Core, txn: &Record) -> bool {
        match self {
            Self::Settled(_) => false,
            Self::Left(departure) => core.clock.may_be_later(departure.stamp, txn.id()),
            Self::Writer(writer) => core.may_need_edge(writer, txn),
        }
    }

    /// Orders the writer before `txn`, unless that would close a cycle.
    pub(super) fn link(
        &self,
        core: &Core,
        txn: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Link {
        match self.writer() {
            Some(writer) => core.link(writer, txn, kind, key),
            None => core.link_stamp(self.stamp(), txn, kind, key),
        }
    }

    /// Like [`Self::link`], but returns the cycle as an error.
    pub(super) fn precede(
        &self,
        core: &Core,
        txn: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Result<(), Error> {
        match self.writer() {
            Some(writer) => core.follow(writer, txn, kind, key),
            None => core.follow_stamp(self.stamp(), txn, kind, key),
        }
    }
}

/// The transactions that a write to one cell must follow.
pub(super) struct Predecessors<'c> {
    /// The writers [to follow in turn](super::history::History::writers_to_follow). The last is the
    /// newest.
    pub(super) writers: SmallVec<[&'c Origin; 1]>,
    pub(super) readers: SmallVec<[&'c Arc<Record>; 4]>,
    /// The latest stamp of the readers that have left.
    pub(super) read: Stamp,
    /// What a cycle calls the key.
    pub(super) key: &'c dyn Debug,
}

impl Predecessors<'_> {
    pub(super) fn may_need_edge(&self, core: &Core, me: &Record) -> bool {
        (self.writers.last()).is_some_and(|writer| writer.may_need_edge(core, me))
            || core.clock.may_be_later(self.read, me.id())
            || (self.readers.iter()).any(|reader| core.may_need_edge(reader, me))
    }
}
