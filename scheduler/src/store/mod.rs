//! [`Store`]: an ordered transactional map in memory.
//!
//! # Borrowed keys
//!
//! | Keys | One key | A range | A prefix |
//! |---|---|---|---|
//! | `String`, `Arc<str>`, `Box<str>` | `"a"` | `Bounds::of("a".."b")` | `Bounds::prefix("a")` |
//! | The same for bytes | `&b"a"[..]` | `Bounds::of(&b"a"[..]..)` | `Bounds::byte_prefix(b"a")` |
//!
//! A transaction's own `get`, `get_for_update`, `try_get_for_update`, `update` and `delete` take
//! only the borrowed form whose owned form is the key, such as `&str` for `String`, because that
//! lets the compiler infer the key's type. With `Arc<str>` keys, pass them a `&Arc<str>`, or use
//! [`Reader::get`] and [`Transaction::remove`]. The same goes for `Box<str>` and shared bytes. The
//! other reads take `"a"` as it is, and `put` takes an owned key.
//!
//! # Equal keys that differ
//!
//! Two keys can be equal and still differ, as under an `Eq` that ignores case. As in a `BTreeMap`,
//! an insert stores the key that it was given, and an overwrite keeps the key that is there. A
//! snapshot sees the key that its version had.
//!
//! This costs nothing for keys made of integers, strings, tuples and the like. With a type of your
//! own, a row that was inserted while another transaction or an older version was using its key
//! holds a second copy of the key, and is slower to overwrite.

mod access;
mod batch;
mod cursor;
mod feed_log;
mod hot_cells;
mod index;
mod indexed_key;
mod key_cell;
mod lookup;
mod ordered;
mod read_only;
mod reader;
mod row;
mod rows_txn;
mod savepoint;
mod scan;
mod scan_index;
mod scans;
mod secondary;
mod sharding;
mod sleeping;
mod sorted_list;
mod spelling;
mod transaction;
mod unread;
mod view;
mod walk;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::mvcc::Mvcc;
use crate::precedence::Kind;
use crate::raw::KnownSend;
use crate::retry::{self, Attempts, Engine, FromTxn};
use crate::wait::{WaitMode, blocking};
use crate::{Contention, Error, Key, Options, Stats, Value};

pub(crate) use feed_log::{FeedLog, LoggedCommit, Subscription};
pub(crate) use index::{Index, Weigher};
pub(crate) use key_cell::{Invariant, Rows};
pub(crate) use lookup::{Borrowed, Lookup, Owned};
pub(crate) use rows_txn::{ClaimedRow, RowsOf, RowsTxn};
pub(crate) use secondary::{Declaration, IndexWalk, Secondary, Uniqueness};
pub(crate) use sleeping::{Sleeper, Sleepers, Tripwire};
pub(crate) use view::View;
pub(crate) use walk::Walk;

pub use cursor::Cursor;
pub(crate) use cursor::CursorOwner;
pub use read_only::ReadTransaction;
pub use reader::Reader;
/// Another name for [`Reader`].
#[doc(no_inline)]
pub use reader::Reader as Readable;
pub use savepoint::Savepoint;
pub use scan::{Keys, MapWith, Scan};
pub use transaction::Transaction;

/// An ordered map with serializable transactions.
///
/// - A read never fails for a conflict, so a transaction that only reads commits unless it
///   [expires](Error::Expired). A declared one never does.
/// - After [`begin`](Self::begin), a plain read, write or commit never waits for another
///   transaction to finish, so one thread can interleave many.
/// - A commit fails only if it would close a cycle, and the error shows that cycle.
///
/// Clones share one store.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{Error, Store};
///
/// let store = Store::<String, i64>::new();
///
/// let mut txn = store.begin();
/// txn.put("a".to_owned(), 1)?;
/// txn.put("b".to_owned(), 2)?;
/// txn.commit()?;
///
/// let total = store.run(|txn| {
///     txn.update("a", |old| Some(old.unwrap_or(0) + 10))?;
///     txn.scan(..).map(|entry| Ok(entry?.1)).sum::<Result<i64, Error>>()
/// })?;
/// assert_eq!(total, 13);
/// # Ok::<(), Error>(())
/// ```
pub struct Store<K: Key, V: Value> {
    engine: Arc<Engine<Mvcc>>,
    sleepers: KnownSend<Arc<Sleepers>>,
    types: PhantomData<Invariant<(K, V)>>,
}

