//! TPC-C's tables as one `BTreeMap` each, all behind one lock.

use std::collections::BTreeMap;
use std::ops::RangeBounds;

use parking_lot::Mutex;

use super::access::{Answer, RowTxn, Take, lost};
use super::database::{Body, Database, RowStepper};
use super::tables::{Layout, Lists, Row, Tables};
use crate::engine::{Access, Attempt};
use crate::engines::{MutexStepper, Undoable, Updates};
use crate::simulation::Ending;
use crate::{Error, Tuning};

pub(super) struct Maps;

impl Layout for Maps {
    type Table<R: Row> = BTreeMap<R::Key, R>;

    fn load<R: Row>(&self, _: &str, rows: Vec<(R::Key, R)>) -> Result<Self::Table<R>, Error> {
        Ok(BTreeMap::from_iter(rows))
    }
}

/// Each entry restores what one key held before a change.
type UndoLog = Vec<Box<dyn FnOnce(&mut Tables<Maps>)>>;

pub(super) struct Locked(Mutex<Tables<Maps>>);

impl Database for Locked {
    type Txn<'t> = InPlace<'t>;

    fn load(rows: Tables<Lists>, _: Tuning, _: Updates) -> Result<Self, Error> {
        Ok(Self(Mutex::new(rows.load_into(&Maps)?)))
    }

    fn execute(&self, _: Access, will_roll_back: bool, body: Body<'_, Self>) -> Result<(), Error> {
        let mut tables = self.0.lock();
        let mut log = UndoLog::new();
        // In the mutex's favour: it keeps an undo log only when it will need one.
        let mut txn = InPlace {
            tables: &mut tables,
            log: will_roll_back.then_some(&mut log),
        };
        if let Ok(Ending::RollBack) = body(&mut txn) {
            tables.undo(log);
        }
        Ok(())
    }

    fn stepper(&self) -> impl RowStepper {
        MutexStepper::new(&self.0)
    }
}

impl Undoable for Tables<Maps> {
    type Log = UndoLog;

    fn undo(&mut self, log: UndoLog) {
        log.into_iter().rev().for_each(|restore| restore(self));
    }
}

pub(super) struct InPlace<'a> {
    tables: &'a mut Tables<Maps>,
    log: Option<&'a mut UndoLog>,
}

fn remember<R: Row>(log: &mut Option<&mut UndoLog>, key: R::Key, old: Option<&R>) {
    let Some(log) = log else { return };
    let old = old.cloned();
    log.push(Box::new(move |tables| {
        match old {
            Some(row) => R::table_mut(tables).insert(key, row),
            None => R::table_mut(tables).remove(&key),
        };
    }));
}

impl RowTxn for InPlace<'_> {
    fn get<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        look: impl FnOnce(&R) -> A,
    ) -> Attempt<Option<A>> {
        Ok(R::table(self.tables).get(&key).map(look))
    }

    fn scan<R: Row, A: Answer>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        look: impl Fn(&R::Key, &R) -> A,
    ) -> Attempt<Vec<A>> {
        let entries = R::table(self.tables).range(keys);
        Ok(take.from(entries.map(|(key, row)| look(key, row))))
    }

    fn modify<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        change: impl Fn(&mut R) -> A,
    ) -> Attempt<A> {
        let row = R::table_mut(self.tables).get_mut(&key);
        let row = row.unwrap_or_else(|| lost::<R>(key));
        remember(&mut self.log, key, Some(&*row));
        Ok(change(row))
    }

    fn insert<R: Row>(&mut self, key: R::Key, row: R) -> Attempt<()> {
        let old = R::table_mut(self.tables).insert(key, row);
        remember(&mut self.log, key, old.as_ref());
        Ok(())
    }

    fn delete<R: Row>(&mut self, key: R::Key) -> Attempt<()> {
        let old = R::table_mut(self.tables).remove(&key);
        remember(&mut self.log, key, old.as_ref());
        Ok(())
    }
}

impl RowStepper for MutexStepper<'_, Tables<Maps>> {
    fn txn(&mut self) -> impl RowTxn {
        let (tables, log) = self.held();
        let log = Some(log);
        InPlace { tables, log }
    }
}
