//! What follows a table's commits: its secondary indexes, and its feed.
//!
//! A commit shows its writes to the table's *followers* while it has them latched. Only then are
//! the versions that they replace known, and the results of merges. So no write can bypass a
//! follower, and a write that did not read its row still does not.
//!
//! A commit checks that it knows all the followers after it has latched its cells. Whoever adds one
//! and then latches each cell in turn therefore sees every commit that the follower has missed.

use std::any::Any;
use std::sync::Arc;

use super::cell::CellKind;
use super::table_id::TableId;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use crate::wait::Latch;

/// A commit's place in the order that a sink sees, from 1. The default is before every commit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CommitNumber(pub(crate) u64);

/// A write to a latched cell, and the version that it replaces.
pub(crate) struct Replacement<'w, D: CellKind> {
    pub(crate) name: &'w D::Name,
    pub(crate) given_name: &'w D::GivenName,
    pub(crate) old: &'w D::Content,
    pub(crate) new: &'w D::Content,
}

/// Its methods run under the latches of the written cells and before the commit point, so they may
/// panic, and the commit may yet fail.
pub(crate) trait Follower<D: CellKind>: Send + Sync {
    /// True if the follower has nothing to do for this write, so that it may take a fast path.
    fn ignores(&self, _write: &Replacement<'_, D>) -> bool {
        false
    }

    /// The table to which [`Self::derive`] writes.
    fn derived_table(&self) -> Option<TableId> {
        None
    }

    /// Stages what follows from `writes`. `part` is the transaction's [part](super::Part) in the
    /// derived table.
    fn derive(&self, _writes: &[Replacement<'_, D>], _part: &mut dyn Any) {}

    /// Adds to `out` what is to be published if the `writes` commit.
    fn prepare(self: Arc<Self>, _writes: &[Replacement<'_, D>], _out: &mut Publications) {}
}

/// What a follower makes known at the commit point. It is dropped with no latch held, once the
/// commit has failed, or every later transaction is ordered after it.
pub(crate) trait Publication: Send {
    /// Called under the cells' latches. This must not panic.
    fn publish(&mut self, in_sink: CommitNumber);
}

pub(crate) type Publications = Vec<Box<dyn Publication>>;

type List<D> = Vec<Arc<dyn Follower<D>>>;

/// A table's followers.
pub(crate) struct Followers<D: CellKind> {
    /// Counts the changes to `list`.
    version: AtomicU64,
    list: Latch<List<D>>,
}

/// A workspace's copy of a table's followers, which a commit reads without writing shared memory.
pub(super) struct KnownFollowers<D: CellKind> {
    version: u64,
    pub(super) list: List<D>,
}

impl<D: CellKind> Followers<D> {
    pub(super) fn new() -> Self {
        Self {
            version: AtomicU64::new(0),
            list: Latch::default(),
        }
    }

    pub(crate) fn add(&self, follower: Arc<dyn Follower<D>>) {
        let mut list = self.list.lock();
        list.push(follower);
        self.version.fetch_add(1, Relaxed);
    }

    pub(crate) fn remove<F: Follower<D>>(&self, follower: &Arc<F>) {
        let mut list = self.list.lock();
        list.retain(|other| !std::ptr::addr_eq(Arc::as_ptr(other), Arc::as_ptr(follower)));
        self.version.fetch_add(1, Relaxed);
    }
}

impl<D: CellKind> KnownFollowers<D> {
    pub(super) fn none() -> Self {
        let (version, list) = Default::default();
        Self { version, list }
    }

    #[inline(always)]
    pub(super) fn is_current(&self, all: &Followers<D>) -> bool {
        self.version == all.version.load(Relaxed)
    }

    /// No latch may be held, because this may drop a follower.
    pub(super) fn refresh(&mut self, all: &Followers<D>) {
        if !self.is_current(all) {
            let list = all.list.lock();
            let current = (all.version.load(Relaxed), list.clone());
            drop(list);
            (self.version, self.list) = current;
        }
    }

    #[inline(never)]
    pub(super) fn ignore(&self, write: &Replacement<'_, D>) -> bool {
        self.list.iter().all(|follower| follower.ignores(write))
    }
}
