//! The one error type of all the front ends.

use std::error::Error as StdError;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::{Cycle, TxnName};

/// Why a call failed.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{EdgeKind, Store};
///
/// let store = Store::new();
/// let (mut slow, mut fast) = (store.begin(), store.begin());
/// slow.get(&1)?;
/// fast.put(1, "fast")?;
/// fast.commit()?;
/// slow.put(1, "slow")?;
///
/// let error = slow.commit().unwrap_err();
/// let kinds: Vec<_> = error.cycle().unwrap().edges().iter().map(|edge| edge.kind()).collect();
/// assert_eq!(kinds, [EdgeKind::ReadWrite, EdgeKind::WriteWrite]);
/// # Ok::<(), sgt::Error>(())
/// ```
///
/// # A failed transaction
///
/// These errors fail the transaction. It cannot commit, and every later call on it returns the same
/// error, so ignoring one cannot lead to a commit.
///
/// - [`Conflict`](Self::Conflict) comes from a step that would close a cycle: a commit, a claim
///   such as `get_for_update`, or a `Scheduler`'s access. A `Scheduler`'s transaction also gets it
///   from its next call after one with priority has failed it to break a cycle.
/// - [`Nested`](Self::Nested) comes from the same steps, where a transaction that was begun inside
///   a retry helper's closure would make the cycle recur, or would wait for ever.
/// - [`Expired`](Self::Expired) comes from any call, once the transaction has held back too much.
/// - [`Overloaded`](Self::Overloaded) comes from the first call of a `Scheduler`'s transaction that
///   was begun while new ones were refused.
/// - [`Refused`](Self::Refused) comes from the call that runs the change of a `checked_merge`. That
///   is the commit, or an earlier read or write of the key.
/// - [`Duplicate`](Self::Duplicate) comes from a commit that would break a unique index.
/// - [`Retry`](Self::Retry) comes from `retry`. Only the STM's `or_else` takes it back.
///
/// A declared read-only transaction never fails in these ways.
///
/// # From a retry helper
///
/// The retry helpers are `run`, `run_undoable`, `atomically` and their variants. A helper runs its
/// body again if the transaction failed with `Conflict` or `Expired`, even if the body wrapped or
/// ignored that error. After `Retry` it sleeps first, which can fail with `NothingToWaitFor`,
/// `DeadlinePassed`, `Nested` or `Stopped`. Otherwise a helper aborts the transaction and returns
/// the body's error, or that of the commit: `Nested`, `Overloaded`, `Refused` or `Duplicate`.
///
/// # From a sink
///
/// In a database with a [sink](crate::database::CommitSink), a call that ends a transaction can
/// also return these:
///
/// - [`Sink`](Self::Sink) if the sink could not encode the writes. The transaction has aborted.
/// - [`InDoubt`](Self::InDoubt) if the transaction committed writes, and the sink failed before
///   they were safe.
/// - [`Stopped`](Self::Stopped) if the sink had failed before the transaction could commit its
///   writes, or failed before what the transaction read was safe.
/// - [`Nested`](Self::Nested) if the call was made inside the sink's own `write`, and would have
///   waited for it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The step would have closed this cycle.
    Conflict(Cycle),
    /// A non-blocking call would have had to wait. The transaction can go on.
    #[non_exhaustive]
    WouldBlock {
        /// The transaction it would wait for.
        holder: TxnName,
    },
    /// A timed call ran out of time. The transaction can go on.
    #[non_exhaustive]
    TimedOut {
        /// The transaction it was waiting for.
        holder: TxnName,
    },
    /// The transaction stayed open until too many commits, or too many bytes, were kept behind it.
    /// See [`Options::retention_limit`](crate::Options::retention_limit).
    #[non_exhaustive]
    Expired {
        /// The transaction that was expired.
        txn: TxnName,
        /// The limit in transactions.
        limit: usize,
        /// The [limit in bytes](crate::Options::retention_bytes), if that is the one that was
        /// passed.
        byte_limit: Option<usize>,
    },
    /// New transactions are refused until one that cannot be expired finishes.
    /// See [`Options::retention_limit`](crate::Options::retention_limit).
    #[non_exhaustive]
    Overloaded {
        /// The transaction to commit or abort.
        holder: TxnName,
        /// The limit in transactions.
        limit: usize,
        /// The [limit in bytes](crate::Options::retention_bytes), if that is the one that was
        /// passed.
        byte_limit: Option<usize>,
    },
    /// A transaction was begun inside a retry helper's closure, where it could not work: it would
    /// have waited for the outer one, or made it fail on every attempt, or broken its atomicity.
    Nested,
    /// The transaction is prepared or committed, so it can read and write no more.
    Closed,
    /// The savepoint belongs to another transaction, or has been discarded by a rollback or a
    /// release.
    UnknownSavepoint,
    /// The cursor belongs to another transaction.
    UnknownCursor,
    /// [`retry`](crate::store::Transaction::retry) was called. Pass this up with `?`. An STM
    /// closure that returns it by itself, unwrapped, retries too.
    Retry,
    /// [`retry`](crate::store::Transaction::retry) was called before anything was read, or a
    /// [watch](crate::Database::watch) read nothing. So nothing could ever wake it.
    NothingToWaitFor,
    /// The table belongs to another database than the transaction, which can go on.
    #[non_exhaustive]
    ForeignTable {
        /// The table's name.
        table: Arc<str>,
    },
    /// A table of this name is open already, with another type of key or value.
    #[non_exhaustive]
    TypeMismatch {
        /// The table's name.
        table: Arc<str>,
        /// Its types, as the compiler names them.
        opened_as: &'static str,
    },
    /// The database's [sink](crate::database::CommitSink) could not be opened, load a table or
    /// encode a commit. Nothing has changed.
    Sink(SinkError),
    /// The transaction committed, and then the sink failed, so a restart may or may not find it. Do
    /// not run it again.
    InDoubt(SinkError),
    /// The sink failed to write an earlier commit. This transaction has changed nothing, and a
    /// restart may not find what it read.
    Stopped(SinkError),
    /// A [`checked_merge`](crate::store::Transaction::checked_merge) refused the value that it met.
    /// The transaction has changed nothing, and a retry helper does not run it again.
    #[non_exhaustive]
    Refused {
        /// The key or variable, as `Debug` prints it.
        key: Arc<str>,
    },
    /// Two rows would have one key in a [unique index](crate::Table::unique_index). Nothing has
    /// changed, and a retry helper does not run the transaction again.
    #[non_exhaustive]
    Duplicate {
        /// The index's name.
        index: Arc<str>,
        /// The key with its table and index, such as `users.email["a@example.org"]`.
        key: Arc<str>,
        /// If the index was being declared, the keys of two such rows, as `Debug` prints them.
        rows: Option<Arc<[String; 2]>>,
    },
    /// The table has an index of this name already, which may have been declared differently.
    #[non_exhaustive]
    IndexExists {
        /// The index's name.
        index: Arc<str>,
    },
    /// The deadline of [`retry_until`](crate::store::Transaction::retry_until) has passed, and the
    /// body still could not go on.
    DeadlinePassed,
    /// A [feed](crate::database::Feed) fell so far behind that its next commit was dropped. See
    /// [`Options::feed_bytes`](crate::Options::feed_bytes).
    #[non_exhaustive]
    Lagged {
        /// The table's name.
        table: Arc<str>,
    },
}

