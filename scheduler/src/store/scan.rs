//! Lazy range scans, as iterators that borrow their transaction.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::iter::{self, FusedIterator};
use std::ops::RangeBounds;

use super::lookup::Borrowed;
use super::view::View;
use super::walk::Walk;
use crate::mvcc::TableOf;
use crate::ranges::Direction::{self, Backward, Forward};
use crate::ranges::Span;
use crate::raw::KnownSend;
use crate::{Error, Key, Value};

/// The entries of a range, from [`Transaction::scan`](super::Transaction::scan). It holds no latch
/// between entries. If the transaction [has failed](Error#a-failed-transaction), it yields that
/// error and ends.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, K: Key, V: Value> {
    view: View<'t>,
    walk: KnownSend<Walk<K, V>>,
}

/// The keys of a range, from [`Scan::keys`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Keys<'t, K: Key, V: Value>(Scan<'t, K, V>);

impl<'t, K: Key, V: Value> Scan<'t, K, V> {
    pub(super) fn new(view: View<'t>, range: &impl RangeBounds<K>) -> Self {
        let walk = KnownSend::new(Walk::new(view.txn, TableOf::ONLY, Span::of(range)));
        Self { view, walk }
    }

    /// The value of any `key`, read by the scan's transaction. The scan goes on where it was.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let parents = sgt::Store::from_iter([(1, 0), (2, 1), (3, 2)]);
    /// let mut txn = parents.begin_read_only();
    /// let (mut scan, mut grandparents) = (txn.scan(2..), Vec::new());
    /// while let Some((_, parent)) = scan.next().transpose()? {
    ///     grandparents.extend(scan.lookup(&parent)?);
    /// }
    /// assert_eq!(grandparents, [0, 1]);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn lookup<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        (self.view.reborrow()).read::<K, V, V>(TableOf::ONLY, Borrowed(key), V::clone)
    }

    /// What `inspect` makes of each key and value, which are not cloned.
    ///
    /// `inspect` runs under the key's latch, so keep it short, and use no transaction in it.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let files = sgt::Store::from_iter([("notes", vec![0_u8; 1000]), ("plans", vec![0; 24])]);
    /// let mut txn = files.begin_read_only();
    /// let sizes = txn.scan(..).map_with(|_, file| file.len());
    /// assert_eq!(sizes.sum::<Result<usize, _>>()?, 1024);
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
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn try_count(mut self) -> Result<usize, Error> {
        iter::from_fn(|| self.next_with(Forward, |_, _| 1)).sum()
    }

    #[inline(always)]
    fn next_with<R>(
        &mut self,
        direction: Direction,
        look: impl FnMut(&K, &V) -> R,
    ) -> Option<Result<R, Error>> {
        self.walk.next(self.view.txn, direction, look)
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

impl<K: Key, V: Value> Drop for Scan<'_, K, V> {
    fn drop(&mut self) {
        self.walk.finish(self.view.txn);
    }
}

impl<K: Key, V: Value> fmt::Debug for Scan<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scan").field(&*self.walk).finish()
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
