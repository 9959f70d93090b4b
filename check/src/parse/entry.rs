//! One step of the schedule being read, before it is known whether lock steps count.

use super::words::Mode;
use crate::schedule::{Action, Item, Number, Position};

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) number: Number,
    pub(super) work: Work,
    pub(super) is_one_letter: bool,
    pub(super) position: Position,
}

#[derive(Clone, Copy)]
pub(super) enum Work {
    Action(Action),
    Lock(Item, Mode),
    Unlock(Item),
    Compute,
    End,
}

impl Work {
    /// The item that it reads or writes.
    pub(super) fn access(self) -> Option<Item> {
        self.action(false)?.item()
    }

    pub(super) fn action(self, locks_are_accesses: bool) -> Option<Action> {
        match self {
            Self::Action(action) => Some(action),
            Self::Lock(item, Mode::Shared) if locks_are_accesses => Some(Action::Read(item)),
            Self::Lock(item, _) if locks_are_accesses => Some(Action::Write(item)),
            _ => None,
        }
    }
}