/// What a [sink](crate::database::CommitSink) returned. Two are equal if they are clones of one.
#[derive(Clone, Debug)]
pub struct SinkError(Arc<dyn StdError + Send + Sync>);

impl SinkError {
    /// Wraps a sink's error, or a message.
    pub fn new(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self(cause.into().into())
    }

    /// The sink's error, if it is an `E`.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        self.0.downcast_ref()
    }
}

impl PartialEq for SinkError {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for SinkError {}

// `Error` has these traits, and nothing here changes the cause.
impl UnwindSafe for SinkError {}
impl RefUnwindSafe for SinkError {}

impl fmt::Display for SinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl StdError for SinkError {}

impl Error {
    /// Whether to run the same work again in a new transaction, as the retry helpers do.
    pub fn is_retryable(&self) -> bool {
        matches!(self, Self::Conflict(_) | Self::Expired { .. })
    }

    /// The cycle, if this is a [`Conflict`](Self::Conflict).
    pub fn cycle(&self) -> Option<&Cycle> {
        match self {
            Self::Conflict(cycle) => Some(cycle),
            _ => None,
        }
    }
}

fn excess(limit: usize, byte_limit: Option<usize>) -> String {
    match byte_limit {
        Some(bytes) => format!("more than {bytes} bytes of committed transactions"),
        None => format!("more than {limit} committed transactions"),
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Conflict(cycle) => cycle.fmt(f),
            Self::WouldBlock { holder } => write!(f, "the call would wait for {holder}"),
            Self::TimedOut { holder } => write!(f, "timed out waiting for {holder}"),
            Self::Expired { txn, limit, byte_limit } => {
                let excess = excess(*limit, *byte_limit);
                write!(f, "{txn} expired: it stayed open until {excess} were retained")
            }
            Self::Overloaded { holder, limit, byte_limit } => write!(
                f,
                "no transaction can begin until {holder} finishes: {} are retained, and it has \
                 written or prepared, so it cannot be expired",
                excess(*limit, *byte_limit)
            ),
            Self::Nested => f.write_str(
                "a transaction was begun inside another's closure, where it cannot work; \
                 use the outer transaction instead",
            ),
            Self::Closed => f.write_str("the transaction is already prepared or committed"),
            Self::UnknownSavepoint => f.write_str(
                "the savepoint belongs to another transaction, or was discarded by a rollback or a release",
            ),
            Self::UnknownCursor => f.write_str("the cursor belongs to another transaction"),
            Self::Retry => f.write_str("the transaction asked to wait for a change and run again"),
            Self::NothingToWaitFor => {
                f.write_str("`retry` would block for ever: the transaction has read nothing")
            }
            Self::ForeignTable { table } => write!(f, "the table {table:?} belongs to another database"),
            Self::TypeMismatch { table, opened_as } => {
                write!(f, "the table {table:?} is already open with the types {opened_as}")
            }
            Self::Refused { key } => write!(f, "a merge refused the value of {key}"),
            Self::Duplicate { index, key, rows: None } => {
                write!(f, "two rows would have the key {key}, and the index {index:?} is unique")
            }
            Self::Duplicate { index, key, rows: Some(rows) } => {
                let [first, second] = &**rows;
                write!(f, "the index {index:?} cannot be unique: the rows {first} and {second} both have the key {key}")
            }
            Self::IndexExists { index } => write!(
                f,
                "the table already has an index {index:?}, which may have another function or uniqueness"
            ),
            Self::DeadlinePassed => f.write_str("the deadline passed while the transaction waited for a change"),
            Self::Lagged { table } => write!(
                f,
                "the feed of the table {table:?} fell too far behind, and has lost commits; take a new snapshot"
            ),
            Self::Sink(cause) => cause.fmt(f),
            Self::InDoubt(cause) => write!(f, "a restart may or may not find this commit: {cause}"),
            Self::Stopped(cause) => {
                write!(f, "the database has stopped until it is opened again: {cause}")
            }
        }
    }
}

impl StdError for Error {}
