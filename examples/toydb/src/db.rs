//! The engine. It owns the rows and the log; the scheduler says who may touch which row, and when.
//!
//! The comments cite the rules of `docs/embedding.md` by number.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound;
use std::path::Path;

use parking_lot::{Mutex, RwLock};
use sgt::Scheduler;
use sgt::scheduler::Undoable;

use crate::error::Error;
use crate::wal::{Log, Record, Torn};

type Rows = BTreeMap<String, i64>;
/// The newest value of each key that a transaction has written, for the log.
type Changes = BTreeMap<String, Option<i64>>;
type Txn<'db> = Undoable<'db, String>;

pub(crate) struct Db {
    pub(crate) scheduler: Scheduler<String>,
    /// The latch keeps the tree whole. It is never held across a call to the scheduler (rule 6).
    rows: RwLock<Rows>,
    log: Mutex<Log>,
}

impl Db {
    /// Recovers the database in `folder`. Also returns what was cut off the log, if its last record was torn.
    pub(crate) fn open(folder: &Path) -> io::Result<(Self, Option<Torn>)> {
        let mut rows = Rows::new();
        let (log, torn) = Log::open(folder, |record| store(&mut rows, record))?;
        let db = Self {
            scheduler: Scheduler::new(),
            rows: RwLock::new(rows),
            log: Mutex::new(log),
        };
        Ok((db, torn))
    }

    /// Runs `body` until it commits or fails for a reason other than a conflict. Its accesses wait.
    pub(crate) fn run<T>(
        &self,
        mut body: impl FnMut(&mut Access<'_, '_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.scheduler.run_undoable(|txn| {
            let mut access = Access {
                db: self,
                txn,
                changes: &mut Changes::new(),
                waits: true,
            };
            let value = body(&mut access)?;
            access.commit().map(|()| value)
        })
    }

    /// Begins a transaction whose accesses fail with `WouldBlock` where they would wait, so that
    /// one thread can interleave several.
    pub(crate) fn begin(&self, label: &str) -> Session<'_> {
        let mut txn = self.scheduler.begin().undoable();
        txn.set_label(label);
        let (db, changes) = (self, Changes::new());
        Session { db, txn, changes }
    }
}

fn store(rows: &mut Rows, values: impl IntoIterator<Item = (String, Option<i64>)>) {
    for (key, value) in values {
        match value {
            Some(value) => rows.insert(key, value),
            None => rows.remove(&key),
        };
    }
}

/// A transaction that its caller drives. Dropping it undoes and aborts it.
pub(crate) struct Session<'db> {
    db: &'db Db,
    txn: Txn<'db>,
    changes: Changes,
}

impl<'db> Session<'db> {
    pub(crate) fn access(&mut self) -> Access<'_, 'db> {
        Access {
            db: self.db,
            txn: &mut self.txn,
            changes: &mut self.changes,
            waits: false,
        }
    }

    pub(crate) fn commit(mut self) -> Result<(), Error> {
        self.access().commit()
    }
}

/// Reads and writes within one transaction.
pub(crate) struct Access<'a, 'db> {
    db: &'db Db,
    txn: &'a mut Txn<'db>,
    changes: &'a mut Changes,
    waits: bool,
}

impl Access<'_, '_> {
    /// Rule 1: the row is loaded inside the closure, whether it exists or not.
    pub(crate) fn get(&mut self, key: &str) -> Result<Option<i64>, Error> {
        let load = || self.db.rows.read().get(key).copied();
        Ok(match self.waits {
            true => self.txn.read(key, load)?,
            false => self.txn.try_read(key, load)?,
        })
    }

    /// The rows from `from` up to but not including `to`. Rule 2: the scheduler gets the whole
    /// range, not the rows found, so that a later insert there is a conflict.
    pub(crate) fn scan(
        &mut self,
        from: &str,
        to: Option<&str>,
    ) -> Result<Vec<(String, i64)>, Error> {
        let end = to.map_or(Bound::Unbounded, |to| {
            Bound::Excluded(to.max(from).to_owned())
        });
        let range = (Bound::Included(from.to_owned()), end);
        let load = || {
            let rows = self.db.rows.read();
            rows.range(range.clone())
                .map(|(key, &value)| (key.clone(), value))
                .collect()
        };
        Ok(match self.waits {
            true => self.txn.read_range(range.clone(), load)?,
            false => self.txn.try_read_range(range.clone(), load)?,
        })
    }

    /// Inserts or replaces a row, or deletes it with `None`. Rule 4: the change comes with its undo.
    pub(crate) fn set(&mut self, key: &str, value: Option<i64>) -> Result<(), Error> {
        let (old, rows, key) = (self.take(key)?, &self.db.rows, key.to_owned());
        self.changes.insert(key.clone(), value);
        store(&mut rows.write(), [(key.clone(), value)]);
        self.txn
            .on_abort(move || store(&mut rows.write(), [(key, old)]));
        Ok(())
    }

    /// Adds to a row, an absent one counting as 0, and returns the sum.
    pub(crate) fn add(&mut self, key: &str, amount: i64) -> Result<i64, Error> {
        let sum = self
            .take(key)?
            .unwrap_or(0)
            .checked_add(amount)
            .ok_or(Error::Overflow)?;
        self.set(key, Some(sum)).map(|()| sum)
    }

    /// Rule 3: once `write` is granted the row is ours to load and store. Returns its value.
    fn take(&mut self, key: &str) -> Result<Option<i64>, Error> {
        match self.waits {
            true => self.txn.write(key)?,
            false => self.txn.try_write(key)?,
        }
        Ok(self.db.rows.read().get(key).copied())
    }

    /// Rule 5: after `prepare` the commit cannot fail, and until `commit` nobody sees the writes.
    /// In between is the one moment to make them durable.
    fn commit(self) -> Result<(), Error> {
        let prepared = self.txn.prepare()?;
        let record = Record::from_iter(std::mem::take(self.changes));
        if !record.is_empty() {
            self.db.log.lock().append(&record)?;
        }
        prepared.commit();
        Ok(())
    }
}
