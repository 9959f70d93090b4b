//! The hook that receives every commit.

use std::any::{Any, TypeId};
use std::error::Error as StdError;
use std::fmt;
use std::mem::{self, ManuallyDrop};
use std::sync::{Mutex, PoisonError};

use crate::mvcc::{AnyKey, Qualified, ShownWrite};
use crate::{Key, SinkError, Value};

type Failure = Box<dyn StdError + Send + Sync>;
type Join<R> = fn(&mut R, R);

/// Receives a [`Database`](super::Database)'s commits, and says when they are safe. A log, a
/// replica or a change feed attaches here, by [`Database::with_sink`](super::Database::with_sink).
///
/// Every commit that writes arrives once and whole. The order is not a serial order, but a commit
/// comes after all that it read or overwrote, so replaying any prefix gives the result of a
/// serializable history. A reader of a live replica is not serializable with the primary: it may
/// see a commit without one that precedes it.
///
/// No method may use the database. A thread that `write` waits for, such as the consumer of a
/// bounded channel, may read rows that are safe. It would wait for ever if it committed a write,
/// read a row of a commit that `write` has not finished, or scanned that row's table.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use std::error::Error;
/// use std::sync::mpsc::{Sender, channel};
/// use sgt::database::{Change, CommitSink};
/// use sgt::{Database, Options};
///
/// struct Feed(Sender<Vec<(u32, Option<String>)>>);
///
/// impl CommitSink for Feed {
///     type Record = Vec<(u32, Option<String>)>;
///
///     fn encode(&self, changes: &[Change<'_>]) -> Result<Self::Record, Box<dyn Error + Send + Sync>> {
///         let of_names = changes.iter().filter(|change| change.table() == "names");
///         let rows = of_names.filter_map(Change::row::<u32, String>);
///         Ok(rows.map(|(id, name)| (*id, name.cloned())).collect())
///     }
///
///     fn size(record: &Self::Record) -> usize {
///         record.iter().map(|(_, name)| 32 + name.as_ref().map_or(0, String::len)).sum()
///     }
///
///     fn write(&self, records: Vec<Self::Record>) -> Result<(), Box<dyn Error + Send + Sync>> {
///         Ok(records.into_iter().try_for_each(|record| self.0.send(record))?)
///     }
/// }
///
/// let (sender, feed) = channel();
/// let db = Database::with_sink(Options::new(), Feed(sender))?;
/// let names = db.table::<u32, String>("names")?;
/// db.put(&names, 7, "tea".to_owned())?;
/// assert_eq!(feed.try_recv()?, [(7, Some("tea".to_owned()))]);
/// # Ok::<(), Box<dyn Error>>(())
/// ```
pub trait CommitSink: Send + Sync + 'static {
    /// One commit, in the form that the sink keeps it. What it keeps is dropped in `write`, or
    /// after an abort with no key latched.
    type Record: Send + 'static;

    /// Adds to a record the one that was made of the same commit's other changes. A sink that gives
    /// this has only a transaction's [merged](super::Table::merge) rows encoded while its keys are
    /// latched, by a second call of [`encode`](Self::encode). The function runs under those
    /// latches.
    const JOIN: Option<Join<Self::Record>> = None;

    /// Gives a table the rows that it starts with, when it is first opened. They are no commit. By
    /// default there are none.
    ///
    /// # Errors
    /// An error leaves the table unopened, and reaches the caller as
    /// [`Error::Sink`](crate::Error::Sink).
    fn load(&self, _table: NewTable<'_>) -> Result<(), Failure> {
        Ok(())
    }

    /// Makes the record of a transaction that is about to commit, on that transaction's thread. The
    /// transaction may still abort afterwards, and its record is then dropped.
    ///
    /// There is one change for each written key, in no particular order. If one is a
    /// [merge](super::Table::merge) that is still deferred, or a row's key
    /// [may differ](Change::replaced_key) from an equal one, this and `size` run while those keys
    /// are latched, perhaps for a second time. See [`JOIN`](Self::JOIN) and [`Change::drop_later`].
    ///
    /// # Errors
    /// An error aborts the transaction with [`Error::Sink`](crate::Error::Sink).
    fn encode(&self, changes: &[Change<'_>]) -> Result<Self::Record, Failure>;

    /// The memory that a record owns, for
    /// [`Options::commit_queue_bytes`](crate::Options::commit_queue_bytes).
    fn size(record: &Self::Record) -> usize;

    /// True for a sink that another writer may take over, such as a replicated log. Its rows here
    /// could then be stale, however safe they are. This is asked once.
    ///
    /// A transaction that ends without a commit for the sink then waits for a *barrier*: a call of
    /// [`write`](Self::write) that begins later, with no records if there are none. So does a
    /// [flush](super::Database::flush). That call must fail if the sink has been taken over.
    fn needs_barriers(&self) -> bool {
        false
    }

    /// Takes all the commits that have queued, in order, and returns once they are safe. Calls
    /// never overlap, and come from any thread.
    ///
    /// # Errors
    /// An error or a panic [stops the database](crate::Error#from-a-sink): there are no more calls,
    /// and nothing more is acknowledged.
    fn write(&self, records: Vec<Self::Record>) -> Result<(), Failure>;
}

/// A transaction's last write to one key.
#[derive(Clone, Copy)]
pub struct Change<'t> {
    pub(super) write: ShownWrite<'t>,
    /// Present while keys are latched.
    pub(super) garbage: Option<&'t Garbage>,
}

