//! The calls that an execution makes on any front end.

use sgt_scheduler::{Attempts, Error, Options, Stats, TxnId};

use super::census::{Census, Value};
use crate::explore::{MaybeSend, MaybeSync};
use crate::history::Seen;
use crate::script::{Access, Form};

/// An open transaction.
pub(crate) trait Accessor {
    fn id(&self) -> TxnId;

    /// Makes the access, storing `value` if it writes. A front end without that `form` blocks.
    fn access(&mut self, access: Access, form: Form, value: Value) -> Result<Seen, Error>;
}

pub(crate) type Body<'b> = dyn FnMut(&mut dyn Accessor) -> Result<(), Error> + 'b;

pub(crate) trait FrontEnd: MaybeSend + MaybeSync + 'static {
    type Txn: Accessor + MaybeSend;

    /// Whether it holds the values, and so promises that reading never conflicts.
    const IS_VERSIONED: bool;

    /// Starts with the [`PRESENT`](crate::script::PRESENT) keys. The STM takes no options, so the
    /// retention limit is given apart too.
    fn new(options: Options, retention_limit: usize, census: &Census) -> Self;

    fn begin(&self, read_only: bool) -> Self::Txn;

    fn commit(&self, txn: Self::Txn) -> Result<(), Error>;

    fn abort(&self, txn: Self::Txn) {
        drop(txn);
    }

    /// Runs `body` in the retry helper, or with no `attempts` in a read-only closure.
    fn run(&self, attempts: Option<Attempts>, body: &mut Body<'_>) -> Result<(), Error>;

    fn stats(&self) -> Stats;

    fn tracked_keys(&self) -> Option<usize>;
}

/// A transaction of a front end that has a type for those that only read.
pub(crate) enum Declared<W, R> {
    Writing(W),
    ReadOnly(R),
}

impl<W: Accessor, R: Accessor> Accessor for Declared<W, R> {
    fn id(&self) -> TxnId {
        match self {
            Self::Writing(txn) => txn.id(),
            Self::ReadOnly(txn) => txn.id(),
        }
    }

    fn access(&mut self, access: Access, form: Form, value: Value) -> Result<Seen, Error> {
        match self {
            Self::Writing(txn) => txn.access(access, form, value),
            Self::ReadOnly(txn) => txn.access(access, form, value),
        }
    }
}
