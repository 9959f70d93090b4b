//! A schedule, as the parser hands it to the analyses.

use std::fmt;

use serde::Serialize;

/// A place in the input. Both count from 1, and a column is a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Position {
    pub(crate) line: u32,
    pub(crate) column: u32,
}

/// An error or a warning about the input.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Remark {
    #[serde(flatten)]
    pub(crate) position: Position,
    pub(crate) message: String,
}

impl Position {
    pub(crate) const START: Self = Self { line: 1, column: 1 };

    pub(crate) fn remark(self, message: impl Into<String>) -> Remark {
        Remark {
            position: self,
            message: message.into(),
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

impl std::error::Error for Remark {}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.position, self.message)
    }
}

/// The number that the input gives a transaction: 7 for `T7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) struct Number(pub(crate) u64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T{}", self.0)
    }
}

macro_rules! dense_ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub(crate) struct $name(u32);

        impl $name {
            pub(crate) fn new(index: usize) -> Self {
                Self(u32::try_from(index).expect("the input's size is limited"))
            }

            pub(crate) fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

dense_ids! {
    /// A transaction, counted in order of first appearance.
    Txn;
    /// A data item, counted in order of first appearance.
    Item;
    /// An operation, counted in the schedule's order.
    Op;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    Begin,
    Read(Item),
    Write(Item),
    Commit,
    Abort,
}

impl Action {
    pub(crate) fn item(self) -> Option<Item> {
        match self {
            Self::Read(item) | Self::Write(item) => Some(item),
            Self::Begin | Self::Commit | Self::Abort => None,
        }
    }

    pub(crate) fn is_write(self) -> bool {
        matches!(self, Self::Write(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Operation {
    pub(crate) txn: Txn,
    pub(crate) action: Action,
    pub(crate) position: Position,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Transaction {
    pub(crate) number: Number,
    /// Its commit or abort, which is its last operation.
    pub(crate) end: Option<Op>,
}

/// Whether to take a reading that the input may or may not mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Choice {
    /// Decide from the input.
    #[default]
    Auto,
    /// Take that reading.
    Yes,
    /// Do not take it.
    No,
}

/// What the operations stand for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    Plain,
    /// Some were written as locks.
    Locks,
    /// A multi-version history, with an entry for each operation.
    Versions(Vec<Version>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Version {
    /// What the input calls it.
    pub(crate) number: Option<u64>,
    /// Which of its transaction's writes of the item made it: 2 in `x1.2`.
    pub(crate) step: Option<u64>,
    /// The write that a read sees, unless it sees the item's first version.
    pub(crate) source: Option<Op>,
}

/// The operations of some transactions in one order, from [`Notation::parse`](crate::Notation::parse).
#[derive(Debug)]
pub struct Schedule {
    pub(crate) reading: Reading,
    pub(crate) label: Option<String>,
    pub(crate) operations: Vec<Operation>,
    pub(crate) transactions: Vec<Transaction>,
    pub(crate) items: Vec<Box<str>>,
    pub(crate) warnings: Vec<Remark>,
    /// The lines at which the layout hints that another schedule starts, in rising order.
    pub(crate) seams: Vec<u32>,
}

impl Schedule {
    /// Where the input could have meant something else, and which reading was taken.
    pub fn warnings(&self) -> &[Remark] {
        &self.warnings
    }

    pub(crate) fn ops(&self) -> impl Iterator<Item = Op> + Clone + use<> {
        (0..self.operations.len()).map(Op::new)
    }

    pub(crate) fn txns(&self) -> impl Iterator<Item = Txn> + Clone + use<> {
        (0..self.transactions.len()).map(Txn::new)
    }

    /// The transactions that do not abort.
    pub(crate) fn survivors(&self) -> impl Iterator<Item = Txn> {
        self.txns().filter(|&txn| self.abort(txn).is_none())
    }

    pub(crate) fn has_versions(&self) -> bool {
        matches!(self.reading, Reading::Versions(_))
    }

    pub(crate) fn version(&self, op: Op) -> Version {
        match &self.reading {
            Reading::Versions(versions) => versions[op.index()],
            _ => Version::default(),
        }
    }

    /// Whether an abort has taken `write` back by the time of `op`.
    pub(crate) fn is_undone(&self, write: Op, op: Op) -> bool {
        self.abort(self.txn(write)).is_some_and(|abort| abort < op)
    }

    pub(crate) fn txn(&self, op: Op) -> Txn {
        self.operations[op.index()].txn
    }

    pub(crate) fn action(&self, op: Op) -> Action {
        self.operations[op.index()].action
    }

    pub(crate) fn number(&self, txn: Txn) -> Number {
        self.transactions[txn.index()].number
    }

    pub(crate) fn item_name(&self, item: Item) -> &str {
        &self.items[item.index()]
    }

    pub(crate) fn end(&self, txn: Txn) -> Option<Op> {
        self.transactions[txn.index()].end
    }

    pub(crate) fn commit(&self, txn: Txn) -> Option<Op> {
        self.end(txn)
            .filter(|&op| self.action(op) == Action::Commit)
    }

    pub(crate) fn abort(&self, txn: Txn) -> Option<Op> {
        self.end(txn).filter(|&op| self.action(op) == Action::Abort)
    }

    /// An operation in the usual notation: `r1(x)`.
    pub(crate) fn spell(&self, op: Op) -> impl fmt::Display {
        self.spell_version(self.txn(op), self.action(op), self.version(op))
    }

    pub(crate) fn spell_action(&self, txn: Txn, action: Action) -> impl fmt::Display {
        self.spell_version(txn, action, Version::default())
    }

    fn spell_version(&self, txn: Txn, action: Action, version: Version) -> impl fmt::Display {
        let Number(number) = self.number(txn);
        let version = fmt::from_fn(move |f| match (version.number, version.step) {
            (Some(number), Some(step)) => write!(f, "{number}.{step}"),
            (Some(number), None) => write!(f, "{number}"),
            (None, _) => Ok(()),
        });
        fmt::from_fn(move |f| match action {
            Action::Begin => write!(f, "b{number}"),
            Action::Read(item) => write!(f, "r{number}({}{version})", self.item_name(item)),
            Action::Write(item) => write!(f, "w{number}({}{version})", self.item_name(item)),
            Action::Commit => write!(f, "c{number}"),
            Action::Abort => write!(f, "a{number}"),
        })
    }
}

/// The operations in the usual notation, parted by spaces.
impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ops().try_for_each(|op| {
            let space = if op.index() == 0 { "" } else { " " };
            write!(f, "{space}{}", self.spell(op))
        })
    }
}
