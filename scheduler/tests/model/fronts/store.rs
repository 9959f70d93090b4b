//! `Store`.

use std::ops::RangeInclusive;

use sgt_scheduler::store::{ReadTransaction, Scan, Transaction};
use sgt_scheduler::{Attempts, Error, Options, Stats, Store, TxnId};

use super::census::{Census, Value};
use super::interface::{Accessor, Body, Declared, FrontEnd};
use crate::history::Seen;
use crate::script::{Access, Form, Key, PRESENT};

pub(crate) struct Stored(Store<Key, Value>);

pub(super) fn range_of(access: Access) -> RangeInclusive<Key> {
    match access {
        Access::Scan(start) | Access::First(start) => start..=Key::MAX,
        Access::Last(end) => Key::MIN..=end,
        _ => panic!("{access:?} reads no range"),
    }
}

pub(super) fn entry(key: Key, value: Option<Value>) -> Seen {
    Seen::from_iter(value.map(|value| (key, value.number)))
}

fn entries(access: Access, scan: Scan<'_, Key, Value>) -> Result<Seen, Error> {
    let numbered = scan.map(|entry| entry.map(|(key, value)| (key, value.number)));
    access.select(numbered).into_iter().collect()
}

impl Accessor for Transaction<Key, Value> {
    fn id(&self) -> TxnId {
        self.id()
    }

    fn access(&mut self, access: Access, form: Form, value: Value) -> Result<Seen, Error> {
        match access {
            Access::Read(key) => Ok(entry(key, self.get(&key)?)),
            Access::Write(key) => self.put(key, value).map(|()| Seen::new()),
            Access::Delete(key) => self.delete(&key).map(|()| Seen::new()),
            Access::Merge(key) => self
                .merge(key, move |old| value.merged_into(old))
                .map(|()| Seen::new()),
            Access::Update(key) => {
                let old = match form {
                    Form::Try => self.try_get_for_update(&key)?,
                    _ => self.get_for_update(&key)?,
                };
                self.put(key, value).map(|()| entry(key, old))
            }
            _ => entries(access, self.scan(range_of(access))),
        }
    }
}

impl Accessor for ReadTransaction<Key, Value> {
    fn id(&self) -> TxnId {
        self.id()
    }

    fn access(&mut self, access: Access, _: Form, _: Value) -> Result<Seen, Error> {
        match access {
            Access::Read(key) => Ok(entry(key, self.get(&key)?)),
            _ => entries(access, self.scan(range_of(access))),
        }
    }
}

impl FrontEnd for Stored {
    type Txn = Declared<Transaction<Key, Value>, ReadTransaction<Key, Value>>;

    const IS_VERSIONED: bool = true;

    fn new(options: Options, _: usize, census: &Census) -> Self {
        let store = Store::with_options(options);
        let mut txn = store.begin();
        for key in PRESENT {
            txn.put(key, census.value(0)).unwrap();
        }
        txn.commit().unwrap();
        Self(store)
    }

    fn begin(&self, read_only: bool) -> Self::Txn {
        match read_only {
            true => Declared::ReadOnly(self.0.begin_read_only()),
            false => Declared::Writing(self.0.begin()),
        }
    }

    fn commit(&self, txn: Self::Txn) -> Result<(), Error> {
        match txn {
            Declared::Writing(txn) => txn.commit(),
            Declared::ReadOnly(txn) => txn.commit(),
        }
    }

    fn run(&self, attempts: Option<Attempts>, body: &mut Body<'_>) -> Result<(), Error> {
        match attempts {
            None => self.0.run_read_only(|txn| body(txn)),
            Some(attempts) => self.0.run_with(attempts, |txn| body(txn)),
        }
    }

    fn stats(&self) -> Stats {
        self.0.stats()
    }

    fn tracked_keys(&self) -> Option<usize> {
        Some(self.0.tracked_keys())
    }
}
