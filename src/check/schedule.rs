//! A schedule, as the parser hands it to the analyses.

use std::fmt;

use serde::Serialize;

/// A place in the input. Both count from 1, and a column is a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(super) struct Position {
    pub(super) line: u32,
    pub(super) column: u32,
}

/// An error or a warning about the input.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(super) struct Remark {
    #[serde(flatten)]
    pub(super) position: Position,
    pub(super) message: String,
}

impl Position {
    pub(super) const START: Self = Self { line: 1, column: 1 };

    pub(super) fn remark(self, message: impl Into<String>) -> Remark {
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

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.position, self.message)
    }
}

/// The number that the input gives a transaction: 7 for `T7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(super) struct Number(pub(super) u64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T{}", self.0)
    }
}

macro_rules! dense_ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub(super) struct $name(u32);

        impl $name {
            pub(super) fn new(index: usize) -> Self {
                Self(u32::try_from(index).expect("the input's size is limited"))
            }

            pub(super) fn index(self) -> usize {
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
pub(super) enum Action {
    Begin,
    Read(Item),
    Write(Item),
    Commit,
    Abort,
}

impl Action {
    pub(super) fn item(self) -> Option<Item> {
        match self {
            Self::Read(item) | Self::Write(item) => Some(item),
            Self::Begin | Self::Commit | Self::Abort => None,
        }
    }

    pub(super) fn is_write(self) -> bool {
        matches!(self, Self::Write(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Operation {
    pub(super) txn: Txn,
    pub(super) action: Action,
    pub(super) position: Position,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Transaction {
    pub(super) number: Number,
    /// Its commit or abort, which is its last operation.
    pub(super) end: Option<Op>,
}

/// Whether to take a reading that the input may or may not mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Choice {
    #[default]
    Auto,
    Yes,
    No,
}

/// What the operations stand for.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Reading {
    Plain,
    /// Some were written as locks.
    Locks,
    /// A multi-version history, with an entry for each operation.
    Versions(Vec<Version>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Version {
    /// What the input calls it.
    pub(super) number: Option<u64>,
    /// Which of its transaction's writes of the item made it: 2 in `x1.2`.
    pub(super) step: Option<u64>,
    /// The write that a read sees, unless it sees the item's first version.
    pub(super) source: Option<Op>,
}

#[derive(Debug)]
pub(super) struct Schedule {
    pub(super) reading: Reading,
    pub(super) label: Option<String>,
    pub(super) operations: Vec<Operation>,
    pub(super) transactions: Vec<Transaction>,
    pub(super) items: Vec<Box<str>>,
    pub(super) warnings: Vec<Remark>,
    /// The lines at which the layout hints that another schedule starts, in rising order.
    pub(super) seams: Vec<u32>,
}

impl Schedule {
    pub(super) fn ops(&self) -> impl Iterator<Item = Op> + Clone + use<> {
        (0..self.operations.len()).map(Op::new)
    }

    pub(super) fn txns(&self) -> impl Iterator<Item = Txn> + Clone + use<> {
        (0..self.transactions.len()).map(Txn::new)
    }

    /// The transactions that do not abort.
    pub(super) fn survivors(&self) -> impl Iterator<Item = Txn> {
        self.txns().filter(|&txn| self.abort(txn).is_none())
    }

    pub(super) fn has_versions(&self) -> bool {
        matches!(self.reading, Reading::Versions(_))
    }

    pub(super) fn version(&self, op: Op) -> Version {
        match &self.reading {
            Reading::Versions(versions) => versions[op.index()],
            _ => Version::default(),
        }
    }

    /// Whether an abort has taken `write` back by the time of `op`.
    pub(super) fn is_undone(&self, write: Op, op: Op) -> bool {
        self.abort(self.txn(write)).is_some_and(|abort| abort < op)
    }

    pub(super) fn txn(&self, op: Op) -> Txn {
        self.operations[op.index()].txn
    }

    pub(super) fn action(&self, op: Op) -> Action {
        self.operations[op.index()].action
    }

    pub(super) fn number(&self, txn: Txn) -> Number {
        self.transactions[txn.index()].number
    }

    pub(super) fn item_name(&self, item: Item) -> &str {
        &self.items[item.index()]
    }

    pub(super) fn end(&self, txn: Txn) -> Option<Op> {
        self.transactions[txn.index()].end
    }

    pub(super) fn commit(&self, txn: Txn) -> Option<Op> {
        self.end(txn)
            .filter(|&op| self.action(op) == Action::Commit)
    }

    pub(super) fn abort(&self, txn: Txn) -> Option<Op> {
        self.end(txn).filter(|&op| self.action(op) == Action::Abort)
    }

    /// An operation in the usual notation: `r1(x)`.
    pub(super) fn spell(&self, op: Op) -> impl fmt::Display {
        self.spell_version(self.txn(op), self.action(op), self.version(op))
    }

    pub(super) fn spell_action(&self, txn: Txn, action: Action) -> impl fmt::Display {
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
