//! One key's versions and readers.
//!
//! Nearly every key has one version and at most one reader, and how many keys fit in the cache
//! decides the speed. So a chain is its newest value and one word, which is also its latch:
//!
//! | Word | Versions | Readers |
//! |---|---|---|
//! | `Unread` | One, which every snapshot sees | None |
//! | `Read` | The same | This one |
//! | `Claimed` | The same | This one, which means to write |
//! | `Full` | In this [`History`] | Likewise |

use std::fmt::Debug;
use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::history::{History, Keep, Origin, Version};
use crate::precedence::{Committed, Identity, Record, Stamp};
use crate::sync::Word::{self, Boxed as Full, Empty as Unread, Flagged as Claimed, Plain as Read};
use crate::sync::{LoneGuard, WordGuard, WordLatch};

/// What a version holds.
pub(crate) trait Content: Send + 'static {
    /// Whether it means the same as having no version at all.
    fn is_absent(&self) -> bool;
}

pub(crate) struct Chain<T>(WordLatch<Record, History<T>, T>);

/// A chain whose latch is held. None of its methods runs the user's code.
pub(crate) struct Latched<'c, T>(WordGuard<'c, Record, History<T>, T>);

/// A latched chain with one version, and no reader but the caller.
pub(super) struct Lone<'c, T>(LoneGuard<'c, Record, History<T>, T>);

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

impl<T: Content> Chain<T> {
    pub(crate) fn new(newest: T) -> Self {
        Self(WordLatch::new(newest))
    }

    #[inline]
    pub(crate) fn lock(&self) -> Latched<'_, T> {
        Latched(self.0.lock())
    }

    /// Latches it if that takes no wait, and nobody but `txn` is using it.
    #[inline(always)]
    pub(super) fn try_lock_lone(&self, txn: &Arc<Record>) -> Option<Lone<'_, T>> {
        self.0.try_lock_lone(txn).map(Lone)
    }

    /// Reads a present value and becomes its reader, if nobody is using the chain.
    #[inline(always)]
    pub(super) fn read_alone<R>(
        &self,
        reader: &mut Identity,
        claim: bool,
        copy: impl FnOnce(&T) -> R,
    ) -> Option<R> {
        let mut chain = self.0.try_lock_empty()?;
        if chain.value().is_absent() {
            return None;
        }
        let value = copy(chain.value());
        let mark = reader.lend();
        chain.unlock_as(if claim { Claimed(mark) } else { Read(mark) });
        Some(value)
    }

    /// The value in a snapshot that is open.
    #[inline(always)]
    pub(crate) fn read_as_of<R>(&self, snapshot: Stamp, copy: impl FnOnce(&T) -> R) -> R {
        match self.0.try_lock_empty() {
            Some(mut idle) => copy(idle.value()),
            None => self.read_busy_as_of(snapshot, copy),
        }
    }

    #[inline(never)]
    fn read_busy_as_of<R>(&self, snapshot: Stamp, copy: impl FnOnce(&T) -> R) -> R {
        let chain = self.lock();
        let index = chain.history().map_or(0, |history| history.as_of(snapshot));
        copy(chain.value(index))
    }

    /// Where it comes in the order that several are latched in.
    pub(super) fn rank(&self) -> usize {
        self.0.rank()
    }
}

impl<T> Lone<'_, T> {
    #[inline(always)]
    pub(super) fn newest(&mut self) -> &mut T {
        self.0.value()
    }

    /// Unlatches the chain, and leaves it with no reader.
    #[inline(always)]
    pub(super) fn leave(self, txn: &mut Identity) {
        txn.give_back(self.0.unlock_as(Unread));
    }

    /// Commits a write by a transaction that left `at` this stamp, and keeps the old version in
    /// `history`, which must be unused.
    #[inline]
    pub(super) fn supersede(
        mut self,
        value: T,
        mut history: Box<History<T>>,
        writer: &mut Identity,
        at: Stamp,
    ) {
        let value = mem::replace(self.newest(), value);
        let origin = Origin::Settled(Stamp::FIRST);
        history.older.push(Version { origin, value });
        history.newest = Origin::Settled(at);
        writer.give_back(self.0.unlock_as(Full(history)));
    }
}

