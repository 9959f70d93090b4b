//! The order of the attempts that have priority, or are waiting for it.
//!
//! Each takes a *turn* as it arrives, and an earlier turn prevails over a later one. So an attempt can lose only to an
//! earlier one that writes what it reads, and only those are worth waiting for. Nobody waits here for a later turn.
//!
//! A waiter looks at the nearest earlier turn first. They mostly end in order, so it is woken only a few times.

use std::collections::BTreeMap;
use std::sync::Arc;

/// A key, as far as priority needs to tell: two keys may have one, and a key's may change. A wrong guess costs only time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyId(pub(crate) u64);

/// The keys of a failed attempt, which the next is expected to touch again.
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

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn(u64);

/// Some of the protections.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Group {
    /// Those that have not ended, whether or not they have begun.
    All,
    /// Those of them that belong to a first attempt, whose keys nobody knows.
    Blind,
    /// Those of them that are expected to write this key.
    WritersOf(KeyId),
    /// Those that have ended, while a writer that they held back has yet to go on.
    Draining,
}

/// The priorities `P` of one graph, by group and then by turn.
pub(super) struct Members<P> {
    all: BTreeMap<(Group, Turn), Arc<P>>,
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
