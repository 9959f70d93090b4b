//! What can be done to a [chain](super::chain) in any state, under its latch.

use std::fmt::Debug;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::content::Content;
use super::history::{Extras, History, VersionKeeper};
use super::origin::{Origin, Predecessors};
use crate::precedence::{Clock, Committed, Core, Departure, Epoch, Record, Stamp, Tick};
use crate::progress::KeyQueue;
use crate::raw::Word::{self, Boxed as Full, Empty as Unread, Flagged as Claimed, Plain as Read};
use crate::raw::WordGuard;
use crate::{EdgeKind, Error};

/// A chain whose latch is held. No method clones or drops a user's value: a value that is no longer
/// needed is handed back, for the caller to drop after releasing the latch.
pub(crate) struct Latched<'c, T>(WordGuard<'c, Record, History<T>, T>);

/// How recent a commit is, or where a reader began. A commit whose age is at most a reader's
/// precedes that reader with no need of an edge. A scan uses this to skip the tombstones of deletes
/// that it follows anyway.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Age {
    /// A commit that is settled at this epoch, or a reader that is the snapshot of this epoch.
    Settled(Epoch),
    /// A commit that precedes whatever began after this tick, or a reader in the graph that follows
    /// every commit up to this tick.
    Unsettled(Tick),
}

impl<'c, T: Content> Latched<'c, T> {
    #[inline(always)]
    pub(super) fn new(guard: WordGuard<'c, Record, History<T>, T>) -> Self {
        Self(guard)
    }

    #[inline(always)]
    fn word(&self) -> &Word<Record, History<T>> {
        self.0.get().0
    }

    #[inline(always)]
    pub(crate) fn newest(&self) -> &T {
        self.0.get().1
    }

    pub(crate) fn extras(&self) -> Option<&Extras<T>> {
        self.history()?.extras.as_deref()
    }

    pub(crate) fn extras_mut(&mut self) -> &mut Extras<T> {
        let (label, weigher) = (None, None);
        (self.expand().extras).get_or_insert_with(|| Box::new(Extras { label, weigher }))
    }

    /// True if an older version that is not absent is still kept.
    pub(crate) fn has_older_value(&self) -> bool {
        self.history().is_some_and(History::has_older_value)
    }

    /// True if every transaction, open or yet to begin, reads the newest version with no edge.
    pub(crate) fn has_one_version(&self) -> bool {
        self.history().is_none_or(|history| history.len() == 0)
    }

    /// How recent the newest version is.
    pub(crate) fn age(&self, clock: &Clock) -> Age {
        match self.history().map(|history| &history.newest) {
            None => Age::Settled(Epoch::FIRST),
            Some(Origin::Settled(epoch)) => Age::Settled(*epoch),
            Some(origin @ Origin::Writer(writer)) if origin.stamp() == Stamp::NONE => {
                Age::Unsettled(writer.commit_tick())
            }
            Some(origin) => Age::Unsettled(clock.tick_of(origin.stamp())),
        }
    }

    /// What errors call the key: its label, or else its cell's `name`.
    pub(crate) fn key<'a>(&'a self, name: &'a dyn Debug) -> &'a dyn Debug {
        match self.extras().and_then(|extras| extras.label.as_ref()) {
            Some(label) => label,
            None => name,
        }
    }

    /// True if the chain has no history and no reader.
    #[inline(always)]
    pub(crate) fn is_idle(&self) -> bool {
        matches!(self.word(), Unread)
    }

    #[inline]
    pub(super) fn has_other_readers(&self, txn: &Record) -> bool {
        match self.word() {
            Unread => false,
            Read(reader) | Claimed(reader) => !txn.is(reader),
            Full(history) => history.has_other_readers(txn),
        }
    }

    /// True if `txn` may need an edge to follow the newest version's writer.
    #[inline]
    pub(super) fn has_writer_to_follow(&self, core: &Core, txn: &Record) -> bool {
        (self.history()).is_some_and(|history| history.newest.may_need_edge(core, txn))
    }

    /// Orders `txn` after the newest version's writer, or returns the cycle that this would close.
    pub(super) fn follow_writer(
        &self,
        core: &Core,
        txn: &Arc<Record>,
        kind: EdgeKind,
        name: &dyn Debug,
    ) -> Result<(), Error> {
        let mut writers = self
            .history()
            .into_iter()
            .flat_map(|history| history.writers_to_follow(txn));
        writers.try_for_each(|writer| writer.precede(core, txn, kind, self.key(name)))
    }

    /// True if a quick check shows that a write by `txn` needs no edge from this chain's writers or
    /// readers.
    #[inline]
    pub(super) fn is_free_for(&self, core: &Core, txn: &Record) -> bool {
        !self.has_other_readers(txn)
            && self.history().is_none_or(|history| {
                !history.newest.may_need_edge(core, txn)
                    && !core.clock.may_be_later(history.read, txn.id())
            })
    }

    #[inline]
    pub(super) fn has_reader(&self, txn: &Record) -> bool {
        match self.word() {
            Unread => false,
            Read(reader) | Claimed(reader) => txn.is(reader),
            Full(history) => txn.is_in(&history.claimant) || history.readers.contains(txn),
        }
    }