/// What is to be dropped once a commit has let go of its latches.
#[derive(Default)]
pub(super) struct Garbage(Mutex<Vec<Box<dyn Send>>>);

impl Garbage {
    pub(super) fn push(&self, value: impl Send + 'static) {
        (self.0.lock().unwrap_or_else(PoisonError::into_inner)).push(Box::new(value));
    }
}

/// One at a time, because a second panic while unwinding from the first would end the process.
/// After a panic the rest are leaked.
impl Drop for Garbage {
    fn drop(&mut self) {
        let values = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut values = ManuallyDrop::new(mem::take(values));
        while values.pop().is_some() {}
        drop(ManuallyDrop::into_inner(values));
    }
}

impl<'t> Change<'t> {
    /// The table's name.
    pub fn table(&self) -> &'t str {
        self.write.table
    }

    /// The key and its new value, which is `None` for a deletion. Returns `None` if the table has
    /// other types.
    ///
    /// An overwrite or a deletion has the row's own key, whichever equal one the transaction gave.
    /// Deleting an absent key is a change too.
    pub fn row<K: Key, V: Value>(&self) -> Option<(&'t K, Option<&'t V>)> {
        let ShownWrite {
            types, key, value, ..
        } = self.write;
        let key = typed(key).filter(|_| types == TypeId::of::<(K, V)>())?;
        Some((key, value.and_then(|value| value.downcast_ref())))
    }

    /// The key that the row had until now, if the transaction has deleted the row and inserted one
    /// with an equal key.
    ///
    /// The two can differ, as under an `Eq` that ignores case, so a sink that files rows by their
    /// keys' bytes must delete this one, and do so first, because they may also be alike. It is
    /// `None` where the type has no equal keys that differ, or if the table has another type of
    /// key.
    pub fn replaced_key<K: Key>(&self) -> Option<&'t K> {
        typed(self.write.replaced_key?)
    }

    /// Drops `value` as soon as no key is latched. Use it for a key or value that
    /// [`CommitSink::encode`] has made and does not keep in its record, since its `Drop` may use
    /// the database.
    pub fn drop_later(&self, value: impl Send + 'static) {
        if let Some(garbage) = self.garbage {
            garbage.push(value);
        }
    }
}

fn typed<K: Key>(key: &dyn AnyKey) -> Option<&K> {
    (key as &dyn Any).downcast_ref()
}

impl fmt::Debug for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (table, name) = (Some(self.write.table), self.write.key);
        (f.debug_tuple("Change")
            .field(&Qualified { table, name: &name }))
        .finish()
    }
}

/// A table that is being opened, for [`CommitSink::load`].
#[derive(Debug)]
pub struct NewTable<'t> {
    pub(super) name: &'t str,
    pub(super) rows: &'t mut dyn Any,
}

impl<'t> NewTable<'t> {
    /// The table's name.
    pub fn name(&self) -> &'t str {
        self.name
    }

    /// The list to add its rows to, unless the table has other types. Of rows with one key, the
    /// last counts.
    pub fn rows<K: Key, V: Value>(&mut self) -> Option<&mut Vec<(K, V)>> {
        self.rows.downcast_mut()
    }
}

pub(super) type AnyRecord = Box<dyn Any + Send>;

/// A [`CommitSink`] with any type of record.
pub(super) trait AnySink: Send + Sync {
    fn load(&self, table: NewTable<'_>) -> Result<(), SinkError>;

    /// Also returns the memory that the record takes in a queue.
    fn encode(&self, changes: &[Change<'_>]) -> Result<(AnyRecord, usize), SinkError>;

    fn can_join(&self) -> bool;

    fn needs_barriers(&self) -> bool;

    /// Call it only if the sink [can](Self::can_join).
    fn join(&self, record: &mut AnyRecord, rest: AnyRecord);

    fn write(&self, records: Vec<AnyRecord>) -> Result<(), SinkError>;
}

impl<S: CommitSink> AnySink for S {
    fn load(&self, table: NewTable<'_>) -> Result<(), SinkError> {
        CommitSink::load(self, table).map_err(SinkError::new)
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<(AnyRecord, usize), SinkError> {
        let record = CommitSink::encode(self, changes).map_err(SinkError::new)?;
        let bytes = S::size(&record).saturating_add(size_of::<(S::Record, AnyRecord)>());
        Ok((Box::new(record), bytes))
    }

    fn can_join(&self) -> bool {
        S::JOIN.is_some()
    }

    fn needs_barriers(&self) -> bool {
        CommitSink::needs_barriers(self)
    }

    fn join(&self, record: &mut AnyRecord, rest: AnyRecord) {
        let (Some(join), Some(record), Ok(rest)) =
            (S::JOIN, record.downcast_mut(), rest.downcast())
        else {
            unreachable!("it can join records, and it encoded these");
        };
        join(record, *rest);
    }

    fn write(&self, records: Vec<AnyRecord>) -> Result<(), SinkError> {
        let own = |record: AnyRecord| *record.downcast().expect("it encoded them");
        CommitSink::write(self, records.into_iter().map(own).collect()).map_err(SinkError::new)
    }
}
