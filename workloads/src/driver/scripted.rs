//! A workload over a table of numbers, loaded into an engine.

use std::sync::Arc;

use parking_lot::Mutex;
use sgt_scheduler::Contention;

use super::client_loop::ClientLoop;
use super::loaded::Loaded;
use crate::client::ClientSlot;
use crate::delay::Delay;
use crate::engine::{Engine, Request};
use crate::scripts::{EffectTotals, Script};
use crate::{Error, Violation};

pub(crate) struct Scripted {
    script: Arc<dyn Script>,
    engine: Box<dyn Engine>,
    delay: Option<Delay>,
    totals: Mutex<EffectTotals>,
}

impl Scripted {
    pub(crate) fn new(
        script: Arc<dyn Script>,
        engine: Box<dyn Engine>,
        delay: Option<Delay>,
    ) -> Self {
        Self {
            script,
            engine,
            delay,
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
            let request = Request::new(&*client, access, self.delay.as_ref());
            session.execute(&request)?;
            totals.record(request.effect());
            Ok(request.aborts())
        });
        self.totals.lock().merge(totals);
        result
    }

    fn thinks(&self) -> bool {
        self.delay.is_some_and(Delay::thinks)
    }

    fn tidy(&mut self) -> Result<(), Error> {
        self.engine.tidy();
        Ok(())
    }

    fn contention(&self) -> Option<Contention> {
        self.engine.contention()
    }

    fn verify(&self) -> Result<Option<Violation>, Error> {
        self.totals.lock().audit(&*self.script, &*self.engine)
    }
}
