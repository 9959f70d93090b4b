//! [`Database`]: tables of different types under one graph, and a hook for their commits.
//!
//! Each table has its own indexes, and is as fast as a [`Store`](crate::Store) of its types.

mod catalog;
mod feed;
mod handover;
mod index;
mod index_scan;
mod pending;
mod queue;
mod scan;
mod seen;
mod shared;
mod sink;
mod table;
mod transaction;
mod tuples;
mod watch;

use std::any::{TypeId, type_name};
use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use crate::mvcc::Mvcc;
use crate::precedence::Kind;
use crate::retry::{self, Attempts, Engine};
use crate::store::{self, Rows, Sleepers, Weigher};
use crate::wait::{WaitMode, blocking};
use crate::{Contention, Error, Key, Options, SinkError, Stats, Value};

use catalog::Catalog;
use queue::CommitQueue;
use shared::{Shared, TableInfo};
use transaction::HelperCall;

#[doc(no_inline)]
pub use crate::store::Savepoint;
pub use feed::{Commit, Feed};
pub use index::Index;
pub use index_scan::{IndexCursor, IndexScan};
pub use scan::{Cursor, Keys, MapWith, Scan};
pub use sink::{Change, CommitSink, NewTable};
pub use table::Table;
pub use transaction::{ReadTransaction, Reader, Transaction};
pub use tuples::Tuple;
pub use watch::Watch;

/// Any number of [tables](Table), with transactions that span them. It has all the promises of a
/// [`Store`](crate::Store), and a cycle names each key with its table.
///
/// Clones share one database. With a [sink](CommitSink), dropping the last [flushes](Self::flush).
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{Database, Error};
///
/// let db = Database::new();
/// let users = db.table::<u64, String>("users")?;
/// let orders = db.table::<(u64, u64), u32>("orders")?;
/// db.put(&users, 7, "the tea room".to_owned())?;
///
/// let count = db.run(|txn| {
///     if users.contains_key(txn, &7)? {
///         orders.put(txn, (7, 1), 250)?;
///     }
///     orders.scan(txn, (7, 0)..(8, 0)).try_count()
/// })?;
/// assert_eq!(count, 1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Database(Arc<Shared>);

impl Database {
    /// An empty database in memory, with the default [`Options`].
    pub fn new() -> Self {
        Self::with_options(Options::new())
    }

    /// An empty database in memory, with these options.
    pub fn with_options(options: Options) -> Self {
        Self::build(options, None)
    }

    /// A database that hands its commits to `sink`. It starts a thread, `sgt-sink`.
    ///
    /// Unless it [acknowledges early](Options::acknowledge_early), a commit or a helper returns
    /// only once all that its transaction wrote or read is safe.
    ///
    /// # Errors
    /// The system's, if it cannot start the thread.
    pub fn with_sink(options: Options, sink: impl CommitSink) -> io::Result<Self> {
        let queue = CommitQueue::start(Box::new(sink), &options)?;
        Ok(Self::build(options, Some(Arc::new(queue))))
    }

    fn build(options: Options, queue: Option<Arc<CommitQueue>>) -> Self {
        Self(Arc::new(Shared {
            engine: Engine::new(Mvcc::new(&options)),
            sleepers: Sleepers::new(&options),
            options,
            catalog: Catalog::default(),
            queue,
        }))
    }

    /// Opens the table of this name, which starts empty unless a sink [loads](CommitSink::load) it.
    /// Opening it again gives the same table, and costs one lookup.
    ///
    /// Opening is not part of any transaction, though it may be done inside one. A table is never
    /// closed. To empty one, use [`delete_range`](Table::delete_range) with `..`.
    ///
    /// # Errors
    /// [`Error::TypeMismatch`] if the table is open with other types, and [`Error::Sink`] if the
    /// sink cannot load it.
    pub fn table<K: Key, V: Value>(&self, name: &str) -> Result<Table<K, V>, Error> {
        let info = self.0.catalog.open(name, || self.load::<K, V>(name))?;
        match info.types == TypeId::of::<(K, V)>() {
            true => Ok(Table::new(info)),
            false => Err(Error::TypeMismatch {
                table: Arc::clone(&info.name),
                opened_as: info.type_names,
            }),
        }
    }

