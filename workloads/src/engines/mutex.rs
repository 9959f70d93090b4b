//! `mutex`: one lock around the whole table.

use parking_lot::{Mutex, MutexGuard};

use super::rows::{Rows, UndoLog};
use super::stepwise::{Lifecycle, Steppable, Stepper};
use super::unguarded::Direct;
use crate::Error;
use crate::engine::{
    Access, Attempt, Change, Engine, Key, Request, Session, Stop, Table, Txn, Value,
};

pub(super) struct GlobalLock(Mutex<Rows>);

impl GlobalLock {
    pub(super) fn new(table: Table) -> Self {
        Self(Mutex::new(Rows::new(table)))
    }
}

impl Engine for GlobalLock {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }
}

impl Session for &GlobalLock {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        let outcome = request.run(&mut Direct(&self.0.lock()));
        outcome.map_err(|_| unreachable!("no operation fails under the lock"))
    }
}

impl Steppable for GlobalLock {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(MutexStepper::new(&self.0))
    }
}

/// Data whose changes a log can undo.
pub(crate) trait Undoable {
    type Log: Default;

    fn undo(&mut self, log: Self::Log);
}

impl Undoable for Rows {
    type Log = UndoLog;

    fn undo(&mut self, mut log: UndoLog) {
        log.undo(self);
    }
}

/// A simulated client's hold on a mutex, from `begin` to the end of its transaction.
pub(crate) struct MutexStepper<'a, T: Undoable> {
    mutex: &'a Mutex<T>,
    held: Option<(MutexGuard<'a, T>, T::Log)>,
}

impl<'a, T: Undoable> MutexStepper<'a, T> {
    pub(crate) fn new(mutex: &'a Mutex<T>) -> Self {
        Self { mutex, held: None }
    }

    pub(crate) fn held(&mut self) -> (&mut T, &mut T::Log) {
        let (data, log) = self.held.as_mut().expect("the transaction has begun");
        (data, log)
    }
}

impl<T: Undoable> Lifecycle for MutexStepper<'_, T> {
    fn begin(&mut self, _access: Access) -> Attempt<()> {
        let data = self.mutex.try_lock().ok_or(Stop::Blocked)?;
        self.held = Some((data, T::Log::default()));
        Ok(())
    }

    fn commit(&mut self) -> Attempt<()> {
        self.held = None;
        Ok(())
    }

    fn abort(&mut self) {
        if let Some((mut data, log)) = self.held.take() {
            data.undo(log);
        }
    }
}

impl Txn for MutexStepper<'_, Rows> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.held().0.load(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let (rows, log) = self.held();
        Ok(log.update(rows, key, change))
    }
}