impl<T: Content> Latched<'_, T> {
    #[inline(always)]
    fn word(&self) -> &Word<Record, History<T>> {
        self.0.get().0
    }

    #[inline(always)]
    pub(crate) fn newest(&self) -> &T {
        self.0.get().1
    }

    pub(crate) fn set_label(&mut self, label: Box<str>) {
        self.expand().label = Some(label);
    }

    /// What errors call the key: its label, or else its cell's `name`.
    pub(crate) fn key<'c>(&'c self, name: &'c dyn Debug) -> &'c dyn Debug {
        match self.history().and_then(|history| history.label.as_ref()) {
            Some(label) => label,
            None => name,
        }
    }

    /// Whether it has one version and no reader.
    #[inline(always)]
    pub(crate) fn is_idle(&self) -> bool {
        matches!(self.word(), Unread)
    }

    /// Whether it has one version and no reader but `txn`.
    #[inline(always)]
    pub(super) fn is_free_for(&self, txn: &Record) -> bool {
        match self.word() {
            Unread => true,
            Read(reader) | Claimed(reader) => txn.is(reader),
            Full(_) => false,
        }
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

    pub(super) fn predecessors<'c>(
        &'c self,
        txn: &'c Record,
        name: &'c dyn Debug,
    ) -> Predecessors<'c> {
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
    pub(super) fn open_reader<'c>(&'c self, txn: &'c Record) -> Option<&'c Arc<Record>> {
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
    pub(super) fn register(&mut self, reader: &mut Identity, claim: bool) {
        let word = self.0.get_mut().0;
        match (mem::take(word), claim) {
            (Unread, false) => *word = Read(reader.lend()),
            (Unread, true) => *word = Claimed(reader.lend()),
            (Read(same), true) | (Claimed(same), _) if reader.is(&same) => *word = Claimed(same),
            (Read(same), false) if reader.is(&same) => *word = Read(same),
            (others, _) => {
                *word = others;
                match claim {
                    true => self.expand().claim(reader),
                    false => self.expand().register(reader),
                }
            }
        }
    }

    fn forget_reader(&mut self, txn: &mut Identity) {
        let word = self.0.get_mut().0;
        match mem::take(word) {
            Read(lent) | Claimed(lent) if txn.is(&lent) => txn.give_back(Some(lent)),
            others => *word = others,
        }
        if let Full(history) = word {
            history.forget_reader(txn);
        }
    }

    fn expand(&mut self) -> &mut History<T> {
        let word = self.0.get_mut().0;
        if !matches!(word, Full(_)) {
            let mut history = Box::new(History::new());
            match mem::take(word) {
                Read(reader) => drop(history.readers.join_others(reader)),
                Claimed(claimant) => history.claimant = Some(claimant),
                Unread | Full(_) => {}
            }
            *word = Full(history);
        }
        match word {
            Full(history) => history,
            _ => unreachable!("just expanded"),
        }
    }

    /// Commits a write to a chain that [is free](Self::is_free_for), by a transaction that has
    /// left, with no snapshot open. The old value is left in `staged`.
    pub(super) fn overwrite(&mut self, staged: &mut T, writer: &mut Identity) {
        mem::swap(self.0.get_mut().1, staged);
        self.forget_reader(writer);
    }

    /// Commits any write. The release that follows drops the replaced version, if nobody needs it.
    /// The readers are forgotten: they all precede the writer, which has committed (rule 3).
    pub(super) fn push(&mut self, value: T, writer: &mut Identity, place: Committed) {
        let value = mem::replace(self.0.get_mut().1, value);
        self.forget_reader(writer);
        let history = self.expand();
        history.readers.clear();
        history.claimant = None;
        let newest = match place {
            Committed::Left(stamp) => Origin::Left(stamp),
            Committed::Retained => Origin::Writer(writer.lend()),
        };
        let origin = mem::replace(&mut history.newest, newest);
        history.older.push(Version { origin, value });
    }

    /// Forgets a transaction that has left, and drops the versions that this makes useless.
    pub(super) fn release(
        &mut self,
        txn: &mut Identity,
        keep: &mut Keep<'_>,
        garbage: &mut Vec<T>,
    ) {
        self.forget_reader(txn);
        self.change_history(garbage, |history, garbage| history.settle(keep, garbage));
    }

    /// Drops the version stamped `written`, which a snapshot had kept, unless another sees it.
    /// Returns the history if that leaves it unused.
    pub(super) fn reconsider(
        &mut self,
        written: Stamp,
        keep: &mut Keep<'_>,
        garbage: &mut Vec<T>,
    ) -> Option<Box<History<T>>> {
        self.change_history(garbage, |history, garbage| {
            garbage.extend(history.reconsider(written, keep));
        })
    }

    /// Runs `change` on the history, if there is one, and then takes it out if it is not needed.
    fn change_history(
        &mut self,
        garbage: &mut Vec<T>,
        change: impl FnOnce(&mut History<T>, &mut Vec<T>),
    ) -> Option<Box<History<T>>> {
        let (word, newest) = self.0.get_mut();
        let Full(history) = word else { return None };
        change(history, garbage);
        if newest.is_absent() {
            history.forget_absence(garbage);
        }
        match history.is_needless().then(|| mem::take(word))? {
            Full(history) => Some(history),
            _ => None,
        }
    }

    /// A value by its index in the history.
    pub(super) fn value(&self, index: usize) -> &T {
        let older = self.history().and_then(|history| history.older.get(index));
        older.map_or(self.newest(), |version| &version.value)
    }
}
