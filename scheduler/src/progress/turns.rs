//! The order of the attempts that have priority, or are waiting for it.
//!
//! Each attempt takes a *turn* as it arrives, and an earlier turn prevails over a later one. So an
//! attempt with priority can lose only to an earlier one that writes what it reads, and only those
//! are worth waiting for. Nobody waits here for a later turn, so these waits form no ring.
//!
//! A waiter waits for the nearest earlier turn first. Priorities mostly end in order, so by the
//! time that one has ended the rest usually have too, and the waiter is woken only a few times.

use std::collections::BTreeMap;
use std::sync::Arc;

/// A rough name for a key: its cell's address in `mvcc`, and its hash in `in_place`. Two keys may
/// have the same id, and a key's id may change. That is harmless, because an id only predicts whom
/// to wait for, and a wrong guess costs only time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyId(pub(crate) u64);

/// The keys of a failed attempt, which the next attempt is expected to touch again.
#[derive(Debug, Default)]
pub(crate) struct TouchedKeys {
    pub(crate) read: Vec<KeyId>,
    pub(crate) written: Vec<KeyId>,
}

impl TouchedKeys {
    pub(crate) fn len(&self) -> usize {
        self.read.len() + self.written.len()
    }
}

/// A priority's place in the order of arrival. The lower turn prevails.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn(u64);

/// A set of priorities that an attempt may have to wait for. A priority is in several at once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Group {
    /// Every priority that has not ended, even if its attempt has yet to begin.
    All,
    /// The members of `All` that belong to a first attempt, whose keys nobody knows.
    Blind,
    /// The members of `All` that are expected to write this key.
    WritersOf(KeyId),
    /// The priorities that have ended, while a writer that they held back has yet to try again.
    Draining,
}

/// The priorities `P` of one graph, by group and then by turn.
pub(super) struct Members<P> {
    all: BTreeMap<(Group, Turn), Arc<P>>,
    /// The last turn that was handed out.
    last: Turn,
}

impl<P> Default for Members<P> {
    fn default() -> Self {
        let (all, last) = Default::default();
        Self { all, last }
    }
}

impl<P> Members<P> {
    pub(super) fn next_turn(&mut self) -> Turn {
        self.last.0 += 1;
        self.last
    }

    pub(super) fn add(&mut self, group: Group, turn: Turn, priority: &Arc<P>) {
        self.all.insert((group, turn), Arc::clone(priority));
    }

    pub(super) fn remove(&mut self, group: Group, turn: Turn) {
        self.all.remove(&(group, turn));
    }

    /// The members of `group` with turns before `turn`, nearest first.
    pub(super) fn before(&self, group: Group, turn: Turn) -> impl Iterator<Item = &Arc<P>> {
        let earlier = (self.all).range((group, Turn::default())..(group, turn));
        earlier.rev().map(|(_, earlier)| earlier)
    }
}
