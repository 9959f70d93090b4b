//! One key's versions and readers.
//!
//! Nearly every key has one version and hardly a reader, and how many keys fit in the cache decides
//! the speed. So a chain is [`Brief`] until it needs a [`History`], and goes back when it can.

use std::fmt::Debug;
use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::brief::Brief;
use super::history::{History, Keep, Origin, Version};
use crate::precedence::{Committed, Identity, Record, Snapshots, Stamp};

pub(crate) struct Chain<T> {
    state: State<T>,
    newest: T,
}

enum State<T> {
    Brief(Brief),
    Full(Box<History<T>>),
}

const _: () = assert!(size_of::<Chain<u64>>() <= 32);

/// A `T` outside its chain.
pub(crate) trait Holds<T> {
    fn hold(value: T) -> Self;
    fn get_mut(&mut self) -> &mut T;
    fn into_inner(self) -> T;
    /// Whether the value means the same as having no version at all.
    fn is_absent(value: &T) -> bool;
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

/// What commit and release need of a chain. None of it runs the user's code.
pub(crate) trait Versions<Loose> {
    /// Whether a write by `txn` plainly follows nobody.
    fn is_uncontested(&self, txn: &Record) -> bool;

    fn predecessors<'c>(&'c self, txn: &'c Record, name: &'c dyn Debug) -> Predecessors<'c>;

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
    pub(crate) fn new(newest: T) -> Self {
        let state = State::Brief(Brief::new(Stamp::default()));
        Self { state, newest }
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

    #[inline]
    pub(crate) fn newest(&self) -> &T {
        &self.newest
    }

    /// Whether it has one version, whose writer has left.
    #[inline]
    pub(crate) fn is_settled(&self) -> bool {
        self.history()
            .is_none_or(|history| history.older.is_empty())
    }

    #[inline]
    pub(super) fn history(&self) -> Option<&History<T>> {
        match &self.state {
            State::Brief(_) => None,
            State::Full(history) => Some(history),
        }
    }

    /// The newest version's writer, if it may be in the graph.
    pub(super) fn writer(&self) -> Option<&Arc<Record>> {
        self.history()?.newest.writer()
    }

    pub(super) fn claimant(&self) -> Option<&Arc<Record>> {
        match &self.state {
            State::Brief(brief) => brief.claimant(),
            State::Full(history) => history.claimant.as_ref(),
        }
    }

    /// A value by its index in the history.
    pub(super) fn value(&self, index: usize) -> &T {
        let older = self.history().and_then(|history| history.older.get(index));
        older.map_or(&self.newest, |version| &version.value)
    }

    /// The value in a snapshot. `None` if the key was absent then.
    #[inline]
    pub(crate) fn as_of(&self, snapshot: Stamp) -> Option<&T> {
        match &self.state {
            State::Brief(brief) => (brief.stamp() <= snapshot).then_some(&self.newest),
            State::Full(history) => Some(self.value(history.as_of(snapshot)?)),
        }
    }

    /// Registers a reader of the newest version, if that takes no edge, wait or allocation.
    #[inline]
    pub(super) fn try_register(&mut self, reader: &mut Identity, claim: bool) -> bool {
        match &mut self.state {
            State::Brief(brief) if claim => brief.claim(reader),
            State::Brief(brief) => brief.register(reader),
            State::Full(_) => false,
        }
    }

    pub(super) fn register(&mut self, reader: &mut Identity, claim: bool) {
        match (self.try_register(reader, claim), claim) {
            (true, _) => {}
            (false, true) => self.expand().claim(reader),
            (false, false) => self.expand().register(reader),
        }
    }

    fn expand(&mut self) -> &mut History<T> {
        if let State::Brief(brief) = &mut self.state {
            self.state = State::Full(Box::new(brief.expand()));
        }
        match &mut self.state {
            State::Full(history) => history,
            State::Brief(_) => unreachable!("just expanded"),
        }
    }

    /// Runs `change` on the history, and then goes back to brief if it can.
    #[inline(never)]
    fn with_history<R>(&mut self, change: impl FnOnce(&mut History<T>) -> R) -> R {
        let history = self.expand();
        let result = change(history);
        if let Some(stamp) = history.only_stamp() {
            self.state = State::Brief(Brief::new(stamp));
        }
        result
    }

    /// The release that follows drops the replaced version, if nobody needs it.
    #[inline(never)]
    fn push(&mut self, value: T, writer: &mut Identity) {
        let value = mem::replace(&mut self.newest, value);
        let history = self.expand();
        history.forget_reader(writer);
        history.readers.clear();
        history.claimant = None;
        let origin = mem::replace(&mut history.newest, Origin::Writer(writer.lend()));
        history.older.push(Version { origin, value });
    }
}

impl<T, L: Holds<T>> Versions<L> for Chain<T> {
    #[inline]
    fn is_uncontested(&self, txn: &Record) -> bool {
        matches!(&self.state, State::Brief(brief) if brief.has_only(txn))
    }

    fn predecessors<'c>(&'c self, txn: &'c Record, name: &'c dyn Debug) -> Predecessors<'c> {
        let mut readers: SmallVec<[&Arc<Record>; 4]> = match &self.state {
            State::Brief(brief) => brief.readers().collect(),
            State::Full(history) => history
                .readers
                .others(txn)
                .chain(&history.claimant)
                .collect(),
        };
        readers.retain(|reader| !txn.is(reader));
        let (writer, key) = (self.writer(), self.key(name));
        Predecessors {
            writer,
            readers,
            key,
        }
    }

    /// The readers are forgotten: they all precede the writer, and it has committed (rule 3).
    #[inline]
    fn install(
        &mut self,
        staged: &mut Option<L>,
        writer: &mut Identity,
        place: Committed,
        snapshots: &Snapshots,
    ) -> bool {
        if let (State::Brief(brief), Committed::Left(end), Some(value)) =
            (&mut self.state, place, &mut *staged)
            && !snapshots.may_see(&(brief.stamp()..end))
        {
            brief.forget_reader(writer);
            *brief = Brief::new(end);
            mem::swap(&mut self.newest, value.get_mut());
            return !L::is_absent(&self.newest);
        }
        if let Some(value) = staged.take() {
            self.push(value.into_inner(), writer);
        }
        false
    }

    #[inline]
    fn release(&mut self, txn: &mut Identity, keep: &mut Keep<'_>, garbage: &mut Vec<L>) {
        match &mut self.state {
            State::Brief(brief) => brief.forget_reader(txn),
            State::Full(_) => self.with_history(|history| {
                history.forget_reader(txn);
                history.settle(keep, garbage);
            }),
        }
    }

    fn reconsider(&mut self, written: Stamp, keep: &mut Keep<'_>) -> Option<L> {
        self.history()?;
        self.with_history(|history| history.reconsider(written, keep))
            .map(L::hold)
    }
}
