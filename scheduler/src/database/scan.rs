//! A table's scans and cursors.

use std::fmt;
use std::iter::{self, FusedIterator};
use std::marker::PhantomData;

use super::Reader;
use super::key::{TableKey, copy};
use super::transaction::Seen;
use super::transaction::sealed::Reading;
use crate::ranges::Direction::{self, Backward, Forward};
use crate::raw::AnyValue;
use crate::{Error, Key, Value, store};

/// The entries of a range, from [`Table::scan`](super::Table::scan). It ends after its first error.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, K, V> {
    /// If it could not start, the error that it has yet to return.
    inner: Result<store::Scan<'t, TableKey, AnyValue>, Option<Error>>,
    seen: &'t mut Seen,
    types: PhantomData<fn() -> (K, V)>,
}

/// The keys of a range, from [`Scan::keys`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Keys<'t, K, V>(Scan<'t, K, V>);

impl<'t, K: Key, V: Value> Scan<'t, K, V> {
    pub(super) fn new(
        inner: Result<store::Scan<'t, TableKey, AnyValue>, Error>,
        seen: &'t mut Seen,
    ) -> Self {
        let (inner, types) = (inner.map_err(Some), PhantomData);
        Self { inner, seen, types }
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
        iter::from_fn(|| self.next_with(Forward, |_| (), |_, ()| 1)).sum()
    }

    #[inline]
    fn next_with<T, R>(
        &mut self,
        direction: Direction,
        copy: impl Fn(&AnyValue) -> T + Copy,
        make: impl FnOnce(&TableKey, T) -> R,
    ) -> Option<Result<R, Error>> {
        match &mut self.inner {
            Ok(scan) => self.seen.note(scan.next_with(direction, copy, make)),
            Err(error) => error.take().map(Err),
        }
    }

    #[inline]
    fn next_entry(&mut self, direction: Direction) -> Option<Result<(K, V), Error>> {
        self.next_with(direction, copy, |key, value| (copy(&key.key), value))
    }

    #[inline]
    fn next_key(&mut self, direction: Direction) -> Option<Result<K, Error>> {
        self.next_with(direction, |_| (), |key, ()| copy(&key.key))
    }
}

impl<K: Key, V: Value> Iterator for Scan<'_, K, V> {
    type Item = Result<(K, V), Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry(Forward)
    }

    fn count(mut self) -> usize {
        iter::from_fn(|| self.next_with(Forward, |_| (), |_, ()| ())).count()
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Scan<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_entry(Backward)
    }
}

impl<K: Key, V: Value> FusedIterator for Scan<'_, K, V> {}

impl<K: Key, V: Value> Iterator for Keys<'_, K, V> {
    type Item = Result<K, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_key(Forward)
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Keys<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_key(Backward)
    }
}

impl<K: Key, V: Value> FusedIterator for Keys<'_, K, V> {}

impl<K, V> fmt::Debug for Scan<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// A scan that is handed its transaction at each step, from
/// [`Table::cursor`](super::Table::cursor). See [a store's](store::Cursor).
#[must_use = "a cursor reads nothing until it is stepped"]
pub struct Cursor<K, V> {
    inner: Result<store::Cursor<TableKey, AnyValue>, Error>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V: Value> Cursor<K, V> {
    pub(super) fn new(inner: Result<store::Cursor<TableKey, AnyValue>, Error>) -> Self {
        let types = PhantomData;
        Self { inner, types }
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
        seen.note(cursor.step(view.txn, direction, copy, |key| copy(&key.key)))
    }
}

impl<K, V> fmt::Debug for Cursor<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
