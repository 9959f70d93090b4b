//! The built-in engines: a `Store` with plain reads and writes, and a `BTreeMap` behind one lock.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;
use sgt_scheduler::store::Transaction;
use sgt_scheduler::{Attempts, Isolation, Options, Store};

use super::{Body, Database, Length, Row, Rows};
use crate::Error;
use crate::engine::{Attempt, Key};
use crate::engines::{LastError, fill};

/// Far more than the long transaction takes, so that its priority does not lapse.
const PRIORITY: Duration = Duration::from_secs(5);

/// A built-in engine, with its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// `sgt::Store`, with `Serializable` isolation.
    Serializable,
    /// `sgt::Store`, with strict isolation.
    Strict,
    /// The same, where the long transaction has priority from its first attempt.
    StrictWithPriority,
    /// One lock around a `BTreeMap`.
    Mutex,
}

impl Engine {
    /// Every engine.
    pub const ALL: &[Self] = &[
        Self::Serializable,
        Self::Strict,
        Self::StrictWithPriority,
        Self::Mutex,
    ];

    /// The name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Serializable => "store-serializable",
            Self::Strict => "store",
            Self::StrictWithPriority => "store-priority",
            Self::Mutex => "mutex",
        }
    }

    /// Its isolation level, if it has a choice.
    fn isolation(self) -> Option<Isolation> {
        match self {
            Self::Serializable => Some(Isolation::Serializable),
            Self::Strict | Self::StrictWithPriority => Some(Isolation::StrictSerializable),
            Self::Mutex => None,
        }
    }

    /// The engine to run in place of this one when `isolation` is asked for, if there is one.
    ///
    /// [`Strict`](Self::Strict), whose name is plain `store`, runs at either level. The other stores
    /// run only at their own, and the mutex has no levels.
    pub fn at_isolation(self, isolation: Isolation) -> Option<Self> {
        if self == Self::Strict && isolation == Isolation::Serializable {
            return Some(Self::Serializable);
        }
        (self.isolation().is_none_or(|own| own == isolation)).then_some(self)
    }

    /// A new database that holds `rows`.
    pub fn open(self, rows: Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error> {
        let Some(isolation) = self.isolation() else {
            return Ok(Box::new(Mutex::new(BTreeMap::from_iter(rows))));
        };
        let options = Options::new().isolation(isolation).ordered_index(true);
        Ok(Box::new(Stored {
            store: fill(rows.into_iter(), options)?,
            has_priority: self == Self::StrictWithPriority,
        }))
    }
}

struct Stored {
    store: Store<Key, Row>,
    has_priority: bool,
}

impl Database for Stored {
    fn execute(&self, length: Length, body: Body<'_>) -> Result<bool, Error> {
        let attempts = match length == Length::Long && self.has_priority {
            true => Attempts::with_priority(PRIORITY),
            false => Attempts::new(),
        };
        let outcome = self.store.run_with(attempts, |txn| {
            let mut open = Open(txn, LastError::default());
            // An error of `None` is the body's giving up.
            body(&mut open).map_err(|_| open.1.take())
        });
        match outcome {
            Err(Some(error)) => Err(Error::new(error)),
            outcome => Ok(outcome.is_ok()),
        }
    }
}

struct Open<'t>(&'t mut Transaction<Key, Row>, LastError);

impl Rows for Open<'_> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        self.1.record(self.0.get(&key))
    }

    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>> {
        self.1.record(self.0.scan(keys).collect())
    }

    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()> {
        self.1.record(match row {
            Some(row) => self.0.put(key, row),
            None => self.0.delete(&key),
        })
    }
}

impl Database for Mutex<BTreeMap<Key, Row>> {
    fn execute(&self, _: Length, body: Body<'_>) -> Result<bool, Error> {
        Ok(body(&mut *self.lock()).is_ok())
    }
}

impl Rows for BTreeMap<Key, Row> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        Ok(Self::get(self, &key).copied())
    }

    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>> {
        Ok(self.range(keys).map(|(&key, &row)| (key, row)).collect())
    }

    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()> {
        match row {
            Some(row) => self.insert(key, row),
            None => self.remove(&key),
        };
        Ok(())
    }
}
