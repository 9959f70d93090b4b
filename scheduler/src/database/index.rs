//! A table's secondary indexes.

use std::any::TypeId;
use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::shared::TableInfo;
use super::transaction::sealed::Reading;
use super::{IndexCursor, IndexScan, Reader, Table};
use crate::raw::KnownSend;
use crate::store::{Declaration, IndexWalk, Secondary, Uniqueness};
use crate::wait::{WaitMode, blocking};
use crate::{Error, Key, SinkError, Value};

/// A secondary index with keys `I`, on a table with keys `K` and values `V`. It comes from
/// [`Table::index`] or [`Table::unique_index`], is cheap to clone, and does not keep the database
/// open.
///
/// It returns rows, in order of their index keys and then of their own. A transaction sees its own
/// writes through it. A read conflicts only with a write that changes its answer: one to a row
/// that it returned, or one that gives a row a key which it looked for or passed. Passing the old
/// key of a row that the transaction has written counts as a read of that too.
///
/// A read through an index runs the transaction's deferred [merges](Table::merge) into the table,
/// because any of them might change its answer. So look up first, and merge afterwards.
///
/// Its calls have [the errors of every call of a table](Table#errors-of-every-call).
pub struct Index<K: Key, V: Value, I: Key> {
    table: KnownSend<Arc<TableInfo>>,
    index: KnownSend<Arc<Secondary<K, V, I>>>,
}

/// # Indexes
impl<K: Key, V: Value> Table<K, V> {
    /// Declares an index, whose keys for a row are what `keys_of` returns: an array, a `Vec`, or an
    /// `Option` to leave some rows out. From then on every commit keeps it right, through whichever
    /// handle of the table.
    ///
    /// An index lives in memory, so declare it each time that the database is opened. This call
    /// builds it from the rows, while other transactions go on. Declaring it again with the same
    /// function, or the same closure if that captures nothing, gives the same index.
    ///
    /// `keys_of` must always give one row the same keys. It runs during a commit with the row
    /// latched, so keep it short, and use no transaction in it. If it panics, that commit aborts.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let notes = db.table::<u64, &str>("notes")?;
    /// let by_word = notes.index("word", |_id, text| text.split(' '))?;
    /// db.put(&notes, 1, "buy tea")?;
    /// db.put(&notes, 2, "bake a cake")?;
    /// db.put(&notes, 3, "tea at four")?;
    ///
    /// let txn = &mut db.begin_read_only();
    /// let found = by_word.scan(txn, "tea"..="tea").collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(found, [(1, "buy tea"), (3, "tea at four")]);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::IndexExists`] if the name is taken otherwise, and [`Error::Stopped`] if the
    /// database has been dropped.
    pub fn index<I: Key, R: IntoIterator<Item = I>>(
        &self,
        name: &str,
        keys_of: impl Fn(&K, &V) -> R + Send + Sync + 'static,
    ) -> Result<Index<K, V, I>, Error> {
        self.declare(name, Uniqueness::Shared, keys_of)
    }

