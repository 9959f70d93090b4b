//! `scheduler`: a table of rows, updated in place under [`Scheduler`].

use std::ops::Range;

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Contention, Options, Scheduler};

use super::last_error::LastError;
use super::rows::{Rows, UndoLog};
use super::stepwise::{GraphSize, Lifecycle, Steppable, Stepper};
use super::updates::Updates;
use crate::Error;
use crate::engine::{Access, Attempt, Change, Engine, Key, Request, Session, Table, Txn, Value};

pub(super) struct Scheduled {
    rows: Rows,
    scheduler: Scheduler<Key>,
    updates: Updates,
}

impl Scheduled {
    pub(super) fn new(table: Table, options: Options, updates: Updates) -> Self {
        Self {
            rows: Rows::new(table),
            scheduler: Scheduler::with_options(options),
            updates,
        }
    }
}

impl Engine for Scheduled {
    fn contention(&self) -> Option<Contention> {
        Some(self.scheduler.contention())
    }

    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(Connection {
            engine: self,
            log: UndoLog::default(),
        })
    }
}

struct Connection<'a> {
    engine: &'a Scheduled,
    log: UndoLog,
}

impl Session for Connection<'_> {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        let Scheduled {
            rows,
            scheduler,
            updates,
        } = self.engine;
        let attempt = |txn: &mut Transaction<Key>, log: &mut UndoLog| {
            let mut blocking = Blocking {
                txn,
                rows,
                log,
                updates: *updates,
                last_error: LastError::default(),
            };
            let outcome = request.run(&mut blocking);
            blocking.last_error.restore(outcome)
        };
        let outcome = scheduler.run(&mut self.log, attempt, |log| log.undo(rows));
        self.log.forget();
        outcome.map_err(Error::new)
    }
}

struct Blocking<'a> {
    txn: &'a mut Transaction<Key>,
    rows: &'a Rows,
    log: &'a mut UndoLog,
    updates: Updates,
    last_error: LastError,
}

impl Txn for Blocking<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        let load = || self.rows.load(key);
        self.last_error.record(self.txn.read(&key, load))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let change = match self.updates {
            Updates::Claiming | Updates::Merging => change,
            Updates::Plain => Change::Set(change.apply(self.read(key)?)),
        };
        self.last_error.record(self.txn.write(&key))?;
        Ok(self.log.update(self.rows, key, change))
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        let load = || self.rows.sum(keys.clone());
        self.last_error
            .record(self.txn.read_range(keys.clone(), load))
    }
}

impl Steppable for Scheduled {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(Stepwise {
            engine: self,
            txn: None,
            log: UndoLog::default(),
        })
    }

    fn graph_size(&self) -> Option<GraphSize> {
        Some(GraphSize::of(self.scheduler.stats()))
    }
}

struct Stepwise<'a> {
    engine: &'a Scheduled,
    txn: Option<Transaction<Key>>,
    log: UndoLog,
}

impl Stepwise<'_> {
    fn txn(&mut self) -> &mut Transaction<Key> {
        self.txn.as_mut().expect("the transaction has begun")
    }
}

impl Txn for Stepwise<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        let rows = &self.engine.rows;
        LastError::default().record(self.txn().try_read(&key, || rows.load(key)))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        LastError::default().record(self.txn().try_write(&key))?;
        Ok(self.log.update(&self.engine.rows, key, change))
    }
}

impl Lifecycle for Stepwise<'_> {
    fn begin(&mut self, _access: Access) -> Attempt<()> {
        self.txn = Some(self.engine.scheduler.begin());
        Ok(())
    }

    fn commit(&mut self) -> Attempt<()> {
        LastError::default().record(self.txn().prepare())?.commit();
        self.log.forget();
        self.txn = None;
        Ok(())
    }

    fn abort(&mut self) {
        self.log.undo(&self.engine.rows);
        self.txn = None;
    }
}
