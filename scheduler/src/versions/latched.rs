//! What can be done to a [chain](super::chain) in any state, under its latch.

use std::fmt::Debug;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Content;
use super::history::{Extras, History, Origin, VersionKeeper};
use crate::precedence::{Committed, Record, RecordHandle, Snapshots, Epoch, Tick};
use crate::raw::Word::{self, Boxed as Full, Empty as Unread, Flagged as Claimed, Plain as Read};
use crate::raw::WordGuard;

/// A chain whose latch is held. None of its methods runs the user's code.
pub(crate) struct Latched<'c, T>(WordGuard<'c, Record, History<T>, T>);

/// How recent a commit is. A reader has one too, and every commit that is no more recent precedes it
/// with no need of an edge.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Age {
    /// It left the graph at this epoch. As a reader's: it is the snapshot with this epoch.
    Left(Epoch),
    /// It is in the graph, before this clock vertex. As a reader's: it is in the graph, after it.
    Retained(Tick),
}

/// Those whom a write must follow, and what to call the key.
pub(crate) struct Predecessors<'c> {
    pub(super) writer: Option<&'c Arc<Record>>,
    pub(super) readers: SmallVec<[&'c Arc<Record>; 4]>,
    pub(super) key: &'c dyn Debug,
}

impl Predecessors<'_> {
    pub(super) fn any_in_graph(&self) -> bool {
        let mut all = self.readers.iter().chain(&self.writer);
        all.any(|earlier| earlier.phase().is_in_graph())
    }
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

    /// When the newest version was written, if an older one has a value that somebody may still see.
    pub(crate) fn replaced_at(&self) -> Option<Age> {
        let history = self.history().filter(|history| history.has_older_value())?;
        Some(match &history.newest {
            Origin::Settled(epoch) | Origin::Left(epoch) => Age::Left(*epoch),
            Origin::Writer(writer) => Age::Retained(writer.commit_tick()),
        })
    }

    /// What errors call the key: its label, or else its cell's `name`.
    pub(crate) fn key<'a>(&'a self, name: &'a dyn Debug) -> &'a dyn Debug {
        match self.extras().and_then(|extras| extras.label.as_ref()) {
            Some(label) => label,
            None => name,
        }
    }

    /// Whether it has one version and no reader.
    #[inline(always)]
    pub(crate) fn is_idle(&self) -> bool {
        matches!(self.word(), Unread)
    }

    /// Whether a write by `txn` needs no edge: no writer is in the graph, and nobody else has read.
    #[inline]
    pub(super) fn is_free_for(&self, txn: &Record) -> bool {
        match self.word() {
            Unread => true,
            Read(reader) | Claimed(reader) => txn.is(reader),
            Full(history) => history.is_free_for(txn),
        }
    }

    #[inline]
    pub(super) fn has_reader(&self, txn: &Record) -> bool {
        match self.word() {
            Unread => false,
            Read(reader) | Claimed(reader) => txn.is(reader),
            Full(history) => txn.is_in(&history.claimant) || history.readers.contains(txn),
        }
    }

    /// The newest version's epoch, if it is the base.
    #[inline]
    pub(super) fn settled_at(&self) -> Option<Epoch> {
        self.history()
            .map_or(Some(Epoch::FIRST), |history| history.newest.settled_at())
    }

    #[inline]
    pub(super) fn history(&self) -> Option<&History<T>> {
        match self.word() {
            Full(history) => Some(history),
            _ => None,
        }
    }

    /// The newest version's writer, if it may be in the graph.
    pub(super) fn writer(&self) -> Option<&Arc<Record>> {
        self.history()?.newest.writer()
    }

    pub(super) fn claimant(&self) -> Option<&Arc<Record>> {
        match self.word() {
            Unread | Read(_) => None,
            Claimed(claimant) => Some(claimant),
            Full(history) => history.claimant.as_ref(),
        }
    }

    /// The last in the queue for the claim.
    pub(super) fn last_waiter(&self) -> Option<&Arc<Record>> {
        self.history()?.last_waiter.as_ref()
    }

    pub(super) fn set_last_waiter(&mut self, txn: &Arc<Record>) {
        self.expand().last_waiter = Some(Arc::clone(txn));
    }

    /// Ends the queue for the claim, if `txn` is its last.
    pub(super) fn forget_waiter(&mut self, txn: &Record) {
        if let Full(history) = self.0.get_mut().0 {
            history.last_waiter.take_if(|last| txn.is(last));
        }
    }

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
        let (writer, key) = (self.writer(), self.key(name));
        Predecessors {
            writer,
            readers,
            key,
        }
    }

    /// A reader other than `txn` that is still open.
    pub(super) fn open_reader<'a>(&'a self, txn: &'a Record) -> Option<&'a Arc<Record>> {
        let is_it = |reader: &&Arc<Record>| !txn.is(reader) && reader.phase().is_open();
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

    /// Registers a reader of the newest version.
    #[inline]
    pub(super) fn register(&mut self, reader: &mut RecordHandle, claim: bool) {
        let was_claimant = matches!(self.word(), Claimed(_));
        if self.history().is_none() && self.is_free_for(reader) {
            self.forget_reader(reader);
            let mark = reader.clone_ref();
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

    #[inline]
    fn forget_reader(&mut self, txn: &mut RecordHandle) {
        match self.0.get_mut().0 {
            Full(history) => history.forget_reader(txn),
            word => match mem::take(word) {
                Read(reference) | Claimed(reference) if txn.is(&reference) => {
                    txn.recycle(Some(reference))
                }
                others => *word = others,
            },
        }
    }

    #[inline]
    fn expand(&mut self) -> &mut History<T> {
        let word = self.0.get_mut().0;
        if !matches!(word, Full(_)) {
            *word = Full(history_of(mem::take(word)));
        }
        match word {
            Full(history) => history,
            _ => unreachable!("just expanded"),
        }
    }

    /// Commits a write in place, by a transaction that left `at` this epoch, if the chain [is
    /// free](Self::is_free_for) and no snapshot sees the old value. That is then left in `staged`.
    #[inline]
    pub(super) fn try_overwrite(
        &mut self,
        staged: &mut T,
        writer: &mut RecordHandle,
        at: Epoch,
        snapshots: &Snapshots,
    ) -> bool {
        let is_unseen = |since| !snapshots.may_see(&(since..at));
        if !self.is_free_for(writer) || !self.settled_at().is_some_and(is_unseen) {
            return false;
        }
        self.forget_reader(writer);
        let (word, newest) = self.0.get_mut();
        mem::swap(newest, staged);
        // The version keeps its old epoch. No snapshot lies between that and `at`, and later
        // snapshots come after both.
        if matches!(word, Full(history) if history.is_needless()) {
            *word = Unread;
        }
        true
    }

    /// Commits any write. The release that follows drops the replaced version, if nobody needs it.
    /// The readers are forgotten: they all precede the writer, which has committed (rule 3).
    pub(super) fn push(&mut self, value: T, writer: &mut RecordHandle, place: Committed) {
        let value = mem::replace(self.0.get_mut().1, value);
        self.forget_reader(writer);
        let history = self.expand();
        history.readers.clear();
        history.claimant = None;
        let newest = match place {
            Committed::Left(epoch) => Origin::Left(epoch),
            Committed::Retained => Origin::Writer(writer.clone_ref()),
        };
        history.push(value, newest);
    }

    /// Forgets a transaction that has left, and drops the versions that this makes useless.
    pub(super) fn release(
        &mut self,
        txn: &mut RecordHandle,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
    ) {
        self.forget_reader(txn);
        self.forget_waiter(txn);
        self.change_history(keeper, garbage, |history, garbage| {
            history.settle(keeper, garbage)
        });
    }

    /// Drops the version of the epoch `written`, which a snapshot had kept, unless another sees it.
    /// Returns the history if that leaves it unused.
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

    /// Runs `change` on the history, if there is one, and then takes it out if it is not needed.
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

    /// A value by its index in the history.
    pub(super) fn value(&self, index: usize) -> &T {
        let older = self.history().and_then(|history| history.value(index));
        older.unwrap_or(self.newest())
    }
}

#[inline(never)]
fn history_of<T: Content>(word: Word<Record, History<T>>) -> Box<History<T>> {
    let mut history = Box::new(History::new());
    match word {
        Read(reader) => drop(history.readers.insert_ref(reader)),
        Claimed(claimant) => history.claimant = Some(claimant),
        Unread | Full(_) => {}
    }
    history
}
