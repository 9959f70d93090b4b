//! What TPC-C asks of an engine: transactions over an ordered map of rows.

use std::ops::Range;

use super::schema::{Cents, Columns, Row};
use crate::delay::Delayed;
use crate::engine::{Attempt, Key};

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

pub(super) type Entries = Vec<(Key, Row)>;

/// An open transaction.
pub(super) trait RowTxn {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>>;

    fn scan(&mut self, keys: Range<Key>, take: Take) -> Attempt<Entries>;

    /// Replaces a row, if it is there, with what `change` makes of it. Returns the old row.
    fn update(&mut self, key: Key, change: &dyn Fn(Row) -> Option<Row>) -> Attempt<Option<Row>>;

    fn insert(&mut self, key: Key, row: Row) -> Attempt<()>;

    /// Adds to the year's total of a warehouse or a district, by a merge if the settings ask for one.
    fn pay(&mut self, key: Key, amount: Cents) -> Attempt<()> {
        self.update(key, &|row| Some(row.paid(amount))).map(drop)
    }
}

impl Row {
    pub(super) fn paid(mut self, amount: Cents) -> Self {
        match &mut self {
            Self::WarehouseRow(row) => row.ytd += amount,
            Self::DistrictRow(row) => row.ytd += amount,
            other => unreachable!("{other:?} is not paid"),
        }
        self
    }
}

/// Access to rows that must exist. A missing one panics, as both engines show consistent states.
impl dyn RowTxn + '_ {
    pub(super) fn read<R: Columns>(&mut self, key: Key) -> Attempt<R> {
        self.get(key).map(|row| present(key, row))
    }

    /// Returns the row as it was.
    pub(super) fn modify<R: Columns>(&mut self, key: Key, change: impl Fn(&mut R)) -> Attempt<R> {
        let old = self.update(key, &|row| {
            let mut row = R::of(row);
            change(&mut row);
            Some(row.into())
        })?;
        Ok(present(key, old))
    }

    pub(super) fn rows<R: Columns>(&mut self, keys: Range<Key>, take: Take) -> Attempt<Vec<R>> {
        let entries = self.scan(keys, take)?;
        Ok(entries.into_iter().map(|(_, row)| R::of(row)).collect())
    }
}

fn present<R: Columns>(key: Key, row: Option<Row>) -> R {
    R::of(row.unwrap_or_else(|| panic!("the engine lost row {key:#018x}")))
}

impl<T: RowTxn + ?Sized> RowTxn for Delayed<'_, T> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        self.then_delay(|txn| txn.get(key))
    }

    fn scan(&mut self, keys: Range<Key>, take: Take) -> Attempt<Entries> {
        self.then_delay(|txn| txn.scan(keys, take))
    }

    fn update(&mut self, key: Key, change: &dyn Fn(Row) -> Option<Row>) -> Attempt<Option<Row>> {
        self.then_delay(|txn| txn.update(key, change))
    }

    fn insert(&mut self, key: Key, row: Row) -> Attempt<()> {
        self.then_delay(|txn| txn.insert(key, row))
    }

    fn pay(&mut self, key: Key, amount: Cents) -> Attempt<()> {
        self.then_delay(|txn| txn.pay(key, amount))
    }
}