    /// [`index`](Self::index), where no two rows may have one key. That is checked at the commit,
    /// which fails with [`Error::Duplicate`]. So rows can swap keys within a transaction.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let emails = db.table::<u64, String>("users")?;
    /// let by_email = emails.unique_index("email", |_id, email| [email.to_lowercase()])?;
    /// db.put(&emails, 1, "Tea@example.org".to_owned())?;
    ///
    /// let clash = db.put(&emails, 2, "tea@example.org".to_owned());
    /// assert!(matches!(clash, Err(sgt::Error::Duplicate { .. })));
    /// let found = db.run_read_only(|txn| by_email.get(txn, "tea@example.org"))?;
    /// assert_eq!(found.map(|(id, _)| id), Some(1));
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Duplicate`] if rows break it already, which names two of them. There is then no
    /// index, and the name stays free. Otherwise as for [`index`](Self::index).
    pub fn unique_index<I: Key, R: IntoIterator<Item = I>>(
        &self,
        name: &str,
        keys_of: impl Fn(&K, &V) -> R + Send + Sync + 'static,
    ) -> Result<Index<K, V, I>, Error> {
        self.declare(name, Uniqueness::Unique, keys_of)
    }

    fn declare<I: Key, R: IntoIterator<Item = I>, F: Fn(&K, &V) -> R + Send + Sync + 'static>(
        &self,
        name: &str,
        uniqueness: Uniqueness,
        keys_of: F,
    ) -> Result<Index<K, V, I>, Error> {
        let shared = self.info.shared.upgrade();
        let shared = shared.ok_or_else(|| Error::Stopped(SinkError::new("it has been dropped")))?;
        let declaration = Declaration {
            engine: &shared.engine,
            options: &shared.options,
            sleepers: &shared.sleepers,
            table_name: &self.info.name,
            name: name.into(),
            uniqueness,
        };
        let mut is_new = false;
        let declared = (self.info.indexes).open(name, || {
            is_new = true;
            Ok(declaration.build(self.rows(), keys_of)?)
        });
        if let Err(Error::Duplicate { .. }) = declared {
            // The error tells of two rows, so it waits for them as a read does.
            blocking(shared.flush(WaitMode::Thread))?;
        }
        // Only a function that captures nothing is known by its type.
        let index = declared?.downcast::<Secondary<K, V, I>>().ok();
        let index = index.filter(|_| is_new || size_of::<F>() == 0);
        match index.filter(|index| index.is_declared_as(uniqueness, TypeId::of::<F>())) {
            Some(index) => Ok(Index {
                table: KnownSend::new(Arc::clone(&self.info)),
                index: KnownSend::new(index),
            }),
            None => Err(Error::IndexExists { index: name.into() }),
        }
    }
}

impl<K: Key, V: Value, I: Key> Index<K, V, I> {
    /// The name that it was declared with.
    pub fn name(&self) -> &str {
        &self.index.name
    }

    /// The row that has `index_key`, or the first if several have. It takes any borrowed form that
    /// converts to the key, such as `&str` for `String`.
    ///
    /// # Errors
    /// [Those of every call of a table](Table#errors-of-every-call).
    pub fn get<Q>(
        &self,
        txn: &mut (impl Reader + ?Sized),
        index_key: &Q,
    ) -> Result<Option<(K, V)>, Error>
    where
        I: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<I>> + ?Sized,
    {
        let Reading { view, seen } = txn.reading();
        self.table.check(view.txn)?;
        let row = self.index.get(view, index_key);
        // With a sink, a row that has a unique key can be returned once that row is safe. A write
        // to any row might have changed another answer.
        seen.note(match &row {
            Ok(Some((key, _))) if self.index.is_unique() => seen.key_item(self.table.item, key),
            _ => self.table.item,
        });
        row
    }

    /// The rows whose index keys are in `range`, from either end. A row comes once for each such
    /// key. The scan is lazy, and counts as a read of exactly the stretch that it has passed.
    pub fn scan<'t>(
        &self,
        txn: &'t mut (impl Reader + ?Sized),
        range: impl RangeBounds<I>,
    ) -> IndexScan<'t, K, V, I> {
        let reading = txn.reading();
        let walk = self
            .table
            .check(reading.view.txn)
            .map(|()| self.walk(&range));
        IndexScan::new(reading, self.table.item, walk)
    }

    /// A scan of `range` that leaves the transaction free for other calls. It sees the writes
    /// between its steps, so it meets a row again whose key has moved ahead of it.
    pub fn cursor(
        &self,
        txn: &mut (impl Reader + ?Sized),
        range: impl RangeBounds<I>,
    ) -> IndexCursor<K, V, I> {
        let txn = txn.reading().view.txn;
        let walk = self.table.check(txn).map(|()| self.walk(&range));
        IndexCursor::new(txn, self.table.item, walk)
    }

    fn walk(&self, range: &impl RangeBounds<I>) -> IndexWalk<K, V, I> {
        IndexWalk::new(Arc::clone(&self.index), range)
    }
}

impl<K: Key, V: Value, I: Key> Clone for Index<K, V, I> {
    fn clone(&self) -> Self {
        Self {
            table: KnownSend::new(Arc::clone(&self.table)),
            index: KnownSend::new(Arc::clone(&self.index)),
        }
    }
}

impl<K: Key, V: Value, I: Key> fmt::Debug for Index<K, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_tuple("Index")
            .field(&self.table.name)
            .field(&self.name()))
        .finish()
    }
}
