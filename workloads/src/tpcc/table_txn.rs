//! TPC-C's calls on the tables of an `sgt::Database`.

use std::ops::RangeBounds;

use sgt_scheduler::database::{ReadTransaction, Reader, Transaction};
use sgt_scheduler::{Database, Table};

use super::access::{Answer, RowTxn, Take, lost};
use super::schema::Cents;
use super::tables::{Layout, Payee, Row, Tables};
use crate::Error;
use crate::engine::Attempt;
use crate::engines::{LastError, Updates, Waiting};

impl Layout for Database {
    type Table<R: Row> = Table<R::Key, R>;

    fn load<R: Row>(&self, name: &str, rows: Vec<(R::Key, R)>) -> Result<Self::Table<R>, Error> {
        const BATCH: usize = 16;
        let table = self.table(name).map_err(Error::new)?;
        for batch in rows.chunks(BATCH) {
            let mut txn = self.begin();
            for (key, row) in batch {
                (table.put(&mut txn, *key, row.clone())).map_err(Error::new)?;
            }
            txn.commit().map_err(Error::new)?;
        }
        Ok(table)
    }
}

pub(super) enum Either<'a> {
    ReadWrite(&'a mut Transaction),
    ReadOnly(&'a mut ReadTransaction),
}

impl Either<'_> {
    fn reader(&mut self) -> &mut dyn Reader {
        match self {
            Self::ReadWrite(txn) => *txn,
            Self::ReadOnly(txn) => *txn,
        }
    }

    fn writer(&mut self) -> &mut Transaction {
        match self {
            Self::ReadWrite(txn) => txn,
            Self::ReadOnly(_) => unreachable!("the transaction declared that it only reads"),
        }
    }
}

pub(super) struct TableTxn<'a> {
    tables: &'a Tables<Database>,
    txn: Either<'a>,
    waiting: Waiting,
    updates: Updates,
    pub(super) last_error: LastError,
}

/// The calls here are generic over the row alone, so each is compiled once for a table, and not
/// once for each closure that the transactions pass.
impl<'a> TableTxn<'a> {
    pub(super) fn new(
        tables: &'a Tables<Database>,
        txn: Either<'a>,
        waiting: Waiting,
        updates: Updates,
    ) -> Self {
        Self {
            tables,
            txn,
            waiting,
            updates,
            last_error: LastError::default(),
        }
    }

    fn fetch<R: Row>(&mut self, key: R::Key) -> Attempt<Option<R>> {
        (self.last_error).record(R::table(self.tables).get(self.txn.reader(), &key))
    }

    fn visit<R: Row>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        visit: &mut dyn FnMut(&R::Key, &R),
    ) -> Attempt<()> {
        let entries = R::table(self.tables).scan(self.txn.reader(), keys);
        self.last_error.record(take.from(entries.map_with(visit)))
    }

    /// Calls `change` if the row is there.
    fn update<R: Row>(&mut self, key: R::Key, change: &mut dyn FnMut(&mut R)) -> Attempt<()> {
        let mut changed = |mut row| {
            change(&mut row);
            row
        };
        if self.updates == Updates::Plain {
            let row = self.fetch::<R>(key)?;
            return row.map_or(Ok(()), |row| self.insert(key, changed(row)));
        }
        self.claim_if_simulated::<R>(key)?;
        let updated = R::table(self.tables).update(self.txn.writer(), &key, |row| row.map(changed));
        self.last_error.record(updated)
    }

    /// Claims the key without waiting, so that the next call cannot block a simulation.
    fn claim_if_simulated<R: Row>(&mut self, key: R::Key) -> Attempt<()> {
        if self.waiting == Waiting::Return {
            let claimed = R::table(self.tables).try_get_for_update(self.txn.writer(), &key);
            self.last_error.record(claimed)?;
        }
        Ok(())
    }
}

impl RowTxn for TableTxn<'_> {
    fn get<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        look: impl FnOnce(&R) -> A,
    ) -> Attempt<Option<A>> {
        Ok(self.fetch::<R>(key)?.as_ref().map(look))
    }

    fn scan<R: Row, A: Answer>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        look: impl Fn(&R::Key, &R) -> A,
    ) -> Attempt<Vec<A>> {
        let mut answers = Vec::new();
        self.visit::<R>(keys, take, &mut |key, row| answers.push(look(key, row)))?;
        Ok(answers)
    }

    fn modify<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        change: impl Fn(&mut R) -> A,
    ) -> Attempt<A> {
        let mut answer = None;
        self.update::<R>(key, &mut |row| answer = Some(change(row)))?;
        Ok(answer.unwrap_or_else(|| lost::<R>(key)))
    }

    fn insert<R: Row>(&mut self, key: R::Key, row: R) -> Attempt<()> {
        (self.last_error).record(R::table(self.tables).put(self.txn.writer(), key, row))
    }

    fn delete<R: Row>(&mut self, key: R::Key) -> Attempt<()> {
        let table = R::table(self.tables);
        if self.updates == Updates::Plain {
            return (self.last_error).record(table.delete(self.txn.writer(), &key));
        }
        self.claim_if_simulated::<R>(key)?;
        let removed = table.remove(self.txn.writer(), &key);
        self.last_error.record(removed).map(drop)
    }

    fn pay<R: Payee>(&mut self, key: R::Key, amount: Cents) -> Attempt<()> {
        if self.updates != Updates::Merging {
            return self.modify(key, |row: &mut R| row.receive(amount));
        }
        let merged = R::table(self.tables).checked_merge(self.txn.writer(), key, move |old| {
            let mut row = old?.clone();
            row.receive(amount);
            Some(row)
        });
        self.last_error.record(merged)
    }
}
