//! The steps of a transaction, and their notation.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use sgt_scheduler::Error;

use super::{Key, Rows, Value};

pub type Bounds = (Bound<Key>, Bound<Key>);
pub type Entries = Vec<(Key, Value)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    /// Optional: a transaction begins at its first step.
    Begin,
    BeginReadOnly,
    Get(Key),
    /// A read for update.
    Claim(Key),
    Put(Key, Value),
    Delete(Key),
    /// Defers a change that writes this value, or [refuses](super::merges::refuses).
    Merge(Key, Value),
    Scan(Bounds, Walk),
    /// A scan from one end that reads as little as it can: keys first in a store, and
    /// `read_range_until` in a scheduler.
    Seek(Bounds, Walk),
    /// Replies with the entries that it deleted.
    DeleteRange(Bounds),
    /// Opens the transaction's cursor afresh.
    Cursor(Bounds),
    /// Takes one entry from the cursor.
    Step(Walk),
    Savepoint,
    /// Releases the savepoint at this depth, and so the later ones.
    Release(usize),
    /// Drops the savepoint at this depth, and no other.
    Forget(usize),
    /// Rolls back to the savepoint at this depth.
    Rollback(usize),
    Commit,
    Abort,
}

/// How a scan is iterated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Walk {
    /// Bit `n` says that entry `n` is taken from the back.
    pub from_back: u64,
    pub most: usize,
}

impl Walk {
    pub const WHOLE: Self = Self {
        from_back: 0,
        most: usize::MAX,
    };

    pub fn is_from_back(self, entry: usize) -> bool {
        self.from_back >> (entry % 64) & 1 == 1
    }

    pub fn take(
        self,
        mut scan: impl DoubleEndedIterator<Item = Result<(Key, Value), Error>>,
    ) -> Result<Entries, Error> {
        let next = |entry| match self.is_from_back(entry) {
            true => scan.next_back(),
            false => scan.next(),
        };
        (0..self.most).map_while(next).collect()
    }
}

impl Op {
    /// Reads `get 1`, `put 1=11`, `scan`, `scan 3..5` and the like.
    pub fn parse(text: &str) -> Self {
        let key = |text: &str| text.parse().unwrap();
        match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["begin"] => Self::Begin,
            ["begin", "read-only"] => Self::BeginReadOnly,
            ["get", name] => Self::Get(key(name)),
            ["claim", name] => Self::Claim(key(name)),
            ["put", entry] => {
                let (key, value) = parse_entry(entry);
                Self::Put(key, value)
            }
            ["delete", name] => Self::Delete(key(name)),
            ["scan"] => Self::Scan((Unbounded, Unbounded), Walk::WHOLE),
            ["scan", range] => {
                let (start, end) = range.split_once("..").unwrap();
                Self::Scan((Included(key(start)), Excluded(key(end))), Walk::WHOLE)
            }
            ["commit"] => Self::Commit,
            ["abort"] => Self::Abort,
            _ => panic!("unknown step {text:?}"),
        }
    }
}

fn parse_entry(text: &str) -> (Key, Value) {
    let (key, value) = text.split_once('=').unwrap();
    (key.parse().unwrap(), value.parse().unwrap())
}

/// Reads `1=10 2=20`.
pub fn parse_rows(text: &str) -> Rows {
    text.split_whitespace().map(parse_entry).collect()
}

/// What a step that succeeded returned.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Done,
    Value(Option<Value>),
    Entries(Entries),
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => Ok(()),
            Self::Value(Some(value)) => value.fmt(f),
            Self::Entries(entries) if !entries.is_empty() => {
                let entries: Vec<_> = entries.iter().map(|(k, v)| format!("{k}={v}")).collect();
                entries.join(" ").fmt(f)
            }
            Self::Value(_) | Self::Entries(_) => f.write_str("nothing"),
        }
    }
}
