//! A table's scans and cursors.

use std::any::Any;
use std::fmt::{self, Debug};
use std::iter::{self, FusedIterator};
use std::marker::PhantomData;

use super::Reader;
use super::pending::Item;
use super::transaction::sealed::{self, Reading};
use crate::mvcc::Mvcc;
use crate::ranges::Direction::{self, Backward, Forward};
use crate::raw::TypedBox;
use crate::store::{self, Walk};
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// The state of a scan or a cursor. Their public types have no bounds on `K` and `V`, so their
/// fields cannot name the store's types, which do.
trait AnyState: Any + Debug + Send + Sync {
    /// Called as a scan is dropped.
    fn finish(&mut self, _txn: &mut Txn<Mvcc>) {}
}

impl<K: Key, V: Value> AnyState for Walk<K, V> {
    fn finish(&mut self, txn: &mut Txn<Mvcc>) {
        Walk::finish(self, txn);
    }
}

impl<K: Key, V: Value> AnyState for store::Cursor<K, V> {}

#[inline(always)]
fn typed<T: Any>(state: &mut TypedBox<dyn AnyState>) -> &mut T {
    (state.downcast_mut()).expect("a table has one type of key and one of value")
}

/// The entries of a range, from [`Table::scan`](super::Table::scan). It ends after its first error.
///
/// A scan borrows its transaction until it is dropped, and can stand in for it in any read, even
/// another scan. So can its [`keys`](Self::keys) and [`map_with`](Self::map_with). Step it with
/// `while let`, because `for` would take the scan away:
///
/// ```
/// # use sgt_scheduler as sgt;
/// let db = sgt::Database::new();
/// let users = db.table::<u64, &str>("users")?;
/// let orders = db.table::<u64, u64>("orders")?;
/// db.put(&users, 7, "the tea room")?;
/// db.put(&orders, 1, 7)?;
///
/// let mut txn = db.begin_read_only();
/// let mut scan = orders.scan(&mut txn, ..);
/// while let Some((_, user)) = scan.next().transpose()? {
///     assert_eq!(users.get(&mut scan, &user)?, Some("the tea room"));
/// }
/// # Ok::<(), sgt::Error>(())
/// ```
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, K, V> {
    reading: Reading<'t>,
    table: Item,
    /// If it could not start, the error that it has yet to return.
    walk: Result<TypedBox<dyn AnyState>, Option<Error>>,
    types: PhantomData<fn() -> (K, V)>,
}

/// The keys of a range, from [`Scan::keys`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Keys<'t, K, V>(Scan<'t, K, V>);

impl<'t, K: Key, V: Value> Scan<'t, K, V> {
    pub(super) fn new(reading: Reading<'t>, table: Item, walk: Result<Walk<K, V>, Error>) -> Self {
        Self {
            reading,
            table,
            walk: walk
                .map(|walk| TypedBox::new(Box::new(walk) as _))
                .map_err(Some),
            types: PhantomData,
        }
    }

    /// What `inspect` makes of each key and value, which are not cloned.
    ///
    /// `inspect` runs under the key's latch, so keep it short, and use no transaction in it.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let files = db.table::<&str, Vec<u8>>("files")?;
    /// db.put(&files, "notes", vec![0; 1000])?;
    /// let txn = &mut db.begin_read_only();
    /// let sizes = files.scan(txn, ..).map_with(|_, file| file.len());
    /// assert_eq!(sizes.sum::<Result<usize, _>>()?, 1000);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn map_with<R, F: FnMut(&K, &V) -> R>(self, inspect: F) -> MapWith<'t, K, V, F> {
        let scan = self;
        MapWith { scan, inspect }
    }

    /// Only the keys, which clones no value. They still count as read, so overwriting one is a
    /// conflict.
    pub fn keys(self) -> Keys<'t, K, V> {
        Keys(self)
    }

    /// How many entries are left, which clones no key or value. Unlike [`Iterator::count`], it does
    /// not count an error as one.
    ///
    /// # Errors
    /// [Those of every call of a table](super::Table#errors-of-every-call).
    pub fn try_count(mut self) -> Result<usize, Error> {
        iter::from_fn(|| self.next_with(Forward, |_, _| 1)).sum()
    }

    #[inline(always)]
    fn next_with<R>(
        &mut self,
        direction: Direction,
        look: impl FnMut(&K, &V) -> R,
    ) -> Option<Result<R, Error>> {
        let Reading { view, seen } = &mut self.reading;
        match &mut self.walk {
            Ok(walk) => seen.after(
                self.table,
                #[inline(always)]
                || typed::<Walk<K, V>>(walk).next(view.txn, direction, look),
            ),
            Err(error) => error.take().map(Err),
        }
    }
}

