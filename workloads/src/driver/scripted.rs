//! A workload over a table of numbers, loaded into an engine.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::client_loop::ClientLoop;
use super::loaded::Loaded;
use crate::client::ClientSlot;
use crate::engine::{Engine, Request};
use crate::scripts::{EffectTotals, Script};
use crate::{Error, Violation};

pub(crate) struct Scripted {
    script: Arc<dyn Script>,
    engine: Box<dyn Engine>,
    work: Duration,
    totals: Mutex<EffectTotals>,
}

impl Scripted {
    pub(crate) fn new(script: Arc<dyn Script>, engine: Box<dyn Engine>, work: Duration) -> Self {
        Self {
            script,
            engine,
            work,
            totals: Mutex::default(),
        }
    }
}

impl Loaded for Scripted {
    fn work(&self, slot: ClientSlot, client_loop: &mut ClientLoop<'_>) -> Result<(), Error> {
        let mut client = self.script.client(slot);
        let mut session = self.engine.session();
        let mut totals = EffectTotals::default();
        let result = client_loop.drive(self.script.role(slot), || {
            let access = client.advance();
            let request = Request::new(&*client, access, self.work);
            session.execute(&request)?;
            totals.record(request.effect());
            Ok(request.aborts())
        });
        self.totals.lock().merge(totals);
        result
    }

    fn tidy(&mut self) -> Result<(), Error> {
        self.engine.tidy();
        Ok(())
    }

    fn verify(&self) -> Result<Option<Violation>, Error> {
        self.totals.lock().audit(&*self.script, &*self.engine)
    }
}
