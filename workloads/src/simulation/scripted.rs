//! The clients of a workload over a table of numbers, a step at a time.

use std::ops::Range;

use super::{Ending, Forecast, Replay, Schedule, SimulatedClient, interleave};
use crate::Error;
use crate::client::{ClientSlot, Role};
use crate::engine::{Access, Attempt, Change, Effect, Key, Txn, Value};
use crate::engines::{Lifecycle, Steppable, Stepper};
use crate::scripts::{Client, EffectTotals, Script};

/// Simulates a workload over a table of numbers, and checks its invariants.
pub(crate) fn scripted(
    script: &dyn Script,
    engine: &dyn Steppable,
    schedule: Schedule,
) -> Result<Forecast, Error> {
    let client = |slot| Scripted {
        client: script.client(slot),
        role: script.role(slot),
        stepper: engine.stepper(),
        effect: Effect::default(),
        totals: EffectTotals::default(),
    };
    let mut clients: Vec<_> = ClientSlot::all(schedule.clients, schedule.seed)
        .map(client)
        .collect();
    let mut forecast = interleave(&mut clients, schedule, || engine.graph_size());
    let mut totals = EffectTotals::default();
    for client in clients {
        totals.merge(client.totals);
    }
    forecast.violation = totals.audit(script, engine)?;
    Ok(forecast)
}

struct Scripted<'a> {
    client: Box<dyn Client + 'a>,
    role: Role,
    stepper: Box<dyn Stepper + 'a>,
    effect: Effect,
    totals: EffectTotals,
}

/// The value of an operation. For a sum, it covers the keys that are not in `unread`.
struct Answer {
    value: Value,
    unread: Range<Key>,
}

impl SimulatedClient for Scripted<'_> {
    type Answer = Answer;

    fn advance(&mut self) -> Access {
        self.client.advance()
    }

    fn rerun(&mut self, replay: &mut Replay<Answer>) -> Attempt<Ending> {
        let txn = &mut *self.stepper;
        self.effect = self.client.run(&mut Replaying { replay, txn })?;
        Ok(Ending::Commit)
    }

    fn engine(&mut self) -> &mut dyn Lifecycle {
        &mut *self.stepper
    }

    fn finished(&mut self) {
        self.totals.record(self.effect);
    }

    fn role(&self) -> Role {
        self.role
    }
}

struct Replaying<'a> {
    replay: &'a mut Replay<Answer>,
    txn: &'a mut dyn Txn,
}

impl Replaying<'_> {
    fn point(&mut self, op: impl FnOnce(&mut dyn Txn) -> Attempt<Value>) -> Attempt<Value> {
        let unread = 0..0;
        let answer = || op(self.txn).map(|value| Answer { value, unread });
        Ok(self.replay.answer(answer)?.value)
    }
}

impl Txn for Replaying<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.point(|txn| txn.read(key))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        self.point(|txn| txn.update(key, change))
    }

    /// Takes a step for each row, but keeps one answer, so that replaying it is cheap.
    fn sum(&mut self, unread: Range<Key>) -> Attempt<Value> {
        let index = self.replay.position;
        self.replay.position += 1;
        if index == self.replay.answers.len() {
            self.replay.answers.push(Answer { value: 0, unread });
        }
        while !self.replay.answers[index].unread.is_empty() {
            self.replay.take_step()?;
            let answer = &mut self.replay.answers[index];
            answer.value += self.txn.read(answer.unread.start)?;
            answer.unread.start += 1;
        }
        Ok(self.replay.answers[index].value)
    }
}
