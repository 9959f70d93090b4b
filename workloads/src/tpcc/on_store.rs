//! TPC-C's rows in a [`Store`].

use std::ops::Range;

use sgt_scheduler::Store;
use sgt_scheduler::store::{ReadTransaction, Transaction};

use super::access::{Entries, RowTxn, Take};
use super::database::{Body, Database, RowStepper};
use super::schema::{Cents, Row};
use crate::Error;
use crate::engine::{Access, Attempt, Key};
use crate::engines::{GraphSize, LastError, Open, StoreStepper, Updates, Waiting};
use crate::simulation::Ending;

/// Why a transaction's closure gave up.
enum Unfinished {
    RolledBack,
    Refused(sgt_scheduler::Error),
}

impl From<sgt_scheduler::Error> for Unfinished {
    fn from(error: sgt_scheduler::Error) -> Self {
        Self::Refused(error)
    }
}

pub(super) struct Stored {
    pub(super) store: Store<Key, Row>,
    pub(super) updates: Updates,
}

impl Database for Stored {
    fn execute(&self, access: Access, _: bool, body: Body<'_>) -> Result<(), Error> {
        let mut attempt = |txn: Either<'_>| {
            let mut adapter = Adapter::new(txn, Waiting::Park, self.updates);
            let outcome = body(&mut adapter);
            match adapter.last_error.restore(outcome)? {
                Ending::Commit => Ok(()),
                Ending::RollBack => Err(Unfinished::RolledBack),
            }
        };
        let outcome = match access {
            Access::ReadOnly => self
                .store
                .run_read_only(|txn| attempt(Either::ReadOnly(txn))),
            Access::ReadWrite => self.store.run(|txn| attempt(Either::ReadWrite(txn))),
        };
        match outcome {
            Ok(()) | Err(Unfinished::RolledBack) => Ok(()),
            Err(Unfinished::Refused(error)) => Err(Error::new(error)),
        }
    }

    fn stepper(&self) -> Box<dyn RowStepper + '_> {
        Box::new(StoreStepper::new(&self.store))
    }

    fn graph_size(&self) -> Option<GraphSize> {
        Some(GraphSize::of(self.store.stats()))
    }
}

impl RowStepper for StoreStepper<'_, Row> {
    fn with_txn(&mut self, body: Body<'_>) -> Attempt<Ending> {
        let txn = match self.open() {
            Open::ReadWrite(txn) => Either::ReadWrite(txn),
            Open::ReadOnly(txn) => Either::ReadOnly(txn),
        };
        body(&mut Adapter::new(txn, Waiting::Return, Updates::Claiming))
    }
}

enum Either<'a> {
    ReadWrite(&'a mut Transaction<Key, Row>),
    ReadOnly(&'a mut ReadTransaction<Key, Row>),
}

impl Either<'_> {
    fn writer(&mut self) -> &mut Transaction<Key, Row> {
        match self {
            Self::ReadWrite(txn) => txn,
            Self::ReadOnly(_) => unreachable!("the transaction declared that it only reads"),
        }
    }
}

struct Adapter<'a> {
    txn: Either<'a>,
    waiting: Waiting,
    updates: Updates,
    last_error: LastError,
}

impl<'a> Adapter<'a> {
    fn new(txn: Either<'a>, waiting: Waiting, updates: Updates) -> Self {
        Self {
            txn,
            waiting,
            updates,
            last_error: LastError::default(),
        }
    }
}

impl RowTxn for Adapter<'_> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        self.last_error.record(match &mut self.txn {
            Either::ReadWrite(txn) => txn.get(&key),
            Either::ReadOnly(txn) => txn.get(&key),
        })
    }

    fn scan(&mut self, keys: Range<Key>, take: Take) -> Attempt<Entries> {
        self.last_error.record(match &mut self.txn {
            Either::ReadWrite(txn) => take.from(txn.scan(keys)),
            Either::ReadOnly(txn) => take.from(txn.scan(keys)),
        })
    }

    fn update(&mut self, key: Key, change: &dyn Fn(Row) -> Option<Row>) -> Attempt<Option<Row>> {
        let txn = self.txn.writer();
        if self.updates == Updates::Plain {
            let old = self.last_error.record(txn.get(&key))?;
            if let Some(row) = old.clone() {
                self.last_error.record(match change(row) {
                    Some(new) => txn.put(key, new),
                    None => txn.delete(&key),
                })?;
            }
            return Ok(old);
        }
        if self.waiting == Waiting::Return {
            // Claim the key without waiting, so that `update` cannot block the simulation.
            self.last_error.record(txn.try_get_for_update(&key))?;
        }
        let mut old = None;
        self.last_error.record(txn.update(&key, |row| {
            old.clone_from(&row);
            row.and_then(change)
        }))?;
        Ok(old)
    }

    fn insert(&mut self, key: Key, row: Row) -> Attempt<()> {
        self.last_error.record(self.txn.writer().put(key, row))
    }

    fn pay(&mut self, key: Key, amount: Cents) -> Attempt<()> {
        if self.updates != Updates::Merging {
            return self.update(key, &|row| Some(row.paid(amount))).map(drop);
        }
        let change = move |row: Option<&Row>| Some(row?.clone().paid(amount));
        self.last_error
            .record(self.txn.writer().checked_merge(key, change))
    }
}