    fn load<K: Key, V: Value>(&self, name: &str) -> Result<Arc<TableInfo>, Error> {
        let mut rows = Vec::<(K, V)>::new();
        if let Some(queue) = &self.0.queue {
            let rows = &mut rows;
            queue
                .sink()
                .load(NewTable { name, rows })
                .map_err(Error::Sink)?;
        }
        let (name, weigher) = (Arc::<str>::from(name), Arc::<Weigher<K, V>>::default());
        let index = store::Index::new(&self.0.options, Arc::clone(&weigher));
        index.load(drain_shrinking(rows));
        let protocol = self.0.engine.protocol();
        let item = (self.0.queue.as_ref()).map(|queue| queue.pending().table_item(&name));
        let id = protocol.add_table::<Rows<K, V>>(Some(Arc::clone(&name)), index);
        self.0.sleepers.add_table::<K, V>(id);
        Ok(Arc::new(TableInfo {
            item: item.unwrap_or_default(),
            id,
            name,
            database: protocol.core.id,
            types: TypeId::of::<(K, V)>(),
            type_names: type_name::<(K, V)>(),
            weigher,
            shared: Arc::downgrade(&self.0),
            indexes: Catalog::default(),
            feed_log: OnceLock::new(),
        }))
    }

    /// The value of `key`, in a transaction of its own.
    ///
    /// # Errors
    /// [`Error::ForeignTable`] for another database's table, or a
    /// [sink's error](Error#from-a-sink).
    pub fn get<K, V, Q>(&self, table: &Table<K, V>, key: &Q) -> Result<Option<V>, Error>
    where
        K: Key + Borrow<Q>,
        V: Value,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.run_read_only(|txn| table.get(txn, key))
    }

    /// Sets `key` to `value`, in a transaction of its own.
    ///
    /// # Errors
    /// [`Error::ForeignTable`] for another database's table, [`Error::Duplicate`] from a unique
    /// index, or a [sink's error](Error#from-a-sink).
    pub fn put<K: Key, V: Value>(
        &self,
        table: &Table<K, V>,
        key: K,
        value: V,
    ) -> Result<(), Error> {
        // It reads nothing, so it is on no cycle, and one attempt is enough.
        let mut txn = self.begin_as(Kind::Attempt);
        table.put(&mut txn, key, value)?;
        txn.commit()
    }

    /// Removes `key` and returns its value, in a transaction of its own.
    ///
    /// # Errors
    /// [`Error::ForeignTable`] for another database's table, and otherwise as for
    /// [`run`](Self::run).
    pub fn remove<K, V, Q>(&self, table: &Table<K, V>, key: &Q) -> Result<Option<V>, Error>
    where
        K: Key + Borrow<Q>,
        V: Value,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.run(|txn| table.remove(txn, key))
    }

    /// Begins a transaction. See [`Store::begin`](crate::Store::begin).
    #[inline]
    pub fn begin(&self) -> Transaction {
        self.begin_as(Kind::Bare)
    }

    /// Begins a transaction with the backoff and priority of [`run`](Self::run), for the caller to
    /// commit. See [`Attempts`].
    pub fn begin_attempt(&self, attempts: &mut Attempts) -> Transaction {
        let txn = blocking(attempts.begin(&self.0.engine, WaitMode::Thread));
        Transaction::new(txn, &self.0.queue)
    }

    /// Begins a transaction that cannot write, and is never in a conflict.
    pub fn begin_read_only(&self) -> ReadTransaction {
        let txn = self.0.engine.begin(Kind::ReadOnly);
        self.0.engine.core().try_detach(&txn.workspace().record);
        ReadTransaction::new(txn, &self.0.queue)
    }

    /// Runs `body` in a transaction and commits it, again and again until no conflict stops it. See
    /// [`Store::run`](crate::Store::run).
    ///
    /// The body's own error may tell what it read, so with a sink that too is returned only once
    /// its reads are safe.
    ///
    /// # Errors
    /// Those of [any retry helper](Error#from-a-retry-helper), or a
    /// [sink's error](Error#from-a-sink).
    #[inline]
    pub fn run<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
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
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut call = HelperCall::new(&self.0);
        let outcome = retry::run(&self.0.engine, attempts, &mut call, body);
        if let Some(seen) = call.finish() {
            blocking(seen.confirm(WaitMode::Thread))?;
        }
        outcome
    }

    /// Runs `body` once in a read-only transaction. See
    /// [`Store::run_read_only`](crate::Store::run_read_only).
    ///
    /// # Errors
    /// The body's own, or a [sink's error](Error#from-a-sink).
    pub fn run_read_only<T, E: From<Error>>(
        &self,
        body: impl FnOnce(&mut ReadTransaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut txn = self.begin_short_read();
        let outcome = body(&mut txn);
        txn.commit()?;
        outcome
    }

    /// A live query. Its first [`next`](Watch::next) runs `query`, and each later one does so again
    /// once something that the last run read has changed.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let orders = db.table::<u64, &str>("orders")?;
    /// let mut open = db.watch(|txn| orders.scan(txn, ..).try_count());
    /// assert_eq!(open.next()?, 0);
    /// db.put(&orders, 1, "tea")?;
    /// db.put(&orders, 2, "cake")?;
    /// assert_eq!(open.next()?, 2);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn watch<'q, T, E: From<Error>>(
        &self,
        query: impl FnMut(&mut ReadTransaction) -> Result<T, E> + Send + 'q,
    ) -> Watch<'q, T, E> {
        Watch::new(Arc::clone(&self.0), Box::new(query))
    }

    /// A feed of every later commit that changes `table`. While a table has no other feed, this
    /// looks at each of its rows once.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let orders = db.table::<u64, &str>("orders")?;
    /// db.put(&orders, 1, "tea")?;
    ///
    /// let mut feed = db.subscribe(&orders)?;
    /// let mut copy = feed.snapshot()?;
    /// db.put(&orders, 2, "cake")?;
    /// for (id, order) in feed.next()?.changes() {
    ///     match order {
    ///         Some(order) => copy.insert(*id, order),
    ///         None => copy.remove(id),
    ///     };
    /// }
    /// assert_eq!(Vec::from_iter(copy), [(1, "tea"), (2, "cake")]);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ForeignTable`] for another database's table.
    pub fn subscribe<K: Key, V: Value>(&self, table: &Table<K, V>) -> Result<Feed<K, V>, Error> {
        Feed::new(Arc::clone(&self.0), table)
    }

    /// Waits until every commit so far is safe in the sink, if there is one.
    ///
    /// # Errors
    /// [`Error::Stopped`] if the sink has failed to write one of them, and [`Error::Nested`] inside
    /// the sink's own `write`.
    pub fn flush(&self) -> Result<(), Error> {
        blocking(self.0.flush(WaitMode::Thread))
    }

    /// Makes later commits fail with [`Error::Stopped`] for this `cause`, flushes the others, and
    /// wakes all who wait for a change. It is for the owner of a sink that has closed or failed
    /// between two writes, and does nothing without a sink.
    ///
    /// # Errors
    /// As for [`flush`](Self::flush).
    pub fn stop(&self, cause: SinkError) -> Result<(), Error> {
        match &self.0.queue {
            Some(queue) => blocking(queue.stop(cause, WaitMode::Thread)),
            None => Ok(()),
        }
    }

    /// Whether the sink has failed or been [stopped](Self::stop). Unlike [`stats`](Self::stats),
    /// this takes no latch.
    pub fn is_stopped(&self) -> bool {
        (self.0.source()).is_some_and(|source| source.check_running().is_err())
    }

    /// The counters, with those of the sink.
    pub fn stats(&self) -> Stats {
        let mut stats = self.0.engine.stats();
        if let Some(queue) = &self.0.queue {
            queue.add_stats(&mut stats);
        }
        stats
    }

    /// What transactions have lost time to so far, and which open ones hold commits back.
    pub fn contention(&self) -> Contention {
        self.0.engine.contention()
    }

    /// [`Store::tracked_keys`](crate::Store::tracked_keys), over all tables.
    pub fn tracked_keys(&self) -> usize {
        self.0.engine.protocol().indexed_cells()
    }

    /// The live graph as Graphviz DOT. See [`Store::to_dot`](crate::Store::to_dot).
    pub fn to_dot(&self) -> String {
        self.0.engine.core().to_dot()
    }

    #[inline]
    fn begin_as(&self, kind: Kind) -> Transaction {
        Transaction::new(self.0.engine.begin(kind), &self.0.queue)
    }

    #[inline]
    fn begin_short_read(&self) -> ReadTransaction {
        ReadTransaction::new(self.0.engine.begin(Kind::ReadOnly), &self.0.queue)
    }
}

/// The items in order. It gives back their room as it goes, so that a table is not in memory twice
/// while it is loaded.
fn drain_shrinking<T>(mut items: Vec<T>) -> impl Iterator<Item = T> {
    items.reverse();
    (0..items.len()).map(move |_| {
        if items.len() < items.capacity() / 8 * 7 {
            items.shrink_to_fit();
        }
        items.pop().expect("it was counted")
    })
}

impl Default for Database {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.stats()).finish()
    }
}

// Declared last, so that rustdoc lists each `_async` twin after the plain calls.
mod tasks;
