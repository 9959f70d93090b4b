//! TPC-C's terminals, a step at a time.

use std::any::Any;
use std::ops::RangeBounds;

use super::access::{Answer, RowTxn, Take};
use super::consistency::audit;
use super::database::{Database, RowStepper};
use super::input::{Input, Terminal};
use super::population;
use super::schema::Scale;
use super::tables::Row;
use super::transactions::{Totals, attempt};
use crate::client::ClientSlot;
use crate::engine::{Access, Attempt};
use crate::engines::{Lifecycle, Updates};
use crate::simulation::{Ending, Forecast, Replay, Schedule, SimulatedClient, interleave};
use crate::{Error, Tuning};

pub(super) fn simulate<D: Database>(
    scale: Scale,
    tuning: Tuning,
    schedule: Schedule,
) -> Result<Forecast, Error> {
    let rows = population::rows(scale, schedule.seed);
    let database = D::load(rows, tuning, Updates::Claiming)?;
    let client = |slot| {
        let mut terminal = Terminal::new(scale, slot);
        SimulatedTerminal {
            input: terminal.next_input(),
            terminal,
            stepper: database.stepper(),
            pending: Totals::default(),
            committed: Totals::default(),
        }
    };
    let mut clients: Vec<_> = ClientSlot::all(schedule.clients, schedule.seed)
        .map(client)
        .collect();
    let mut forecast = interleave(&mut clients, schedule, || database.graph_size());
    let mut committed = Totals::default();
    for client in clients {
        committed.merge(client.committed);
    }
    forecast.violation = audit(&database, scale, committed)?;
    Ok(forecast)
}

struct SimulatedTerminal<S> {
    terminal: Terminal,
    input: Input,
    stepper: S,
    pending: Totals,
    committed: Totals,
}

impl<S: RowStepper> SimulatedClient for SimulatedTerminal<S> {
    type Answer = Box<dyn Any>;

    fn advance(&mut self) -> Access {
        self.input = self.terminal.next_input();
        self.input.access()
    }

    fn rerun(&mut self, replay: &mut Replay<Self::Answer>) -> Attempt<Ending> {
        let txn = &mut self.stepper.txn();
        attempt(
            &self.input,
            &mut Replaying { replay, txn },
            &mut self.pending,
        )
    }

    fn engine(&mut self) -> &mut dyn Lifecycle {
        &mut self.stepper
    }

    fn finished(&mut self) {
        self.committed.merge(self.pending);
    }
}

struct Replaying<'a, T> {
    replay: &'a mut Replay<Box<dyn Any>>,
    txn: &'a mut T,
}

impl<T> Replaying<'_, T> {
    fn step<A: Answer>(&mut self, operation: impl FnOnce(&mut T) -> Attempt<A>) -> Attempt<A> {
        let answer = (self.replay).answer(|| Ok(Box::new(operation(self.txn)?)))?;
        let answer = answer.downcast_ref::<A>();
        Ok(answer.expect("a rerun makes the same calls").clone())
    }
}

impl<T: RowTxn> RowTxn for Replaying<'_, T> {
    fn get<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        look: impl FnOnce(&R) -> A,
    ) -> Attempt<Option<A>> {
        self.step(|txn| txn.get(key, look))
    }

    fn scan<R: Row, A: Answer>(
        &mut self,
        keys: impl RangeBounds<R::Key>,
        take: Take,
        look: impl Fn(&R::Key, &R) -> A,
    ) -> Attempt<Vec<A>> {
        self.step(|txn| txn.scan(keys, take, look))
    }

    fn modify<R: Row, A: Answer>(
        &mut self,
        key: R::Key,
        change: impl Fn(&mut R) -> A,
    ) -> Attempt<A> {
        self.step(|txn| txn.modify(key, change))
    }

    fn insert<R: Row>(&mut self, key: R::Key, row: R) -> Attempt<()> {
        self.step(|txn| txn.insert(key, row))
    }

    fn delete<R: Row>(&mut self, key: R::Key) -> Attempt<()> {
        self.step(|txn| txn.delete::<R>(key))
    }
}
