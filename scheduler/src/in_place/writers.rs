//! A summary of who has written some keys, by which a range read skips those that need no edge.

use crate::TxnId;
use crate::precedence::{Record, Tick};
use crate::ranges::Tag;

/// Who has written one key, or any key in a subtree of the [written keys](super::written_keys). A
/// range read uses this to skip its own writes, and the commits that it follows in real time
/// anyway.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Writers {
    open: Open,
    /// The latest [tick](Record::commit_tick) among the committed writers, if there are any.
    last_commit: Option<Tick>,
}

/// The uncommitted writers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Open {
    Nobody,
    Only(TxnId),
    /// Several writers, or a key with waiters. No range read may skip these keys.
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

    /// True if a range read by `reader` has to look at these keys. The reader follows every commit
    /// up to the tick `implied` with no need of an edge.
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
