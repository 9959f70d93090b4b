//! The explanation of an abort: which transactions had to come before which, and why.

use std::fmt::{self, Write};
use std::sync::Arc;

/// Identifies a transaction within its store or scheduler. Prints as `T7`.
///
/// Ids are 63 bits wide, have gaps, and are never reused. Those begun on one thread rise; across
/// threads they say nothing of order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub(crate) u64);

impl TxnId {
    /// The id as a number.
    pub fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for TxnId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T{}", self.0)
    }
}

/// A transaction as errors name it. Prints as `T7` or `T7 "payroll"`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TxnName {
    pub(crate) id: TxnId,
    pub(crate) label: Option<Arc<str>>,
}

impl TxnName {
    /// The transaction's id.
    pub fn id(&self) -> TxnId {
        self.id
    }

    /// The label it was given, if any. A commit that has left the graph may have lost it.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }
}

impl fmt::Display for TxnName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.label {
            Some(label) => write!(f, "{} {label:?}", self.id),
            None => self.id.fmt(f),
        }
    }
}

/// Why one transaction must come before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EdgeKind {
    /// The first wrote a key that the second then read.
    WriteRead,
    /// The first wrote a key that the second then wrote.
    WriteWrite,
    /// The first read a key, or a range around it, without seeing the second's write.
    ReadWrite,
    /// The first committed before the second began.
    RealTime,
}

impl fmt::Display for EdgeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::WriteRead => "write-read",
            Self::WriteWrite => "write-write",
            Self::ReadWrite => "read-write",
            Self::RealTime => "real-time",
        })
    }
}

/// An edge's kind and key.
///
/// The key is kept as text, so that the graph never runs a key's `Drop`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cause {
    kind: EdgeKind,
    key: Option<Box<str>>,
    /// Whether the edge's source is a commit that a clock vertex stands for.
    pub(crate) is_from_departed: bool,
}

impl Cause {
    pub(crate) const REAL_TIME: Self = Self {
        kind: EdgeKind::RealTime,
        key: None,
        is_from_departed: false,
    };

    pub(crate) fn on_key(kind: EdgeKind, key: &dyn fmt::Debug) -> Self {
        Self {
            kind,
            key: Some(key_text(key).into()),
            ..Self::REAL_TIME
        }
    }

    pub(crate) fn text_len(&self) -> usize {
        self.key.as_deref().map_or(0, str::len)
    }
}

/// A key as errors name it.
pub(crate) fn key_text(key: &dyn fmt::Debug) -> String {
    let mut text = Clipped(String::new());
    if write!(text, "{key:?}").is_err() {
        text.0.push('…');
    }
    text.0
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.key {
            Some(key) => write!(f, "{} on {key}", self.kind),
            None => self.kind.fmt(f),
        }
    }
}

/// Stops formatting at a fixed length, so that a huge key does not make a huge edge.
struct Clipped(String);

impl Write for Clipped {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        const MOST_BYTES: usize = 200;
        let fits = text.floor_char_boundary(MOST_BYTES - self.0.len());
        self.0.push_str(&text[..fits]);
        if fits == text.len() {
            Ok(())
        } else {
            Err(fmt::Error)
        }
    }
}

/// One step of a [`Cycle`]: [`from`](Self::from) must come before [`to`](Self::to).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    pub(crate) from: TxnName,
    pub(crate) to: TxnName,
    pub(crate) cause: Cause,
}

impl Edge {
    /// The transaction that must come first.
    pub fn from(&self) -> &TxnName {
        &self.from
    }

    /// The transaction that must come second.
    pub fn to(&self) -> &TxnName {
        &self.to
    }

    /// The kind of conflict.
    pub fn kind(&self) -> EdgeKind {
        self.cause.kind
    }

    /// The key's `Debug` text, cut at 200 bytes. A real-time edge has none.
    pub fn key(&self) -> Option<&str> {
        self.cause.key.as_deref()
    }
}

impl fmt::Display for Edge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} before {}: {}", self.from, self.to, self.cause)
    }
}

/// The cycle that a transaction's step would have closed. Prints one edge a line.
///
/// - A cycle may run through an open transaction that aborts a moment later. It was real when the
///   edge was refused.
/// - A `Scheduler` call that waits is ordered as if it had been granted, and so are the
///   transactions that it is nested in.
/// - A read of an old version can order the reader before a whole group of later commits at once. A
///   cycle that rests on this shows the path as it was at the read, even if part of it has aborted
///   since.
/// - Behind a long open transaction, a commit that has left the graph may be named by its id alone,
///   without its label.
/// - Several real-time steps in a row may be shown as one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle {
    pub(crate) edges: Arc<[Edge]>,
}

impl Cycle {
    /// The edges in order, at least two. The first leaves the aborted transaction; the last, which
    /// was refused, returns to it. (If a transaction with priority closed the cycle, the last edge
    /// had been accepted, and was withdrawn in its favour.)
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The transaction that aborted.
    pub fn aborted(&self) -> &TxnName {
        &self.edges[0].from
    }

    /// The same cycle, as the error of the transaction that edge `first` leaves.
    pub(crate) fn starting_at(&self, first: usize) -> Self {
        let (before, after) = self.edges.split_at(first);
        let edges = after.iter().chain(before).cloned().collect();
        Self { edges }
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_AT_EACH_END: usize = 6;
        let hidden = SHOWN_AT_EACH_END..self.edges.len().saturating_sub(SHOWN_AT_EACH_END);
        write!(f, "{} aborted: it would close a cycle", self.aborted())?;
        for (index, edge) in self.edges.iter().enumerate() {
            if hidden.len() < 2 || !hidden.contains(&index) {
                write!(f, "\n  {edge}")?;
            } else if index == hidden.start {
                write!(f, "\n  … {} more edges", hidden.len())?;
            }
        }
        f.write_str(" (refused)")
    }
}
