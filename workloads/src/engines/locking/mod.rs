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
use super::updates::Updates;
use crate::engine::{Attempt, Change, Engine, Key, Session, Table, Txn, Value};

pub(super) struct TwoPhaseLocking {
    rows: Rows,
    locks: LockManager<Key>,
    updates: Updates,
}

impl TwoPhaseLocking {
    pub(super) fn new(table: Table, updates: Updates) -> Self {
        Self {
            rows: Rows::new(table),
            locks: LockManager::new(),
            updates,
        }
    }

    fn transaction(&self, waiting: Waiting) -> Locking<'_> {
        Locking {
            rows: &self.rows,
            owner: self.locks.owner(waiting),
            log: UndoLog::default(),
            updates: self.updates,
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
    updates: Updates,
}

impl Txn for Locking<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.owner.lock(&key, Mode::Shared)?;
        Ok(self.rows.load(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        if self.updates == Updates::Plain {
            self.owner.lock(&key, Mode::Shared)?;
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Stop;

    #[test]
    fn a_plain_update_holds_a_shared_lock_while_it_waits() {
        let (rows, initial) = (1, 0);
        for (updates, expected) in [
            (Updates::Claiming, Ok(0)),
            (Updates::Plain, Err(Stop::Conflict)),
        ] {
            let engine = TwoPhaseLocking::new(Table { rows, initial }, updates);
            let [mut reader, mut writer] = [(); 2].map(|()| engine.transaction(Waiting::Return));
            assert_eq!(reader.read(0), Ok(0));
            assert_eq!(writer.update(0, Change::Add(1)), Err(Stop::Blocked));
            // If the writer holds a shared lock too, the two upgrades deadlock.
            assert_eq!(reader.update(0, Change::Add(1)), expected);
        }
    }
}
