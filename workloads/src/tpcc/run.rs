//! TPC-C's terminals on real threads.

use parking_lot::Mutex;
use sgt_scheduler::Contention;

use super::consistency::audit;
use super::database::{Body, Database};
use super::input::Terminal;
use super::population;
use super::schema::Scale;
use super::tables::Tables;
use super::transactions::{Totals, attempt};
use crate::client::{ClientSlot, Role};
use crate::delay::{Delay, Delayed};
use crate::driver::{ClientLoop, Loaded};
use crate::engines::Updates;
use crate::{Error, Settings, Tuning, Violation};

/// TPC-C loaded into an engine.
pub(super) struct Run<D> {
    scale: Scale,
    tuning: Tuning,
    updates: Updates,
    seed: u64,
    delay: Option<Delay>,
    pub(super) database: D,
    pub(super) committed: Mutex<Totals>,
    /// What was wrong with a database that has since been replaced.
    earlier_violation: Option<Violation>,
}

impl<D: Database> Run<D> {
    pub(super) fn new(scale: Scale, tuning: Tuning, settings: &Settings) -> Result<Self, Error> {
        let (updates, seed) = (settings.updates(), settings.seed);
        Ok(Self {
            scale,
            tuning,
            updates,
            seed,
            delay: settings.delay(),
            database: D::load(population::rows(scale, seed), tuning, updates)?,
            committed: Mutex::default(),
            earlier_violation: None,
        })
    }
}

impl<D: Database> Loaded for Run<D> {
    fn work(&self, slot: ClientSlot, client_loop: &mut ClientLoop<'_>) -> Result<(), Error> {
        let mut terminal = Terminal::new(self.scale, slot);
        let mut committed = Totals::default();
        let result = client_loop.drive(Role::Committer, || {
            let input = terminal.next_input();
            let (mut attempts, mut totals) = (0, Totals::default());
            let body: Body<'_, D> = &mut |txn| {
                attempts += 1;
                match &self.delay {
                    None => attempt(&input, txn, &mut totals),
                    Some(delay) => attempt(&input, &mut Delayed { txn, delay }, &mut totals),
                }
            };
            (self.database).execute(input.access(), input.will_roll_back(), body)?;
            committed.merge(totals);
            Ok(attempts - 1)
        });
        self.committed.lock().merge(committed);
        result
    }

    fn thinks(&self) -> bool {
        self.delay.is_some_and(Delay::thinks)
    }

    /// The database only grows, so a long run checks it and starts again from time to time.
    fn tidy(&mut self) -> Result<(), Error> {
        if self.committed.get_mut().rows_added > Scale::MAX_GROWTH {
            self.earlier_violation = self.verify()?;
            // Free the old rows before the new ones are made.
            self.database = D::load(Tables::default(), self.tuning, self.updates)?;
            let rows = population::rows(self.scale, self.seed);
            self.database = D::load(rows, self.tuning, self.updates)?;
            *self.committed.get_mut() = Totals::default();
        }
        Ok(())
    }

    fn contention(&self) -> Option<Contention> {
        self.database.contention()
    }

    fn verify(&self) -> Result<Option<Violation>, Error> {
        match &self.earlier_violation {
            Some(violation) => Ok(Some(violation.clone())),
            None => audit(&self.database, self.scale, *self.committed.lock()),
        }
    }
}
