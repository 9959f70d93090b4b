//! `2pl`: strict two-phase locking, over the same rows as `scheduler`.

mod key_table;
mod latch;
mod lock;
mod manager;
mod waiter;

use lock::Mode;
use manager::{LockManager, Owner};

use super::rows::{Rows, UndoLog};
use super::stepwise::{Lifecycle, Retrying, Steppable, Stepper, Waiting};
use crate::engine::{Attempt, Change, Engine, Key, Session, Table, Txn, Value};

pub(super) struct TwoPhaseLocking {
    rows: Rows,
    locks: LockManager<Key>,
}

impl TwoPhaseLocking {
    pub(super) fn new(table: Table) -> Self {
        Self {
            rows: Rows::new(table),
            locks: LockManager::new(),
        }
    }

    fn transaction(&self, waiting: Waiting) -> Locking<'_> {
        Locking {
            rows: &self.rows,
            owner: self.locks.owner(waiting),
            log: UndoLog::default(),
        }
    }
}

impl Engine for TwoPhaseLocking {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(Retrying(self.transaction(Waiting::Park)))
    }
}

impl Steppable for TwoPhaseLocking {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(self.transaction(Waiting::Return))
    }
}

struct Locking<'a> {
    rows: &'a Rows,
    owner: Owner<'a, Key>,
    log: UndoLog,
}

impl Txn for Locking<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.owner.lock(&key, Mode::Shared)?;
        Ok(self.rows.load(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        self.owner.lock(&key, Mode::Exclusive)?;
        Ok(self.log.update(self.rows, key, change))
    }
}

impl Lifecycle for Locking<'_> {
    fn commit(&mut self) -> Attempt<()> {
        self.log.forget();
        self.owner.release_all();
        Ok(())
    }

    fn abort(&mut self) {
        self.log.undo(self.rows);
        self.owner.release_all();
    }
}
