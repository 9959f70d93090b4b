//! An index's scans and cursors.

use std::fmt;
use std::iter::{self, FusedIterator};

use super::Reader;
use super::pending::Item;
use super::transaction::sealed::{self, Reading};
use crate::mvcc::Mvcc;
use crate::ranges::Direction::{self, Backward, Forward};
use crate::raw::KnownSend;
use crate::store::{CursorOwner, IndexWalk};
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// The rows of a range of index keys, from [`Index::scan`](super::Index::scan). It ends after its
/// first error. Like a table's [`Scan`](super::Scan), it can stand in for its transaction in a
/// read.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct IndexScan<'t, K: Key, V: Value, I: Key> {
    reading: Reading<'t>,
    table: Item,
    /// If it could not start, the error that it has yet to return.
    walk: Result<KnownSend<IndexWalk<K, V, I>>, Option<Error>>,
}

impl<'t, K: Key, V: Value, I: Key> IndexScan<'t, K, V, I> {
    pub(super) fn new(
        reading: Reading<'t>,
        table: Item,
        walk: Result<IndexWalk<K, V, I>, Error>,
    ) -> Self {
        let walk = walk.map(KnownSend::new).map_err(Some);
        Self {
            reading,
            table,
            walk,
        }
    }

    /// How many rows are left, which clones no value. Unlike [`Iterator::count`], it does not count
    /// an error as one.
    ///
    /// # Errors
    /// [Those of every call of a table](super::Table#errors-of-every-call).
    pub fn try_count(mut self) -> Result<usize, Error> {
        iter::from_fn(|| Some(self.step(Forward, |_| ())?.map(|_| 1))).sum()
    }

    fn step<T>(
        &mut self,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
    ) -> Option<Result<(K, T), Error>> {
        let Reading { view, seen } = &mut self.reading;
        match &mut self.walk {
            Ok(walk) => {
                (seen.after(self.table, || walk.next(view.reborrow(), direction, copy))).transpose()
            }
            Err(error) => error.take().map(Err),
        }
    }
}

impl<K: Key, V: Value, I: Key> Iterator for IndexScan<'_, K, V, I> {
    type Item = Result<(K, V), Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(Forward, V::clone)
    }
}

impl<K: Key, V: Value, I: Key> DoubleEndedIterator for IndexScan<'_, K, V, I> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Backward, V::clone)
    }
}

impl<K: Key, V: Value, I: Key> FusedIterator for IndexScan<'_, K, V, I> {}

impl<K: Key, V: Value, I: Key> Reader for IndexScan<'_, K, V, I> {}

impl<K: Key, V: Value, I: Key> sealed::Reader for IndexScan<'_, K, V, I> {
    fn reading(&mut self) -> Reading<'_> {
        let (view, seen) = (self.reading.view.reborrow(), &mut *self.reading.seen);
        Reading { view, seen }
    }
}

impl<K: Key, V: Value, I: Key> Drop for IndexScan<'_, K, V, I> {
    fn drop(&mut self) {
        if let Ok(walk) = &mut self.walk {
            walk.finish(self.reading.view.txn);
        }
    }
}

impl<K: Key, V: Value, I: Key> fmt::Debug for IndexScan<'_, K, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexScan").finish_non_exhaustive()
    }
}

/// A scan of an index that is handed its transaction at each step, from
/// [`Index::cursor`](super::Index::cursor).
#[must_use = "a cursor reads nothing until it is stepped"]
pub struct IndexCursor<K: Key, V: Value, I: Key> {
    owner: CursorOwner,
    table: Item,
    walk: Result<KnownSend<IndexWalk<K, V, I>>, Error>,
}

impl<K: Key, V: Value, I: Key> IndexCursor<K, V, I> {
    pub(super) fn new(
        txn: &mut Txn<Mvcc>,
        table: Item,
        walk: Result<IndexWalk<K, V, I>, Error>,
    ) -> Self {
        let (owner, walk) = (CursorOwner::of(txn), walk.map(KnownSend::new));
        Self { owner, table, walk }
    }

    /// The first row that it has not passed yet.
    ///
    /// # Errors
    /// [`Error::UnknownCursor`] for any transaction but the one that made the cursor, or
    /// [an error of every call of a table](super::Table#errors-of-every-call).
    pub fn next(&mut self, txn: &mut (impl Reader + ?Sized)) -> Result<Option<(K, V)>, Error> {
        self.step(txn.reading(), Forward)
    }

    /// The same from the other end.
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
        let walk = self.walk.as_mut().map_err(|error| error.clone())?;
        self.owner.start_step(view.txn)?;
        seen.after(self.table, || walk.next(view, direction, V::clone))
    }
}

impl<K: Key, V: Value, I: Key> fmt::Debug for IndexCursor<K, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexCursor").finish_non_exhaustive()
    }
}
