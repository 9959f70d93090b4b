//! A workload over a table of numbers, loaded into an engine.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::pacer::Pacer;
use super::trial::Trial;
use crate::client::Seat;
use crate::engine::{Engine, Request};
use crate::scripts::{Ledger, Script};
use crate::{Error, Violation};

pub(crate) struct Scripted {
    script: Arc<dyn Script>,
    engine: Box<dyn Engine>,
    work: Duration,
    ledger: Mutex<Ledger>,
}

impl Scripted {
    pub(crate) fn new(script: Arc<dyn Script>, engine: Box<dyn Engine>, work: Duration) -> Self {
        Self {
            script,
            engine,
            work,
            ledger: Mutex::default(),
        }
    }
}

impl Trial for Scripted {
    fn work(&self, seat: Seat, pacer: &mut Pacer<'_>) -> Result<(), Error> {
        let mut client = self.script.client(seat);
        let mut session = self.engine.session();
        let mut ledger = Ledger::default();
        let result = pacer.drive(self.script.role(seat), || {
            let access = client.advance();
            let request = Request::new(&*client, access, self.work);
            session.execute(&request)?;
            ledger.record(request.effect());
            Ok(request.aborts())
        });
        self.ledger.lock().merge(ledger);
        result
    }

    fn tidy(&mut self) -> Result<(), Error> {
        self.engine.tidy();
        Ok(())
    }

    fn verify(&self) -> Result<Option<Violation>, Error> {
        self.ledger.lock().audit(&*self.script, &*self.engine)
    }
}