impl<K, V> Reader for Scan<'_, K, V> {}

impl<K, V> sealed::Reader for Scan<'_, K, V> {
    #[inline(always)]
    fn reading(&mut self) -> Reading<'_> {
        let (view, seen) = (self.reading.view.reborrow(), &mut *self.reading.seen);
        Reading { view, seen }
    }
}

impl<K, V> Reader for Keys<'_, K, V> {}

impl<K, V> sealed::Reader for Keys<'_, K, V> {
    fn reading(&mut self) -> Reading<'_> {
        self.0.reading()
    }
}

impl<K: Key, V: Value, F: Send> Reader for MapWith<'_, K, V, F> {}

impl<K: Key, V: Value, F> sealed::Reader for MapWith<'_, K, V, F> {
    fn reading(&mut self) -> Reading<'_> {
        self.scan.reading()
    }
}

impl<K, V> Drop for Scan<'_, K, V> {
    fn drop(&mut self) {
        if let Ok(walk) = &mut self.walk {
            walk.finish(self.reading.view.txn);
        }
    }
}

impl<K: Key, V: Value> Iterator for Scan<'_, K, V> {
    type Item = Result<(K, V), Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_with(Forward, |key, value| (key.clone(), value.clone()))
    }

    fn count(mut self) -> usize {
        iter::from_fn(|| self.next_with(Forward, |_, _| ())).count()
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Scan<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_with(Backward, |key, value| (key.clone(), value.clone()))
    }
}

impl<K: Key, V: Value> FusedIterator for Scan<'_, K, V> {}

impl<K: Key, V: Value> Iterator for Keys<'_, K, V> {
    type Item = Result<K, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_with(Forward, |key, _| key.clone())
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Keys<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_with(Backward, |key, _| key.clone())
    }
}

impl<K: Key, V: Value> FusedIterator for Keys<'_, K, V> {}

impl<K, V> fmt::Debug for Scan<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scan").field(&self.walk.as_deref()).finish()
    }
}

/// What a closure makes of each entry of a range, from [`Scan::map_with`].
#[must_use = "a scan reads nothing until it is iterated"]
pub struct MapWith<'t, K: Key, V: Value, F> {
    scan: Scan<'t, K, V>,
    inspect: F,
}

impl<K: Key, V: Value, R, F: FnMut(&K, &V) -> R> Iterator for MapWith<'_, K, V, F> {
    type Item = Result<R, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.scan.next_with(Forward, &mut self.inspect)
    }
}

impl<K: Key, V: Value, R, F: FnMut(&K, &V) -> R> DoubleEndedIterator for MapWith<'_, K, V, F> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.scan.next_with(Backward, &mut self.inspect)
    }
}

impl<K: Key, V: Value, R, F: FnMut(&K, &V) -> R> FusedIterator for MapWith<'_, K, V, F> {}

impl<K: Key, V: Value, F> fmt::Debug for MapWith<'_, K, V, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MapWith").field(&self.scan).finish()
    }
}

/// A scan that is handed its transaction at each step, from
/// [`Table::cursor`](super::Table::cursor). See [a store's](store::Cursor).
#[must_use = "a cursor reads nothing until it is stepped"]
pub struct Cursor<K, V> {
    table: Item,
    inner: Result<TypedBox<dyn AnyState>, Error>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V: Value> Cursor<K, V> {
    pub(super) fn new(table: Item, inner: Result<store::Cursor<K, V>, Error>) -> Self {
        let inner = inner.map(|cursor| TypedBox::new(Box::new(cursor) as _));
        let types = PhantomData;
        Self {
            table,
            inner,
            types,
        }
    }

    /// The least entry that it has not returned yet.
    ///
    /// # Errors
    /// [`Error::UnknownCursor`] for any transaction but the one that made the cursor, or
    /// [an error of every call of a table](super::Table#errors-of-every-call).
    pub fn next(&mut self, txn: &mut (impl Reader + ?Sized)) -> Result<Option<(K, V)>, Error> {
        self.step(txn.reading(), Forward)
    }

    /// The same for the greatest.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_back(&mut self, txn: &mut (impl Reader + ?Sized)) -> Result<Option<(K, V)>, Error> {
        self.step(txn.reading(), Backward)
    }

    fn step(
        &mut self,
        Reading { view, seen }: Reading<'_>,
        direction: Direction,
    ) -> Result<Option<(K, V)>, Error> {
        let cursor = self.inner.as_mut().map_err(|error| error.clone())?;
        seen.after(
            self.table,
            #[inline(always)]
            || typed::<store::Cursor<K, V>>(cursor).step(view.txn, direction),
        )
    }
}

impl<K, V> fmt::Debug for Cursor<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.as_deref().fmt(f)
    }
}