impl<K: Key, V: Value> Store<K, V> {
    /// An empty store with the default [`Options`].
    pub fn new() -> Self {
        Self::with_options(Options::new())
    }

    /// An empty store with these options.
    pub fn with_options(options: Options) -> Self {
        Self::build(&options, Index::new(&options, Arc::default()))
    }

    /// An empty store that counts `weigh` bytes for each old value against
    /// [`Options::retention_bytes`]. Return what the key and value own on the heap.
    ///
    /// `weigh` runs under the key's latch, so it must use no transaction.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Options, Store};
    ///
    /// let options = Options::new().retention_bytes(64 << 20);
    /// let store = Store::with_weigher(options, |key: &String, value: &Vec<u8>| key.len() + value.len());
    /// ```
    pub fn with_weigher(
        options: Options,
        weigh: impl Fn(&K, &V) -> usize + Send + Sync + 'static,
    ) -> Self {
        let weigher = Weigher::<K, V>::from(Box::new(weigh) as Box<_>);
        Self::build(&options, Index::new(&options, Arc::new(weigher)))
    }

    fn build(options: &Options, index: Index<K, V>) -> Self {
        let protocol = Mvcc::with_only_table::<Rows<K, V>>(options, index);
        let sleepers = Sleepers::new(options);
        sleepers.add_table::<K, V>(Transaction::<K, V>::TABLE.id());
        Self {
            engine: Arc::new(Engine::new(protocol)),
            sleepers: KnownSend::new(Arc::new(sleepers)),
            types: PhantomData,
        }
    }

