//! A small engine on the scheduler: rows written in place, with an undo log.

use std::borrow::BorrowMut;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, Mutex};

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Attempts, Direction, Error, Options, Scheduler, Stats, TxnId};

use super::db::{Access, Body, Calls, Db, Txn};
use super::op::{Bounds, Entries, Walk};
use super::{Key, Rows, Value};

pub(super) struct Engine {
    pub(super) scheduler: Scheduler<Key>,
    pub(super) rows: Arc<Mutex<Rows>>,
}

impl Engine {
    pub(super) fn new(options: Options, rows: &Rows) -> Self {
        Self {
            scheduler: Scheduler::with_options(options),
            rows: Arc::new(Mutex::new(rows.clone())),
        }
    }

    fn table(&self) -> Table {
        Table {
            rows: Arc::clone(&self.rows),
            undo_log: Vec::new(),
        }
    }
}

pub(super) fn replace(rows: &Mutex<Rows>, key: Key, value: Option<Value>) -> Option<Value> {
    let mut rows = rows.lock().unwrap();
    match value {
        Some(value) => rows.insert(key, value),
        None => rows.remove(&key),
    }
}

/// One transaction's way to the rows. Dropping it undoes whatever is in its log.
struct Table {
    rows: Arc<Mutex<Rows>>,
    undo_log: Vec<(Key, Option<Value>)>,
}

impl Table {
    fn load(&self, key: Key) -> Option<Value> {
        self.rows.lock().unwrap().get(&key).copied()
    }

    fn replace(&self, key: Key, value: Option<Value>) -> Option<Value> {
        replace(&self.rows, key, value)
    }

    fn undo(&mut self) {
        while let Some((key, old)) = self.undo_log.pop() {
            self.replace(key, old);
        }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.undo();
    }
}

impl Db for Engine {
    fn begin(&self, calls: Calls) -> Box<dyn Txn> {
        let (table, txn) = (self.table(), self.scheduler.begin());
        Box::new(EngineTxn { table, txn, calls })
    }

    fn begin_attempt(&self, attempts: &mut Attempts, calls: Calls) -> Box<dyn Txn> {
        let (table, txn) = (self.table(), self.scheduler.begin_attempt(attempts));
        Box::new(EngineTxn { table, txn, calls })
    }

    fn run(&self, body: &mut Body<'_>) -> Result<(), Error> {
        self.run_with(Attempts::new(), body)
    }

    fn run_with(&self, attempts: Attempts, body: &mut Body<'_>) -> Result<(), Error> {
        let (mut table, calls) = (self.table(), Calls::Block);
        let outcome = self.scheduler.run_with(
            attempts,
            &mut table,
            |txn, table| body(&mut EngineTxn { table, txn, calls }),
            Table::undo,
        );
        table.undo_log.clear();
        outcome
    }

    fn stats(&self) -> Stats {
        self.scheduler.stats()
    }

    fn surplus_keys(&self, _: usize) -> usize {
        self.scheduler.tracked_keys()
    }
}

struct EngineTxn<L, T> {
    /// First, so that a drop undoes the writes before it releases their keys.
    table: L,
    txn: T,
    calls: Calls,
}

impl<L: BorrowMut<Table>, T: BorrowMut<Transaction<Key>>> Access for EngineTxn<L, T> {
    fn id(&self) -> TxnId {
        self.txn.borrow().id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        let load = || self.table.borrow().load(key);
        match self.calls {
            Calls::Block => self.txn.borrow_mut().read(&key, load),
            Calls::ReturnAtOnce => self.txn.borrow_mut().try_read(&key, load),
        }
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        let load = || {
            let rows = self.table.borrow().rows.lock().unwrap();
            let inside = rows.iter().filter(|(key, _)| bounds.contains(key));
            walk.take(inside.map(|(&key, &value)| Ok((key, value))))
        };
        match self.calls {
            Calls::Block => self.txn.borrow_mut().read_range(bounds, load)?,
            Calls::ReturnAtOnce => self.txn.borrow_mut().try_read_range(bounds, load)?,
        }
    }

    fn seek(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        let mut found = Entries::new();
        let load = |stretch: (Bound<&Key>, Bound<&Key>)| {
            let rows = self.table.borrow().rows.lock().unwrap();
            let entries = rows.range(stretch).map(|(&key, &value)| Ok((key, value)));
            let most = walk.most - found.len();
            found.extend(Walk { most, ..walk }.take(entries).unwrap());
            (found.len() == walk.most).then(|| (found[walk.most - 1].0, ()))
        };
        let direction =
            [Direction::Forward, Direction::Backward][usize::from(walk.is_from_back(0))];
        match self.calls {
            Calls::Block => (self.txn.borrow_mut()).read_range_until(bounds, direction, load)?,
            Calls::ReturnAtOnce => {
                (self.txn.borrow_mut()).try_read_range_until(bounds, direction, load)?
            }
        };
        Ok(found)
    }

    fn claim(&mut self, key: Key) -> Result<Option<Value>, Error> {
        match self.calls {
            Calls::Block => self.txn.borrow_mut().write(&key)?,
            Calls::ReturnAtOnce => self.txn.borrow_mut().try_write(&key)?,
        }
        Ok(self.table.borrow().load(key))
    }

    fn set(&mut self, key: Key, value: Option<Value>) -> Result<(), Error> {
        self.claim(key)?;
        let table = self.table.borrow_mut();
        let old = table.replace(key, value);
        table.undo_log.push((key, old));
        Ok(())
    }
}

impl Txn for EngineTxn<Table, Transaction<Key>> {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        let Self { mut table, txn, .. } = *self;
        let outcome = txn.commit(|| table.undo());
        table.undo_log.clear();
        outcome
    }
}
