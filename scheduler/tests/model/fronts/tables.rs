//! `Database`, with `x` in one table and the other keys in a second.

use sgt_scheduler::database::{ReadTransaction, Reader, Transaction};
use sgt_scheduler::{Attempts, Database, Error, Options, Stats, Table, TxnId};

use super::census::{Census, Value};
use super::interface::{Accessor, Body, Declared, FrontEnd};
use super::store::{entry, range_of};
use crate::history::Seen;
use crate::script::{Access, Form, Key, PRESENT};

#[derive(Clone)]
pub(crate) struct Halves([Table<Key, Value>; 2]);

pub(crate) struct TwoTables(Database, Halves);

impl Halves {
    fn of(&self, key: Key) -> &Table<Key, Value> {
        &self.0[usize::from(key != 'x')]
    }

    fn read(&self, txn: &mut impl Reader, access: Access) -> Result<Seen, Error> {
        if let Access::Read(key) = access {
            return Ok(entry(key, self.of(key).get(txn, &key)?));
        }
        let (mut seen, mut tables) = (Vec::new(), self.0.each_ref());
        if let Access::Last(_) = access {
            tables.reverse();
        }
        for table in tables {
            if seen.is_empty() || matches!(access, Access::Scan(_)) {
                let scan = table.scan(txn, range_of(access));
                seen.extend(access.select(scan.map_with(|&key, value| (key, value.number))));
            }
        }
        seen.into_iter().collect()
    }

    fn write(&self, txn: &mut Transaction, access: Access, value: Value) -> Result<Seen, Error> {
        let written = match access {
            Access::Write(key) => self.of(key).put(txn, key, value),
            Access::Delete(key) => self.of(key).delete(txn, &key),
            Access::Merge(key) => (self.of(key)).merge(txn, key, move |old| value.merged_into(old)),
            Access::Update(key) => {
                let old = self.of(key).get_for_update(txn, &key)?;
                return self.of(key).put(txn, key, value).map(|()| entry(key, old));
            }
            _ => return self.read(txn, access),
        };
        written.map(|()| Seen::new())
    }
}

/// A transaction, owned or borrowed, with the tables that it is used on.
pub(crate) struct On<T>(Halves, T);

macro_rules! accessor {
    ($txn:ty, |$this:ident, $access:ident, $value:ident| $call:expr) => {
        impl Accessor for On<$txn> {
            fn id(&self) -> TxnId {
                self.1.id()
            }

            fn access(&mut self, $access: Access, _: Form, $value: Value) -> Result<Seen, Error> {
                let $this = self;
                $call
            }
        }
    };
}

accessor!(Transaction, |on, access, value| on
    .0
    .write(&mut on.1, access, value));
accessor!(&mut Transaction, |on, access, value| on
    .0
    .write(on.1, access, value));
accessor!(ReadTransaction, |on, access, _value| on
    .0
    .read(&mut on.1, access));
accessor!(&mut ReadTransaction, |on, access, _value| on
    .0
    .read(on.1, access));

impl FrontEnd for TwoTables {
    type Txn = Declared<On<Transaction>, On<ReadTransaction>>;

    const IS_VERSIONED: bool = true;

    fn new(options: Options, _: usize, census: &Census) -> Self {
        let db = Database::with_options(options);
        let halves = Halves(["low", "high"].map(|name| db.table(name).unwrap()));
        let mut txn = db.begin();
        for key in PRESENT {
            halves.of(key).put(&mut txn, key, census.value(0)).unwrap();
        }
        txn.commit().unwrap();
        Self(db, halves)
    }

    fn begin(&self, read_only: bool) -> Self::Txn {
        match read_only {
            true => Declared::ReadOnly(On(self.1.clone(), self.0.begin_read_only())),
            false => Declared::Writing(On(self.1.clone(), self.0.begin())),
        }
    }

    fn commit(&self, txn: Self::Txn) -> Result<(), Error> {
        match txn {
            Declared::Writing(on) => on.1.commit(),
            Declared::ReadOnly(on) => on.1.commit(),
        }
    }

    fn run(&self, attempts: Option<Attempts>, body: &mut Body<'_>) -> Result<(), Error> {
        match attempts {
            None => (self.0).run_read_only(|txn| body(&mut On(self.1.clone(), txn))),
            Some(attempts) => (self.0).run_with(attempts, |txn| body(&mut On(self.1.clone(), txn))),
        }
    }

    fn stats(&self) -> Stats {
        self.0.stats()
    }

    fn tracked_keys(&self) -> Option<usize> {
        Some(self.0.tracked_keys())
    }
}