    /// The state of a new call of a retry helper.
    #[inline(always)]
    fn sleeper(&self) -> Sleeper<'_> {
        Sleeper::new(&self.engine, &self.sleepers)
    }

    /// The value of `key`, in a transaction of its own.
    ///
    /// # Errors
    /// None: a read-only transaction never fails.
    pub fn get<Q>(&self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.run_read_only(|txn| Reader::get(txn, key))
    }

    /// Sets `key` to `value`, in a transaction of its own.
    ///
    /// # Errors
    /// None: a transaction that reads nothing is on no cycle, and holds nothing back.
    pub fn put(&self, key: K, value: V) -> Result<(), Error> {
        // It reads nothing, so it is on no cycle, and one attempt is enough.
        let mut txn = Transaction::new(self.engine.begin(Kind::Attempt));
        txn.put(key, value)?;
        txn.commit()
    }

    /// Removes `key` and returns its value, in a transaction of its own.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn remove<Q>(&self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.run(|txn| txn.remove(key))
    }

    /// Begins a transaction. Once one of its reads is overwritten, old versions are kept until it
    /// ends, and it can expire. So give a long reader [`begin_read_only`](Self::begin_read_only).
    #[inline]
    pub fn begin(&self) -> Transaction<K, V> {
        Transaction::new(self.engine.begin(Kind::Bare))
    }

    /// Begins a transaction with the backoff and priority of [`run`](Self::run), for the caller to
    /// commit. See [`Attempts`].
    pub fn begin_attempt(&self, attempts: &mut Attempts) -> Transaction<K, V> {
        Transaction::new(blocking(attempts.begin(&self.engine, WaitMode::Thread)))
    }

    /// Begins a transaction that cannot write. It never fails, and it keeps only the versions that
    /// it can see.
    pub fn begin_read_only(&self) -> ReadTransaction<K, V> {
        let txn = self.engine.begin(Kind::ReadOnly);
        self.engine.core().try_detach(&txn.workspace().record);
        ReadTransaction::new(txn)
    }

    /// Runs `body` in a transaction and commits it, again and again until no conflict stops it.
    /// Any other error aborts the transaction and is returned.
    ///
    /// A transaction that starves gets priority on its keys over other callers of `run` and
    /// [`begin_attempt`](Self::begin_attempt), so among them every call finishes.
    /// A transaction begun inside `body` is a separate one; if it would
    /// put the outer one on a cycle in every attempt, the result is [`Error::Nested`].
    ///
    /// The error type is the caller's. Where nothing else fixes it, end with `Ok::<_, Error>(…)`.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let store = sgt::Store::<u8, u8>::new();
    /// let outcome: Result<u8, Box<dyn std::error::Error>> = store.run(|txn| {
    ///     txn.put(1, 1)?;
    ///     Ok(txn.get(&2)?.ok_or("no such key")?)
    /// });
    /// assert_eq!(outcome.unwrap_err().to_string(), "no such key");
    /// assert_eq!(store.begin().get(&1), Ok(None));
    /// ```
    ///
    /// # Errors
    /// The body's own error, or
    /// [one that another attempt would not cure](Error#from-a-retry-helper).
    #[inline]
    pub fn run<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction<K, V>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run_with(Attempts::new(), body)
    }

    /// [`run`](Self::run) with other `attempts`, such as [`Attempts::with_priority`].
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    #[inline]
    pub fn run_with<T, E: From<Error>>(
        &self,
        attempts: Attempts,
        body: impl FnMut(&mut Transaction<K, V>) -> Result<T, E>,
    ) -> Result<T, E> {
        retry::run(&self.engine, attempts, self.sleeper(), body)
    }

    /// Runs `body` once in a read-only transaction. For a few reads this is cheaper than
    /// [`begin_read_only`](Self::begin_read_only): it takes a snapshot only if it comes to need
    /// one.
    ///
    /// # Errors
    /// Only the body's own.
    pub fn run_read_only<T, E: From<Error>>(
        &self,
        body: impl FnOnce(&mut ReadTransaction<K, V>) -> Result<T, E>,
    ) -> Result<T, E> {
        // Opening a snapshot writes memory that all threads read, and a short reader seldom needs
        // one.
        let mut txn = ReadTransaction::new(self.engine.begin(Kind::ReadOnly));
        let value = body(&mut txn)?;
        txn.commit()?;
        Ok(value)
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// What transactions have lost time to so far, and which open ones hold commits back.
    pub fn contention(&self) -> Contention {
        self.engine.contention()
    }

    /// How many keys the store keeps anything for: those present, and those that an unfinished or
    /// retained transaction has touched or can see, or a commit behind one has touched. It waits
    /// for a backlog that is being freed.
    pub fn tracked_keys(&self) -> usize {
        self.engine.protocol().indexed_cells()
    }

    /// The live graph as Graphviz DOT, with committed transactions filled. Under load it is not a
    /// snapshot.
    pub fn to_dot(&self) -> String {
        self.engine.core().to_dot()
    }
}

impl<K: Key, V: Value> Clone for Store<K, V> {
    fn clone(&self) -> Self {
        Self {
            engine: Arc::clone(&self.engine),
            sleepers: KnownSend::new(Arc::clone(&self.sleepers)),
            types: PhantomData,
        }
    }
}

impl<K: Key, V: Value> Default for Store<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

/// A store with the default [`Options`]. Of entries with one key, the last counts. To fill a store
/// that has other options, `put` each entry.
impl<K: Key, V: Value> FromIterator<(K, V)> for Store<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let options = Options::new();
        let index = Index::new(&options, Arc::default());
        index.load(entries.into_iter());
        Self::build(&options, index)
    }
}

impl<K: Key, V: Value> fmt::Debug for Store<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.stats()).finish()
    }
}

// Declared last, so that rustdoc lists each `_async` twin after the plain calls.
mod tasks;
