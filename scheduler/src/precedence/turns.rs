//! The order of the attempts that have priority, or are waiting for it.
//!
//! Each takes a *turn* as it arrives, and an earlier turn prevails over a later one. So an attempt can lose only to an
//! earlier one that writes what it reads, and only those are worth waiting for. Nobody waits here for a later turn.
//!
//! A waiter looks at the nearest earlier turn first. They mostly end in order, so it is woken only a few times.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Protection;
use crate::wait::{Deadline, Latch, Waiter};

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

/// Its latch comes before a protection's.
#[derive(Default)]
pub(crate) struct Turns(pub(super) Latch<Members>);

#[derive(Default)]
pub(super) struct Members {
    all: BTreeMap<(Group, Turn), Arc<Protection>>,
    last: Turn,
}

impl Members {
    pub(super) fn next_turn(&mut self) -> Turn {
        self.last.0 += 1;
        self.last
    }

    pub(super) fn add(&mut self, group: Group, protection: &Arc<Protection>) {
        (self.all).insert((group, protection.turn), Arc::clone(protection));
    }

    pub(super) fn remove(&mut self, group: Group, protection: &Protection) {
        self.all.remove(&(group, protection.turn));
    }
}

impl Protection {
    /// The nearest of `group` that has an earlier turn, after the nearest `skipped`.
    fn earlier(&self, group: Group, skipped: usize) -> Option<Arc<Self>> {
        let members = self.turns.0.lock();
        let earlier = (members.all).range((group, Turn::default())..(group, self.turn));
        (earlier.rev().nth(skipped)).map(|(_, earlier)| Arc::clone(earlier))
    }

    pub(crate) fn has_earlier(&self) -> bool {
        self.earlier(Group::All, 0).is_some()
    }

    /// Waits until at most `allowed` of `group` have earlier turns, and says whether that was by `deadline`.
    pub(crate) async fn wait_for_earlier(
        &self,
        group: Group,
        allowed: usize,
        waiter: Waiter<'_>,
        deadline: Deadline,
    ) -> bool {
        while let Some(earlier) = self.earlier(group, allowed) {
            let is_in_time = match group {
                Group::Draining => earlier.wait_until_drained(waiter, deadline).await,
                _ => earlier.wait(waiter, &[], deadline, || false).await,
            };
            if !is_in_time {
                return false;
            }
        }
        true
    }
}
