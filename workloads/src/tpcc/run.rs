//! TPC-C's terminals on real threads.

use parking_lot::Mutex;

use super::consistency::audit;
use super::database::{Body, Database};
use super::input::Terminal;
use super::load::open;
use super::on_mutex;
use super::schema::Scale;
use super::transactions::{Totals, attempt};
use crate::client::{ClientSlot, Role};
use crate::delay::{Delay, Delayed};
use crate::driver::{ClientLoop, Loaded};
use crate::{EngineKind, Error, Settings, Tuning, Violation};

/// TPC-C loaded into an engine.
pub(crate) struct Run {
    scale: Scale,
    delay: Option<Delay>,
    pub(super) database: Box<dyn Database>,
    pub(super) committed: Mutex<Totals>,
    reload: Box<dyn Fn() -> Result<Box<dyn Database>, Error> + Sync>,
    /// What was wrong with a database that has since been replaced.
    earlier_violation: Option<Violation>,
}

impl Run {
    pub(crate) fn new(
        scale: Scale,
        engine: EngineKind,
        tuning: Tuning,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let (updates, seed) = (settings.updates(), settings.seed);
        let reload = Box::new(move || open(scale, engine, tuning, updates, seed));
        Ok(Self {
            scale,
            delay: settings.delay(),
            database: reload()?,
            committed: Mutex::default(),
            reload,
            earlier_violation: None,
        })
    }
}

impl Loaded for Run {
    fn work(&self, slot: ClientSlot, client_loop: &mut ClientLoop<'_>) -> Result<(), Error> {
        let mut terminal = Terminal::new(self.scale, slot);
        let mut committed = Totals::default();
        let result = client_loop.drive(Role::Committer, || {
            let input = terminal.next_input();
            let (mut attempts, mut totals) = (0, Totals::default());
            let body: Body<'_> = &mut |txn| {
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
            self.database = Box::new(on_mutex::Locked::new(std::iter::empty()));
            self.database = (self.reload)()?;
            *self.committed.get_mut() = Totals::default();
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
