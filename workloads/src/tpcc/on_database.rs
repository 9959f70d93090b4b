//! TPC-C's tables in an `sgt::Database`.

use sgt_scheduler::Contention;
use sgt_scheduler::database::{ReadTransaction, Transaction};

use super::access::RowTxn;
use super::database::{Body, Database, RowStepper};
use super::table_txn::{Either, TableTxn};
use super::tables::{Lists, NameEntry, NewOrderRow, OrderEntry, OrderLineRow, Row, Tables};
use crate::engine::{Access, Attempt};
use crate::engines::{GraphSize, LastError, Lifecycle, Updates, Waiting};
use crate::simulation::Ending;
use crate::{Error, Tuning};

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
    pub(super) database: sgt_scheduler::Database,
    pub(super) tables: Tables<sgt_scheduler::Database>,
    updates: Updates,
}

impl Stored {
    /// A table's first scan puts its keys in order, which is part of loading.
    fn scan_once<R: Row>(&self) -> Result<(), Error> {
        let first = R::table(&self.tables).first(&mut self.database.begin_read_only());
        first.map(drop).map_err(Error::new)
    }
}

impl Database for Stored {
    type Txn<'t> = TableTxn<'t>;

    fn load(rows: Tables<Lists>, tuning: Tuning, updates: Updates) -> Result<Self, Error> {
        let database = sgt_scheduler::Database::with_options(tuning.options());
        let tables = rows.load_into(&database)?;
        let stored = Self {
            database,
            tables,
            updates,
        };
        // These are the tables that the five transactions scan.
        stored.scan_once::<NameEntry>()?;
        stored.scan_once::<NewOrderRow>()?;
        stored.scan_once::<OrderEntry>()?;
        stored.scan_once::<OrderLineRow>()?;
        Ok(stored)
    }

    fn contention(&self) -> Option<Contention> {
        Some(self.database.contention())
    }

    fn execute(&self, access: Access, _: bool, body: Body<'_, Self>) -> Result<(), Error> {
        let mut attempt = |txn: Either<'_>| {
            let mut txn = TableTxn::new(&self.tables, txn, Waiting::Park, self.updates);
            let outcome = body(&mut txn);
            match txn.last_error.restore(outcome)? {
                Ending::Commit => Ok(()),
                Ending::RollBack => Err(Unfinished::RolledBack),
            }
        };
        let outcome = match access {
            Access::ReadOnly => (self.database).run_read_only(|txn| attempt(Either::ReadOnly(txn))),
            Access::ReadWrite => self.database.run(|txn| attempt(Either::ReadWrite(txn))),
        };
        match outcome {
            Ok(()) | Err(Unfinished::RolledBack) => Ok(()),
            Err(Unfinished::Refused(error)) => Err(Error::new(error)),
        }
    }

    fn stepper(&self) -> impl RowStepper {
        let (stored, open) = (self, None);
        Stepper { stored, open }
    }

    fn graph_size(&self) -> Option<GraphSize> {
        Some(GraphSize::of(self.database.stats()))
    }
}

enum Open {
    ReadWrite(Transaction),
    ReadOnly(ReadTransaction),
}

/// A simulated client.
struct Stepper<'a> {
    stored: &'a Stored,
    open: Option<Open>,
}

impl Lifecycle for Stepper<'_> {
    fn begin(&mut self, access: Access) -> Attempt<()> {
        self.open = Some(match access {
            Access::ReadWrite => Open::ReadWrite(self.stored.database.begin()),
            Access::ReadOnly => Open::ReadOnly(self.stored.database.begin_read_only()),
        });
        Ok(())
    }

    fn commit(&mut self) -> Attempt<()> {
        LastError::default().record(match self.open.take().expect("the transaction has begun") {
            Open::ReadWrite(txn) => txn.commit(),
            Open::ReadOnly(txn) => txn.commit(),
        })
    }

    fn abort(&mut self) {
        self.open = None;
    }
}

impl RowStepper for Stepper<'_> {
    fn txn(&mut self) -> impl RowTxn {
        let txn = match self.open.as_mut().expect("the transaction has begun") {
            Open::ReadWrite(txn) => Either::ReadWrite(txn),
            Open::ReadOnly(txn) => Either::ReadOnly(txn),
        };
        TableTxn::new(
            &self.stored.tables,
            txn,
            Waiting::Return,
            self.stored.updates,
        )
    }
}
