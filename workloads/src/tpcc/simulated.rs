//! TPC-C's terminals, a step at a time.

use std::ops::Range;

use super::access::{Entries, RowTxn, Take};
use super::consistency::audit;
use super::database::RowStepper;
use super::input::{Input, Terminal};
use super::load::open;
use super::schema::{Row, Scale};
use super::transactions::{Totals, attempt};
use crate::client::ClientSlot;
use crate::engine::{Access, Attempt, Key};
use crate::engines::{Lifecycle, Updates};
use crate::simulation::{Ending, Forecast, Replay, Schedule, SimulatedClient, interleave};
use crate::{EngineKind, Error, Tuning, memory};

pub(crate) fn simulate(
    scale: Scale,
    engine: EngineKind,
    tuning: Tuning,
    schedule: Schedule,
) -> Result<Forecast, Error> {
    // Fewer than half of the steps insert a row.
    let growth = Scale::row_bytes(engine) * u128::from(schedule.steps / 2);
    memory::require(growth, &format!("{} steps of tpcc", schedule.steps))?;
    let database = open(scale, engine, tuning, Updates::Claiming, schedule.seed)?;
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
    forecast.violation = audit(&*database, scale, committed)?;
    Ok(forecast)
}

struct SimulatedTerminal<'a> {
    terminal: Terminal,
    input: Input,
    stepper: Box<dyn RowStepper + 'a>,
    pending: Totals,
    committed: Totals,
}

impl SimulatedClient for SimulatedTerminal<'_> {
    type Answer = Entries;

    fn advance(&mut self) -> Access {
        self.input = self.terminal.next_input();
        self.input.access()
    }

    fn rerun(&mut self, replay: &mut Replay<Entries>) -> Attempt<Ending> {
        self.stepper.with_txn(&mut |txn| {
            attempt(
                &self.input,
                &mut Replaying { replay, txn },
                &mut self.pending,
            )
        })
    }

    fn engine(&mut self) -> &mut dyn Lifecycle {
        &mut *self.stepper
    }

    fn finished(&mut self) {
        self.committed.merge(self.pending);
    }
}

struct Replaying<'a> {
    replay: &'a mut Replay<Entries>,
    txn: &'a mut dyn RowTxn,
}

impl Replaying<'_> {
    fn point(
        &mut self,
        key: Key,
        operation: impl FnOnce(&mut dyn RowTxn) -> Attempt<Option<Row>>,
    ) -> Attempt<Option<Row>> {
        let answer = || Ok(Vec::from_iter(operation(self.txn)?.map(|row| (key, row))));
        Ok(self
            .replay
            .answer(answer)?
            .first()
            .map(|(_, row)| row.clone()))
    }
}

impl RowTxn for Replaying<'_> {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        self.point(key, |txn| txn.get(key))
    }

    fn scan(&mut self, keys: Range<Key>, take: Take) -> Attempt<Entries> {
        self.replay.answer(|| self.txn.scan(keys, take)).cloned()
    }

    fn update(&mut self, key: Key, change: &dyn Fn(Row) -> Option<Row>) -> Attempt<Option<Row>> {
        self.point(key, |txn| txn.update(key, change))
    }

    fn insert(&mut self, key: Key, row: Row) -> Attempt<()> {
        let insert = |txn: &mut dyn RowTxn| txn.insert(key, row).map(|()| None);
        self.point(key, insert).map(drop)
    }
}