    #[inline]
    pub(super) fn history(&self) -> Option<&History<T>> {
        match self.word() {
            Full(history) => Some(history),
            _ => None,
        }
    }

    pub(super) fn claimant(&self) -> Option<&Arc<Record>> {
        match self.word() {
            Unread | Read(_) => None,
            Claimed(claimant) => Some(claimant),
            Full(history) => history.claimant.as_ref(),
        }
    }

    /// The queue of calls that wait for the claim. It may be empty.
    pub(super) fn queue(&self) -> Option<&Arc<KeyQueue>> {
        self.history()?.queue.as_ref()
    }

    pub(super) fn queue_or_new(&mut self) -> &Arc<KeyQueue> {
        (self.expand().queue).get_or_insert_default()
    }

    #[inline]
    pub(super) fn forget_empty_queue(&mut self) {
        if let Full(history) = self.0.get_mut().0 {
            history.queue.take_if(|queue| queue.is_empty());
        }
    }

    /// The writers and readers of this chain that a write by `txn` must follow.
    pub(super) fn predecessors<'a>(
        &'a self,
        txn: &'a Record,
        name: &'a dyn Debug,
    ) -> Predecessors<'a> {
        let mut readers = SmallVec::new();
        match self.word() {
            Unread => {}
            Read(reader) | Claimed(reader) => readers.push(reader),
            Full(history) => readers.extend(history.readers.others(txn).chain(&history.claimant)),
        }
        readers.retain(|reader: &mut &Arc<Record>| !txn.is(reader));
        Predecessors {
            writers: (self.history().map(|history| history.writers_to_follow(txn)))
                .unwrap_or_default(),
            readers,
            read: self.history().map_or(Stamp::NONE, |history| history.read),
            key: self.key(name),
        }
    }

    /// Finds another reader that is still open, and from which a write by `txn` would need an edge.
    pub(super) fn open_reader<'a>(&'a self, txn: &'a Record) -> Option<&'a Arc<Record>> {
        let is_it = |reader: &&Arc<Record>| {
            !txn.is(reader) && reader.phase().is_open() && !reader.precedes_by_clock(txn.id())
        };
        match self.word() {
            Unread => None,
            Read(reader) | Claimed(reader) => Some(reader).filter(is_it),
            Full(history) => history
                .readers
                .others(txn)
                .chain(&history.claimant)
                .find(is_it),
        }
    }

    /// Registers a reader of the newest version, as the claimant if `claim` is set. A claimant that
    /// reads again keeps its claim.
    #[inline]
    pub(super) fn register(&mut self, reader: &Arc<Record>, claim: bool) {
        let was_claimant = matches!(self.word(), Claimed(_));
        if self.history().is_none() && !self.has_other_readers(reader) {
            self.forget_reader(reader);
            let mark = Arc::clone(reader);
            *self.0.get_mut().0 = if claim || was_claimant {
                Claimed(mark)
            } else {
                Read(mark)
            };
        } else if claim {
            self.expand().claim(reader);
        } else {
            self.expand().register(reader);
        }
    }

    /// Unregisters `txn`, and returns whether it was a reader or the claimant.
    #[inline]
    fn forget_reader(&mut self, txn: &Arc<Record>) -> bool {
        match self.0.get_mut().0 {
            Full(history) => history.forget_reader(txn),
            word => match mem::take(word) {
                Read(reference) | Claimed(reference) if txn.is(&reference) => true,
                others => {
                    *word = others;
                    false
                }
            },
        }
    }

    #[inline]
    fn expand(&mut self) -> &mut History<T> {
        self.expand_with(|| Box::new(History::new()))
    }

    /// The chain's history. If there is none yet, this takes one from `unused`.
    #[inline]
    pub(super) fn expand_with(
        &mut self,
        unused: impl FnOnce() -> Box<History<T>>,
    ) -> &mut History<T> {
        let word = self.0.get_mut().0;
        if !matches!(word, Full(_)) {
            *word = Full(history_of(mem::take(word), unused));
        }
        match word {
            Full(history) => history,
            _ => unreachable!("just expanded"),
        }
    }

    /// Tries to install a write by swapping `staged` with the newest value, which keeps no old
    /// version. `writer` has committed and left the graph.
    ///
    /// Returns false, having changed nothing, if the old version has another reader, or if a
    /// snapshot or a transaction in the graph might still read it.
    #[inline]
    pub(super) fn try_overwrite(
        &mut self,
        staged: &mut T,
        writer: &Arc<Record>,
        commit: Departure,
        core: &Core,
    ) -> bool {
        let origin = self
            .history()
            .map_or(&Origin::Settled(Epoch::FIRST), |history| &history.newest);
        let is_needless = match (origin, commit.stamp) {
            // The new value takes over the old one's epoch. No snapshot can tell: none is open
            // between that epoch and the commit's, and later ones come after both.
            (Origin::Settled(since), Stamp::NONE) => {
                !core.snapshots.may_see(&(*since..commit.epoch))
            }
            // No transaction can come between two contracted writers of one era.
            (Origin::Left(earlier), own) => core.clock.is_in_last_era(own.min(earlier.stamp)),
            _ => false,
        };
        if !is_needless || self.has_other_readers(writer) {
            return false;
        }
        self.forget_reader(writer);
        self.forget_empty_queue();
        let (word, newest) = self.0.get_mut();
        mem::swap(newest, staged);
        if let Full(history) = word {
            history.read = Stamp::NONE;
            if commit.stamp != Stamp::NONE {
                history.newest = Origin::Left(commit);
            } else if history.is_needless() {
                *word = Unread;
            }
        }
        true
    }

    /// Installs a committed write as a new version. The replaced version is dropped later, when the
    /// writer [releases](Self::release) the cell, if nobody needs it.
    ///
    /// The readers are forgotten. They all precede `writer`, which has committed, so a later write
    /// follows them by following it (rule 3).
    pub(super) fn push(&mut self, value: T, writer: &Arc<Record>, place: Committed) {
        let value = mem::replace(self.0.get_mut().1, value);
        self.forget_reader(writer);
        let history = self.expand();
        history.readers.clear();
        history.claimant = None;
        let newest = match place {
            Committed::Left(departure) => Origin::Left(departure),
            Committed::Retained => Origin::Writer(Arc::clone(writer)),
        };
        history.push(value, newest);
    }

    /// Unregisters a transaction that has left the graph. If it was a reader, its `stamp` takes its
    /// place. Versions that nobody can read any more go to `garbage`.
    #[inline]
    pub(super) fn release(
        &mut self,
        txn: &Arc<Record>,
        stamp: Stamp,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
    ) {
        let was_reader = self.forget_reader(txn);
        self.forget_empty_queue();
        if was_reader && stamp != Stamp::NONE {
            let history = self.expand();
            history.read = history.read.max(stamp);
        }
        self.change_history(keeper, garbage, |history, garbage| {
            // Two steps are enough. Every writer either comes here or leaves a stamp for the sweep,
            // so the base reaches the newest version in the end, and no one release pays for a long
            // chain.
            history.settle(2, keeper, garbage);
            if stamp != Stamp::NONE {
                history.contract(keeper.clock(), garbage);
            }
        });
    }

    /// Called by the sweep of a generation that had counted `bytes` for this cell. Takes those off
    /// its count, and settles every version that it can. Returns the history, for reuse, if the
    /// chain no longer needs it.
    pub(super) fn unlist(
        &mut self,
        bytes: usize,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
    ) -> Option<Box<History<T>>> {
        self.change_history(keeper, garbage, |history, garbage| {
            history.listed_bytes -= bytes;
            history.settle(usize::MAX, keeper, garbage);
        })
    }

    /// Raises the cell's [`listed_bytes`](History::listed_bytes) to at least `bytes`, and returns
    /// the increase.
    pub(super) fn raise_listed_bytes(&mut self, bytes: usize) -> usize {
        let listed = &mut self.expand().listed_bytes;
        let more = bytes.saturating_sub(*listed);
        *listed += more;
        more
    }

    /// Moves a version that was kept for a snapshot to `garbage`, [unless another sees
    /// it](History::reconsider). Returns the history, for reuse, if the chain no longer needs it.
    pub(super) fn reconsider(
        &mut self,
        written: Epoch,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
    ) -> Option<Box<History<T>>> {
        self.change_history(keeper, garbage, |history, garbage| {
            garbage.extend(history.reconsider(written, keeper));
        })
    }

    /// Runs `change` on the history, if there is one, and tidies up. If the history is then
    /// needless, this takes it out of the chain and returns it.
    fn change_history(
        &mut self,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
        change: impl FnOnce(&mut History<T>, &mut Vec<T>),
    ) -> Option<Box<History<T>>> {
        let (word, newest) = self.0.get_mut();
        let Full(history) = word else { return None };
        change(history, garbage);
        if newest.is_absent() {
            history.forget_absence(keeper);
        }
        history.trim();
        match history.is_needless().then(|| mem::take(word))? {
            Full(history) => Some(history),
            _ => None,
        }
    }

    /// The spans of the versions that are kept for snapshots.
    pub(crate) fn kept_spans(&self) -> impl Iterator<Item = Range<Epoch>> {
        self.history().into_iter().flat_map(History::kept_spans)
    }

    /// The value of the version at `index` in the history. With no history, that is the newest.
    pub(super) fn value(&self, index: usize) -> &T {
        let older = self.history().and_then(|history| history.value(index));
        older.unwrap_or(self.newest())
    }
}

/// Moves the lone reader or claimant in `word`, if any, into an `unused` history.
#[inline(never)]
fn history_of<T: Content>(
    word: Word<Record, History<T>>,
    unused: impl FnOnce() -> Box<History<T>>,
) -> Box<History<T>> {
    let mut history = unused();
    match word {
        Read(reader) => drop(history.readers.insert(reader)),
        Claimed(claimant) => history.claimant = Some(claimant),
        Unread | Full(_) => {}
    }
    history
}
