//! One key's versions and readers.
//!
//! Nearly every key has one version and at most one reader, and speed depends on how many keys fit
//! in the cache. So a chain is only its newest value and one word, which is also its latch:
//!
//! | Word | Versions | Readers |
//! |---|---|---|
//! | `Unread` | One, which every snapshot sees | None |
//! | `Read(txn)` | One, which every snapshot sees | `txn` |
//! | `Claimed(txn)` | One, which every snapshot sees | `txn`, which means to write |
//! | `Full(history)` | The newest, and those in the [`History`] | Those in the history |
//!
//! This file has the fast paths, for a chain that nobody else is using. [`Latched`] has the rest.

use std::mem;
use std::sync::Arc;

use super::content::Content;
use super::history::History;
use super::latched::Latched;
use super::origin::Origin;
use super::pauses::ReadPauses;
use crate::precedence::{Core, Epoch, Record, Snapshot};
use crate::progress::KeyId;
use crate::raw::Word::{Boxed as Full, Flagged as Claimed, Plain as Read};
use crate::raw::{LoneGuard, WordLatch};

pub(crate) struct Chain<T>(WordLatch<Record, History<T>, T>);

/// When a read's transaction became a registered reader of the cell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Registered {
    /// By this read. The caller must add the cell to its footprint, so that it is released.
    Now,
    /// By an earlier read, so the cell is in the footprint already.
    Earlier,
}

/// A latched chain with no history, and no reader other than the caller.
pub(super) struct Lone<'c, T>(LoneGuard<'c, Record, History<T>, T>);

impl<T: Content> Chain<T> {
    pub(crate) fn new(newest: T) -> Self {
        Self(WordLatch::new(newest))
    }

    /// Sets the value of a chain that no transaction has used yet.
    pub(crate) fn load(&self, value: T) {
        let _old = mem::replace(self.0.lock().get_mut().1, value);
    }

    #[inline]
    pub(crate) fn lock(&self) -> Latched<'_, T> {
        Latched::new(self.0.lock())
    }

    #[inline(always)]
    pub(super) fn try_lock(&self) -> Option<Latched<'_, T>> {
        self.0.try_lock().map(Latched::new)
    }

    /// Latches the chain if the latch is free, there is no history, and nobody but `txn` is a
    /// reader.
    #[inline(always)]
    pub(super) fn try_lock_lone(&self, txn: &Arc<Record>) -> Option<Lone<'_, T>> {
        self.0.try_lock_lone(txn).map(Lone)
    }

    /// Reads the newest value and registers `reader`, as the claimant if `claim` is set. Returns
    /// `None`, having registered nothing, if the value is absent, or if the read may need an edge
    /// or a wait for the claim.
    #[inline(always)]
    pub(super) fn read_without_edge<R>(
        &self,
        core: &Core,
        reader: &Arc<Record>,
        claim: bool,
        pauses: &mut ReadPauses,
        copy: impl FnOnce(&T) -> R,
    ) -> Option<(R, Registered)> {
        let Some(mut chain) = self.0.try_lock_empty() else {
            return self.read_busy_without_edge(core, reader, claim, pauses, copy);
        };
        if chain.value().is_absent() {
            return None;
        }
        let value = copy(chain.value());
        let mark = Arc::clone(reader);
        chain.unlock_as(if claim { Claimed(mark) } else { Read(mark) });
        Some((value, Registered::Now))
    }

    /// [`Self::read_without_edge`] for a chain that is latched, or has a reader or a history.
    #[inline(never)]
    fn read_busy_without_edge<R>(
        &self,
        core: &Core,
        reader: &Arc<Record>,
        claim: bool,
        pauses: &mut ReadPauses,
        copy: impl FnOnce(&T) -> R,
    ) -> Option<(R, Registered)> {
        let mut chain = match claim {
            true => self.lock(),
            false => pauses.latch(|| self.lock(), reader),
        };
        let is_barred = claim && (chain.claimant().is_some() || chain.queue().is_some());
        if is_barred || chain.has_writer_to_follow(core, reader) || chain.newest().is_absent() {
            return None;
        }
        let value = copy(chain.newest());
        if !claim && chain.has_reader(reader) {
            return Some((value, Registered::Earlier));
        }
        chain.register(reader, claim);
        Some((value, Registered::Now))
    }

    /// Shows `read` the newest value, and registers no reader. Returns false, without calling it,
    /// if the value is absent or the read may need an edge.
    #[inline(always)]
    pub(super) fn read_unregistered(
        &self,
        core: &Core,
        reader: &Record,
        read: impl FnOnce(&T),
    ) -> bool {
        let (mut idle, busy);
        let newest = match self.0.try_lock_empty() {
            Some(chain) => {
                idle = chain;
                &*idle.value()
            }
            None => match self.lock_unless_edge_is_needed(core, reader) {
                Some(chain) => {
                    busy = chain;
                    busy.newest()
                }
                None => return false,
            },
        };
        (!newest.is_absent()).then(|| read(newest)).is_some()
    }

    #[inline(never)]
    fn lock_unless_edge_is_needed(&self, core: &Core, reader: &Record) -> Option<Latched<'_, T>> {
        Some(self.lock()).filter(|chain| !chain.has_writer_to_follow(core, reader))
    }

    /// Unregisters `txn` with one exchange, if the latch is free and the word is `Read(txn)`.
    /// Returns whether it did.
    #[inline(always)]
    pub(super) fn try_forget_lone_reader(&self, txn: &Arc<Record>) -> bool {
        self.0.try_take_plain(txn).is_some()
    }

    /// Reads the version that `snapshot` sees, and registers no reader. The snapshot must be open.
    #[inline(always)]
    pub(crate) fn read_as_of<R>(&self, snapshot: Snapshot, copy: impl FnOnce(&T) -> R) -> R {
        match self.0.try_lock_empty() {
            Some(mut idle) => copy(idle.value()),
            None => self.read_busy_as_of(snapshot, copy),
        }
    }

    #[inline(never)]
    fn read_busy_as_of<R>(&self, snapshot: Snapshot, copy: impl FnOnce(&T) -> R) -> R {
        let chain = self.lock();
        let index = chain.history().map_or(0, |history| history.as_of(snapshot));
        copy(chain.value(index))
    }

    /// Starts fetching the history into the cache, because another core has usually just written
    /// it.
    #[inline(always)]
    pub(crate) fn prefetch_history(&self) {
        self.0.prefetch_boxed();
    }

    /// Names the key for the purposes of priority.
    pub(super) fn id(&self) -> KeyId {
        KeyId(self.rank() as u64)
    }

    /// The chain's place in the order in which a commit latches its cells.
    pub(super) fn rank(&self) -> usize {
        self.0.rank()
    }
}

impl<T: Content> Lone<'_, T> {
    #[inline(always)]
    pub(super) fn newest(&mut self) -> &mut T {
        self.0.value()
    }

    #[inline(always)]
    pub(super) fn forget_reader(&mut self) {
        drop(self.0.take_word());
    }

    /// Installs `value`, whose writer left the graph in the epoch `at`. The old version is kept in
    /// `history`, which must be unused.
    #[inline]
    pub(super) fn supersede(mut self, value: T, mut history: Box<History<T>>, at: Epoch) {
        let value = mem::replace(self.newest(), value);
        history.push(value, Origin::Settled(at));
        self.forget_reader();
        self.0.unlock_as(Full(history));
    }
}
