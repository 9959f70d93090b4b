//! TPC-C, revision 5.11: all five transactions, in the standard mix, with real range scans.
//!
//! `docs/benchmarks.md` lists where this departs from the specification.

mod access;
mod consistency;
mod input;
mod on_mutex;
mod on_store;
mod population;
mod schema;
mod simulated;
#[cfg(test)]
mod tests;
mod transactions;

use std::time::Duration;

use parking_lot::Mutex;

pub(crate) use schema::Scale;
pub(crate) use simulated::simulate;

use crate::driver::{Pacer, Role, Seat, Trial};
use crate::engine::{Access, Attempt, Working};
use crate::engines::{GraphSize, Lifecycle, fill};
use crate::simulation::Ending;
use crate::workload::unsupported;
use crate::{EngineKind, Error, Tuning, Violation, WorkloadKind};
use access::RowTxn;
use input::{Input, Terminal};
use transactions::Receipt;

type Body<'a> = &'a mut dyn FnMut(&mut dyn RowTxn) -> Attempt<Ending>;

/// An engine that holds TPC-C's rows.
trait Database: Sync {
    /// Runs `body` until it commits or asks to be rolled back.
    fn execute(&self, access: Access, will_roll_back: bool, body: Body<'_>) -> Result<(), Error>;

    fn stepper(&self) -> Box<dyn RowStepper + '_>;

    fn graph_size(&self) -> Option<GraphSize> {
        None
    }
}

/// A simulated client of a [`Database`].
trait RowStepper: Lifecycle {
    /// Lends the open transaction, whose calls return `Blocked` where a thread would wait.
    fn with_txn(&mut self, body: Body<'_>) -> Attempt<Ending>;
}

fn open(
    scale: Scale,
    engine: EngineKind,
    tuning: Tuning,
    seed: u64,
) -> Result<Box<dyn Database>, Error> {
    let rows = population::rows(scale, seed);
    match engine {
        EngineKind::Store => {
            let store = fill(rows, tuning.options())?;
            // The first scan builds the ordered index, which is part of loading.
            drop(store.begin_read_only().scan(..));
            Ok(Box::new(store))
        }
        EngineKind::Mutex => Ok(Box::new(on_mutex::Locked::new(rows))),
        other => Err(unsupported(WorkloadKind::Tpcc, other.name())),
    }
}

/// Makes one attempt, and sets `receipt` to what it does if it ends as it asks.
fn attempt(input: &Input, txn: &mut dyn RowTxn, receipt: &mut Receipt) -> Attempt<Ending> {
    let outcome = transactions::run(input, txn)?;
    *receipt = outcome.unwrap_or_default();
    Ok(outcome.map_or(Ending::RollBack, |_| Ending::Commit))
}

fn audit(
    database: &dyn Database,
    scale: Scale,
    committed: Receipt,
) -> Result<Option<Violation>, Error> {
    let mut violation = None;
    database.execute(Access::ReadOnly, false, &mut |txn| {
        violation = consistency::check(txn, scale, committed)?;
        Ok(Ending::Commit)
    })?;
    Ok(violation)
}

/// TPC-C loaded into an engine.
pub(crate) struct Run {
    scale: Scale,
    work: Duration,
    database: Box<dyn Database>,
    committed: Mutex<Receipt>,
    reload: Box<dyn Fn() -> Result<Box<dyn Database>, Error> + Sync>,
    /// What was wrong with a database that has since been replaced.
    earlier_violation: Option<Violation>,
}

impl Run {
    pub(crate) fn new(
        scale: Scale,
        engine: EngineKind,
        tuning: Tuning,
        work: Duration,
        seed: u64,
    ) -> Result<Self, Error> {
        let reload = Box::new(move || open(scale, engine, tuning, seed));
        Ok(Self {
            scale,
            work,
            database: reload()?,
            committed: Mutex::default(),
            reload,
            earlier_violation: None,
        })
    }
}

impl Trial for Run {
    fn work(&self, seat: Seat, pacer: &mut Pacer<'_>) -> Result<(), Error> {
        let mut terminal = Terminal::new(self.scale, seat);
        let mut committed = Receipt::default();
        let result = pacer.drive(Role::Committer, || {
            let (input, work) = (terminal.next_input(), self.work);
            let (mut attempts, mut receipt) = (0, Receipt::default());
            let body: Body<'_> = &mut |txn| {
                attempts += 1;
                match work.is_zero() {
                    true => attempt(&input, txn, &mut receipt),
                    false => attempt(&input, &mut Working { txn, work }, &mut receipt),
                }
            };
            (self.database).execute(input.access(), input.will_roll_back(), body)?;
            committed.merge(receipt);
            Ok(attempts - 1)
        });
        self.committed.lock().merge(committed);
        result
    }

    /// The database only grows, so a long run checks it and starts again from time to time.
    fn tidy(&mut self) -> Result<(), Error> {
        if self.committed.get_mut().rows_added > Scale::MAX_GROWTH {
            self.earlier_violation = self.verify()?;
            // Free the old rows before the new ones are made.
            self.database = Box::new(on_mutex::Locked::new(std::iter::empty()));
            self.database = (self.reload)()?;
            *self.committed.get_mut() = Receipt::default();
        }
        Ok(())
    }

    fn verify(&self) -> Result<Option<Violation>, Error> {
        match &self.earlier_violation {
            Some(violation) => Ok(Some(violation.clone())),
            None => audit(&*self.database, self.scale, *self.committed.lock()),
        }
    }
}
