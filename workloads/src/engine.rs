//! What a workload asks of an engine: transactions over a table of numbered rows.
//!
//! The traits are used as objects, so that each workload and each engine is compiled once.

use std::cell::Cell;
use std::ops::Range;

use sgt_scheduler::Contention;

use crate::Error;
use crate::delay::{Delay, Delayed};

/// The number of a row. Every key below the table's size is present.
pub type Key = u64;

/// What a row holds.
pub type Value = i64;

/// Why an operation did not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The attempt must be aborted.
    Conflict,
    /// In a simulation, the operation would have to wait.
    Blocked,
    /// In a simulation, the client has had its step.
    Paused,
}

/// The result of an operation, or of one attempt at a transaction.
pub type Attempt<T> = Result<T, Stop>;

/// What a read-modify-write does to a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Adds an amount, which may be negative.
    Add(Value),
    /// Subtracts an amount if the row holds that much.
    Withdraw(Value),
    /// Replaces the value.
    Set(Value),
}

impl Change {
    /// The value that replaces `old`.
    #[inline]
    pub fn apply(self, old: Value) -> Value {
        match self {
            Self::Add(amount) => old + amount,
            Self::Withdraw(amount) if old >= amount => old - amount,
            Self::Withdraw(_) => old,
            Self::Set(value) => value,
        }
    }
}

/// An open transaction.
pub trait Txn {
    /// Reads a row.
    fn read(&mut self, key: Key) -> Attempt<Value>;

    /// Reads and writes a row in the engine's best way, unless the settings ask for plain updates.
    /// Returns the value it had.
    fn update(&mut self, key: Key, change: Change) -> Attempt<Value>;

    /// Adds to a total whose value the transaction does not need, by a merge if the settings ask
    /// for one and the engine has it.
    fn add(&mut self, key: Key, amount: Value) -> Attempt<()> {
        add_by_update(self, key, amount)
    }

    /// Adds up a range of rows. An engine overrides this if it has a faster scan.
    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        keys.map(|key| self.read(key)).sum()
    }
}

/// [`Txn::add`] without a merge.
#[inline]
pub(crate) fn add_by_update(txn: &mut (impl Txn + ?Sized), key: Key, amount: Value) -> Attempt<()> {
    txn.update(key, Change::Add(amount)).map(drop)
}

/// A table, and the concurrency control that guards it.
pub trait Engine: Sync {
    /// The state that one thread keeps between transactions.
    fn session(&self) -> Box<dyn Session + '_>;

    /// Housekeeping that the engine leaves to its caller. It runs between rounds, untimed.
    fn tidy(&self) {}

    /// What its transactions have lost time to, if the engine can tell.
    fn contention(&self) -> Option<Contention> {
        None
    }
}

/// One thread's use of an engine.
pub trait Session {
    /// Calls [`Request::run`] in a new transaction, again and again until one commits.
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error>;
}

/// The size and first contents of a table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Table {
    /// The number of rows.
    pub rows: usize,
    /// The value of every row.
    pub initial: Value,
}

impl Table {
    /// For the benchmarks.
    #[doc(hidden)]
    pub fn of_zeros(rows: usize) -> Self {
        Self { rows, initial: 0 }
    }

    /// Every row's key and first value.
    pub fn entries(self) -> impl Iterator<Item = (Key, Value)> {
        (0..self.rows as Key).map(move |key| (key, self.initial))
    }
}

/// What an attempt means for the invariants, if it commits.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effect {
    /// The change to the sum of all rows.
    pub(crate) net: Value,
    /// It read a state that no serial execution reaches.
    pub(crate) saw_anomaly: bool,
}

impl Effect {
    pub(crate) fn net(net: Value) -> Self {
        Self {
            net,
            saw_anomaly: false,
        }
    }
}

/// A transaction with its input chosen. Given the same values, it makes the same calls.
pub(crate) trait Body {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect>;
}

impl<F: Fn(&mut dyn Txn) -> Attempt<Effect>> Body for F {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        self(txn)
    }
}

/// What a transaction declares before it begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly,
    ReadWrite,
}

/// A transaction for an engine to commit.
pub struct Request<'a> {
    body: &'a dyn Body,
    access: Access,
    delay: Option<&'a Delay>,
    attempts: Cell<u64>,
    effect: Cell<Effect>,
}

impl<'a> Request<'a> {
    pub(crate) fn new(body: &'a dyn Body, access: Access, delay: Option<&'a Delay>) -> Self {
        Self {
            body,
            access,
            delay,
            attempts: Cell::new(0),
            effect: Cell::default(),
        }
    }

    /// Lends `execute` a request to run `body`. For the benchmarks.
    #[doc(hidden)]
    pub fn lend<R>(
        body: impl Fn(&mut dyn Txn) -> Attempt<()>,
        execute: impl FnOnce(&Request<'_>) -> R,
    ) -> R {
        let body = |txn: &mut dyn Txn| body(txn).map(|()| Effect::default());
        execute(&Request::new(&body, Access::ReadWrite, None))
    }

    /// Whether the transaction declares that it will not update.
    #[inline]
    pub fn is_read_only(&self) -> bool {
        self.access == Access::ReadOnly
    }

    /// Makes one attempt. It fails only if a call on `txn` does.
    #[inline]
    pub fn run(&self, txn: &mut dyn Txn) -> Attempt<()> {
        self.attempts.set(self.attempts.get() + 1);
        self.effect.set(match self.delay {
            None => self.body.run(txn)?,
            Some(delay) => self.body.run(&mut Delayed { txn, delay })?,
        });
        Ok(())
    }

    /// The number of attempts before the last.
    pub(crate) fn aborts(&self) -> u64 {
        self.attempts.get() - 1
    }

    /// The effect of the last attempt.
    pub(crate) fn effect(&self) -> Effect {
        self.effect.get()
    }
}

impl std::fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Request")
            .field("access", &self.access)
            .finish_non_exhaustive()
    }
}

impl<T: Txn + ?Sized> Txn for Delayed<'_, T> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.then_delay(|txn| txn.read(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        self.then_delay(|txn| txn.update(key, change))
    }

    fn add(&mut self, key: Key, amount: Value) -> Attempt<()> {
        self.then_delay(|txn| txn.add(key, amount))
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        self.then_delay(|txn| txn.sum(keys))
    }
}
