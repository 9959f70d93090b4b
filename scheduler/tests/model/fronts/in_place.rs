//! `Scheduler`, under an engine that writes its rows in place.
//!
//! Under loom the rows are plain memory, so two accesses that the scheduler fails to order are
//! reported as a data race.

use std::borrow::BorrowMut;
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use sgt_scheduler::scheduler::{Prepared, Transaction};
use sgt_scheduler::{Attempts, Direction, Error, Options, Scheduler, Stats, TxnId};

use super::census::{Census, Value};
use super::interface::{Accessor, Body, FrontEnd};
use super::store::range_of;
use crate::history::Seen;
use crate::script::{Access, Form, KEYS, Key, PRESENT};

/// Plain memory. Loom fails the test if the scheduler does not order two accesses to it.
#[cfg(sgt_loom)]
type Row = loom::cell::Cell<Option<u32>>;

/// Shuttle may switch threads at each access.
#[cfg(not(sgt_loom))]
struct Row(sgt_sync::Mutex<Option<u32>>);

#[cfg(not(sgt_loom))]
impl Row {
    fn new(number: Option<u32>) -> Self {
        Self(sgt_sync::Mutex::new(number))
    }

    fn get(&self) -> Option<u32> {
        *self.0.lock()
    }

    fn replace(&self, number: Option<u32>) -> Option<u32> {
        std::mem::replace(&mut self.0.lock(), number)
    }
}

type Rows = Arc<BTreeMap<Key, Row>>;

pub(crate) struct InPlace {
    scheduler: Scheduler<Key>,
    rows: Rows,
}

pub(crate) struct UndoLog {
    rows: Rows,
    replaced: Vec<(Key, Option<u32>)>,
}

impl UndoLog {
    fn undo(&mut self) {
        while let Some((key, old)) = self.replaced.pop() {
            self.rows[&key].replace(old);
        }
    }
}

/// A transaction and its log, owned or borrowed.
pub(crate) struct Logged<T, L>(T, L);

impl<T: BorrowMut<Transaction<Key>>, L: BorrowMut<UndoLog>> Accessor for Logged<T, L> {
    fn id(&self) -> TxnId {
        self.0.borrow().id()
    }

    fn access(&mut self, access: Access, form: Form, value: Value) -> Result<Seen, Error> {
        const TIMEOUT: Duration = Duration::from_secs(1);
        let (txn, log) = (self.0.borrow_mut(), self.1.borrow_mut());
        let load = || {
            let rows = log.rows.iter().filter(|&(&key, _)| access.may_read(key));
            access.select(rows.filter_map(|(&key, row)| Some((key, row.get()?))))
        };
        if let Access::First(_) | Access::Last(_) = access {
            let direction = match access {
                Access::First(_) => Direction::Forward,
                _ => Direction::Backward,
            };
            let load = |stretch: (Bound<&Key>, Bound<&Key>)| {
                let rows = log.rows.range(stretch);
                access
                    .select(rows.filter_map(|(&key, row)| Some((key, row.get()?))))
                    .pop()
            };
            let range = range_of(access);
            let found = match form {
                Form::Blocking => txn.read_range_until(range, direction, load),
                Form::Try => txn.try_read_range_until(range, direction, load),
                Form::Timed => txn.read_range_until_timeout(range, direction, TIMEOUT, load),
            };
            return found.map(Seen::from_iter);
        }
        let Some(key) = access.written() else {
            return match (access, form) {
                (Access::Read(key), Form::Blocking) => txn.read(&key, load),
                (Access::Read(key), Form::Try) => txn.try_read(&key, load),
                (Access::Read(key), Form::Timed) => txn.read_timeout(&key, TIMEOUT, load),
                (_, Form::Blocking) => txn.read_range(range_of(access), load),
                (_, Form::Try) => txn.try_read_range(range_of(access), load),
                (_, Form::Timed) => txn.read_range_timeout(range_of(access), TIMEOUT, load),
            };
        };
        match form {
            Form::Blocking => txn.write(&key)?,
            Form::Try => txn.try_write(&key)?,
            Form::Timed => txn.write_timeout(&key, TIMEOUT)?,
        }
        let seen = load();
        let new = (access != Access::Delete(key)).then_some(value.number);
        log.replaced.push((key, log.rows[&key].replace(new)));
        Ok(seen)
    }
}

impl InPlace {
    fn log(&self) -> UndoLog {
        let (rows, replaced) = (Arc::clone(&self.rows), Vec::new());
        UndoLog { rows, replaced }
    }
}

impl FrontEnd for InPlace {
    type Txn = Logged<Transaction<Key>, UndoLog>;

    const IS_VERSIONED: bool = false;

    fn new(options: Options, _: usize, _: &Census) -> Self {
        let row = |key| (key, Row::new(PRESENT.contains(&key).then_some(0)));
        Self {
            scheduler: Scheduler::with_options(options),
            rows: Rows::new(KEYS.map(row).into()),
        }
    }

    fn begin(&self, _: bool) -> Self::Txn {
        Logged(self.scheduler.begin(), self.log())
    }

    /// In two steps, as `run` covers the commit in one.
    fn commit(&self, Logged(mut txn, mut log): Self::Txn) -> Result<(), Error> {
        let outcome = txn.prepare().map(Prepared::commit);
        outcome.inspect_err(|_| log.undo())
    }

    fn abort(&self, Logged(txn, mut log): Self::Txn) {
        log.undo();
        txn.abort();
    }

    fn run(&self, attempts: Option<Attempts>, body: &mut Body<'_>) -> Result<(), Error> {
        let attempt = |txn: &mut Transaction<Key>, log: &mut UndoLog| body(&mut Logged(txn, log));
        self.scheduler.run_with(
            attempts.unwrap_or_default(),
            &mut self.log(),
            attempt,
            UndoLog::undo,
        )
    }

    fn stats(&self) -> Stats {
        self.scheduler.stats()
    }

    fn tracked_keys(&self) -> Option<usize> {
        Some(self.scheduler.tracked_keys())
    }
}
