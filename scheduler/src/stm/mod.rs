//! Software transactional memory: [`TVar`]s, read and written inside [`atomically`].
//!
//! A read never fails for a conflict, so long readers do not starve, and every attempt sees a
//! consistent state. A closure may run more than once, so keep side effects out of it.
//!
//! ```
//! # use sgt_scheduler as sgt;
//! use sgt::stm::{TVar, atomically};
//!
//! let (from, to) = (TVar::new(100), TVar::new(0));
//! atomically(|txn| {
//!     let balance = from.read_for_update(txn)?;
//!     if balance < 30 {
//!         return txn.retry(); // parks until `from` changes
//!     }
//!     from.write(txn, balance - 30)?;
//!     to.modify(txn, |balance| balance + 30)
//! })?;
//! assert_eq!((from.read_atomic(), to.read_atomic()), (70, 30));
//! # Ok::<(), sgt::Error>(())
//! ```
//!
//! All the `TVar`s of a process share one strictly serializable graph.

mod drop_queue;
mod transaction;
mod tvar;
mod vars;

use crate::precedence::Kind;
use crate::retry::{self, Attempts, FromTxn};
use crate::wait::{WaitMode, blocking};
use crate::{Contention, Error, Stats};

use vars::{engine, refuse_nesting};

pub use tasks::{atomically_async, atomically_with_async, begin_attempt_async};
pub use transaction::{ReadTransaction, Reader, Transaction};
pub use tvar::TVar;

/// Runs `body` as one atomic step, again and again until no conflict stops it.
///
/// A transaction that starves gets priority on its variables over other callers, so every call
/// finishes unless it is blocked in [`retry`](Transaction::retry).
///
/// # Errors
/// Those of [any retry helper](Error#from-a-retry-helper). [`Error::Nested`] if called inside
/// another `atomically`, whose atomicity it would break: pass the transaction along instead.
/// [`Error::NothingToWaitFor`] if `body` retries having read nothing.
#[inline]
pub fn atomically<T>(body: impl FnMut(&mut Transaction) -> Result<T, Error>) -> Result<T, Error> {
    atomically_with_err(body)
}

/// [`atomically`] with the caller's own error type. Returning one aborts the transaction. An
/// [`Error::Retry`] that is wrapped in it is not seen, so call [`retry`](Transaction::retry) to
/// wait.
///
/// # Errors
/// As for [`atomically`].
#[inline]
pub fn atomically_with_err<T, E: From<Error>>(
    body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    atomically_with(Attempts::new(), body)
}

/// [`atomically_with_err`] with other `attempts`, such as [`Attempts::with_priority`].
///
/// # Errors
/// As for [`atomically`].
#[inline]
pub fn atomically_with<T, E: From<Error>>(
    attempts: Attempts,
    body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    refuse_nesting()?;
    retry::run(engine(), attempts, (), body)
}

/// Runs `body` once in a transaction that cannot write. It never meets a conflict, and it keeps
/// only the versions that it can see.
///
/// # Errors
/// The body's own, or [`Error::Nested`] inside [`atomically`].
pub fn read_only<T>(
    body: impl FnOnce(&mut ReadTransaction) -> Result<T, Error>,
) -> Result<T, Error> {
    read_only_with_err(body)
}

/// [`read_only`] with the caller's own error type.
///
/// # Errors
/// As for [`read_only`].
pub fn read_only_with_err<T, E: From<Error>>(
    body: impl FnOnce(&mut ReadTransaction) -> Result<T, E>,
) -> Result<T, E> {
    refuse_nesting()?;
    let mut txn = ReadTransaction::new(engine().begin(Kind::ReadOnly));
    let value = body(&mut txn)?;
    txn.commit()?;
    Ok(value)
}

/// Begins a transaction for the caller to commit. Unlike [`atomically`] it is not retried, so its
/// [`commit`](Transaction::commit) returns the conflict with its cycle.
#[inline]
pub fn begin() -> Transaction {
    Transaction::new(engine().begin(Kind::Bare))
}

/// Begins a transaction with the backoff and priority of [`atomically`], for the caller to commit.
/// See [`Attempts`]. Only `atomically` can park in [`retry`](Transaction::retry).
pub fn begin_attempt(attempts: &mut Attempts) -> Transaction {
    Transaction::new(blocking(attempts.begin(engine(), WaitMode::Thread)))
}

/// Begins a transaction that cannot write, for the caller to commit.
pub fn begin_read_only() -> ReadTransaction {
    let txn = engine().begin(Kind::ReadOnly);
    engine().core().try_detach(&txn.workspace().record);
    ReadTransaction::new(txn)
}

/// The counters of the whole process.
pub fn stats() -> Stats {
    engine().stats()
}

/// What the process's transactions have lost time to so far, and which open ones hold commits back.
pub fn contention() -> Contention {
    engine().contention()
}

/// The live graph as Graphviz DOT, with committed transactions filled. Under load it is not a
/// snapshot.
pub fn to_dot() -> String {
    engine().core().to_dot()
}

/// Sets the [retention limit](crate::Options::retention_limit) of the whole process.
pub fn set_retention_limit(transactions: usize) {
    engine()
        .protocol()
        .retention
        .limit
        .set_transactions(transactions);
}

/// Sets the [retention limit in bytes](crate::Options::retention_bytes) of the whole process. See
/// [`TVar::weighed_by`].
pub fn set_retention_bytes(bytes: usize) {
    engine().protocol().retention.limit.set_bytes(bytes);
}

// Declared last, so that rustdoc lists each `_async` twin after the plain calls.
mod tasks;
