//! A summary of who has written some keys, by which a range read skips those that need no edge.

use crate::TxnId;
use crate::precedence::{Record, Tick};
use crate::ranges::Tag;

/// Who has written some keys. A range read skips its own writes, and commits that real time already puts
/// behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Writers {
    open: Open,
    /// The clock vertex of the last to commit, if any has.
    last_commit: Option<Tick>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Open {
    Nobody,
    Only(TxnId),
    Anybody,
}

impl Writers {
    pub(super) const ANYBODY: Self = Self {
        open: Open::Anybody,
        last_commit: None,
    };

    pub(super) fn open(writer: &Record) -> Self {
        Self {
            open: Open::Only(writer.id()),
            last_commit: None,
        }
    }

    pub(super) fn committed(writer: &Record) -> Self {
        Self {
            open: Open::Nobody,
            last_commit: Some(writer.commit_tick()),
        }
    }

    pub(super) fn concern(self, reader: &Record, implied: Tick) -> bool {
        (self.open != Open::Nobody && self.open != Open::Only(reader.id()))
            || self.last_commit > Some(implied)
    }
}

impl Tag for Writers {
    fn join(self, other: Self) -> Self {
        let open = match (self.open, other.open) {
            (Open::Nobody, either) | (either, Open::Nobody) => either,
            (one, same) if one == same => one,
            _ => Open::Anybody,
        };
        Self {
            open,
            last_commit: self.last_commit.max(other.last_commit),
        }
    }
}
