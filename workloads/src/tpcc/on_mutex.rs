//! TPC-C's rows in a `BTreeMap` behind one lock.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::Mutex;

use super::access::{Entries, RowTxn, Take};
use super::database::{Body, Database, RowStepper};
use super::schema::Row;
use crate::Error;
use crate::engine::{Access, Attempt, Key};
use crate::engines::{MutexStepper, Undoable};
use crate::simulation::Ending;

type Map = BTreeMap<Key, Row>;

/// What each changed key held before.
type UndoLog = Vec<(Key, Option<Row>)>;

pub(super) struct Locked(Mutex<Map>);

impl Locked {
    pub(super) fn new(rows: impl Iterator<Item = (Key, Row)>) -> Self {
        Self(Mutex::new(rows.collect()))
    }
}

impl Database for Locked {
    fn execute(&self, _: Access, will_roll_back: bool, body: Body<'_>) -> Result<(), Error> {
        let mut map = self.0.lock();
        let mut log = UndoLog::new();
        // In the mutex's favour: it keeps an undo log only when it will need one.
        let mut txn = InPlace {
            map: &mut map,
            log: will_roll_back.then_some(&mut log),
        };
        if let Ok(Ending::RollBack) = body(&mut txn) {
            map.undo(log);
        }
        Ok(())
    }

    fn stepper(&self) -> Box<dyn RowStepper + '_> {
        Box::new(MutexStepper::new(&self.0))
    }
}

impl Undoable for Map {
    type Log = UndoLog;

    fn undo(&mut self, log: UndoLog) {
        for (key, old) in log.into_iter().rev() {
            match old {
                Some(row) => self.insert(key, row),
                None => self.remove(&key),
            };
        }
    }
}

struct InPlace<'a> {
    map: &'a mut Map,
    log: Option<&'a mut UndoLog>,
}

impl InPlace<'_> {
    fn remember(&mut self, key: Key, old: Option<&Row>) {
        if let Some(log) = &mut self.log {
            log.push((key, old.cloned()));
        }
    }
}

impl RowTxn for InPlace<'_> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        Ok(self.map.get(&key).cloned())
    }

    fn scan(&mut self, keys: Range<Key>, take: Take) -> Attempt<Entries> {
        Ok(take.from(self.map.range(keys).map(|(&key, row)| (key, row.clone()))))
    }

    fn update(&mut self, key: Key, change: &dyn Fn(Row) -> Option<Row>) -> Attempt<Option<Row>> {
        let Some(row) = self.map.get_mut(&key) else {
            return Ok(None);
        };
        let old = match change(row.clone()) {
            Some(new) => Some(std::mem::replace(row, new)),
            None => self.map.remove(&key),
        };
        self.remember(key, old.as_ref());
        Ok(old)
    }

    fn insert(&mut self, key: Key, row: Row) -> Attempt<()> {
        let old = self.map.insert(key, row);
        self.remember(key, old.as_ref());
        Ok(())
    }
}

impl RowStepper for MutexStepper<'_, Map> {
    fn with_txn(&mut self, body: Body<'_>) -> Attempt<Ending> {
        let (map, log) = self.held();
        let log = Some(log);
        body(&mut InPlace { map, log })
    }
}
