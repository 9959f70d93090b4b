//! What TPC-C asks of an engine: transactions over typed, ordered tables.

use std::any::type_name;
use std::ops::RangeBounds;

use super::schema::Cents;
use super::tables::{Payee, Row};
use crate::delay::Delayed;
use crate::engine::Attempt;

/// Which entries of a range to return.
#[derive(Clone, Copy)]
pub(super) enum Take {
    All,
    First,
    Last,
}

impl Take {
    /// Reads only the entries that it returns, because a scan records all that it reads.
    pub(super) fn from<T, C: FromIterator<T>>(
        self,
        mut entries: impl DoubleEndedIterator<Item = T>,
    ) -> C {
        match self {
            Self::All => entries.collect(),
            Self::First => entries.next().into_iter().collect(),
            Self::Last => entries.next_back().into_iter().collect(),
        }
    }
}

/// What a transaction takes from a row. A simulation records it, and hands out copies.
pub(super) trait Answer: Clone + 'static {}

impl<A: Clone + 'static> Answer for A {}

/// An open transaction. In each call, the type of the row picks the table.
///
/// Rows are lent to closures, so that an engine that can work in place has nothing to copy.
pub(super) trait RowTxn {
    fn get<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        look: impl FnOnce(&R) -> A,
    ) -> Attempt<Option<A>>;

    fn scan<R: Row, A: Answer>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        look: impl Fn(&R::Key, &R) -> A,
    ) -> Attempt<Vec<A>>;

    /// Changes a row that must exist.
    fn modify<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        change: impl Fn(&mut R) -> A,
    ) -> Attempt<A>;

    fn insert<R: Row>(&mut self, key: R::Key, row: R) -> Attempt<()>;

    fn delete<R: Row>(&mut self, key: R::Key) -> Attempt<()>;

    /// Reads a row that must exist.
    fn read<R: Row, A: Answer>(&mut self, key: R::Key, look: impl FnOnce(&R) -> A) -> Attempt<A> {
        Ok(self.get(key, look)?.unwrap_or_else(|| lost::<R>(key)))
    }

    /// Adds to a row's total for the year, by a merge if the settings ask for one.
    fn pay<R: Payee>(&mut self, key: R::Key, amount: Cents) -> Attempt<()> {
        self.modify(key, |row: &mut R| row.receive(amount))
    }
}

/// Panics for a row that must exist. Both engines show only consistent states, so it is a bug.
#[cold]
pub(super) fn lost<R: Row>(key: R::Key) -> ! {
    panic!("the engine lost the {} at {key:?}", type_name::<R>())
}

impl<T: RowTxn> RowTxn for Delayed<'_, T> {
    fn get<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        look: impl FnOnce(&R) -> A,
    ) -> Attempt<Option<A>> {
        self.then_delay(|txn| txn.get(key, look))
    }

    fn scan<R: Row, A: Answer>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        look: impl Fn(&R::Key, &R) -> A,
    ) -> Attempt<Vec<A>> {
        self.then_delay(|txn| txn.scan(keys, take, look))
    }

    fn modify<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        change: impl Fn(&mut R) -> A,
    ) -> Attempt<A> {
        self.then_delay(|txn| txn.modify(key, change))
    }

    fn insert<R: Row>(&mut self, key: R::Key, row: R) -> Attempt<()> {
        self.then_delay(|txn| txn.insert(key, row))
    }

    fn delete<R: Row>(&mut self, key: R::Key) -> Attempt<()> {
        self.then_delay(|txn| txn.delete::<R>(key))
    }

    fn pay<R: Payee>(&mut self, key: R::Key, amount: Cents) -> Attempt<()> {
        self.then_delay(|txn| txn.pay::<R>(key, amount))
    }
}
