//! `none`: no concurrency control. It shows that the checks work, and what the driver costs.

use std::ops::Range;

use super::rows::{Rows, UndoLog};
use super::stepwise::{Lifecycle, Retrying, Steppable, Stepper};
use crate::engine::{Attempt, Change, Engine, Key, Session, Table, Txn, Value};

pub(super) struct Unguarded(Rows);

impl Unguarded {
    pub(super) fn new(table: Table) -> Self {
        Self(Rows::new(table))
    }
}

impl Engine for Unguarded {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(Retrying(Direct(&self.0)))
    }
}

impl Steppable for Unguarded {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(Stepwise(&self.0, UndoLog::default()))
    }
}

/// Goes straight to the rows.
pub(super) struct Direct<'a>(pub(super) &'a Rows);

impl Txn for Direct<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.0.load(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        Ok(self.0.update(key, change))
    }

    fn sum(&mut self, keys: Range<Key>) -> Attempt<Value> {
        Ok(self.0.sum(keys))
    }
}

impl Lifecycle for Direct<'_> {
    fn commit(&mut self) -> Attempt<()> {
        Ok(())
    }

    fn abort(&mut self) {}
}

/// Can undo, because a simulation ends by aborting the transactions that are open.
struct Stepwise<'a>(&'a Rows, UndoLog);

impl Txn for Stepwise<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.0.load(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        Ok(self.1.update(self.0, key, change))
    }
}

impl Lifecycle for Stepwise<'_> {
    fn commit(&mut self) -> Attempt<()> {
        self.1.forget();
        Ok(())
    }

    fn abort(&mut self) {
        self.1.undo(self.0);
    }
}
