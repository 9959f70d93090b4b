//! The clients of a workload over a table of numbers, a step at a time.

use std::ops::Range;

use super::{Actor, Ending, Forecast, Replay, Schedule, interleave};
use crate::Error;
use crate::client::{Role, Seat};
use crate::engine::{Access, Attempt, Change, Effect, Key, Txn, Value};
use crate::engines::{Lifecycle, Steppable, Stepper};
use crate::scripts::{Client, Ledger, Script};

/// Simulates a workload over a table of numbers, and checks its invariants.
pub(crate) fn scripted(
    script: &dyn Script,
    engine: &dyn Steppable,
    schedule: Schedule,
) -> Result<Forecast, Error> {
    let actor = |seat| Scripted {
        client: script.client(seat),
        role: script.role(seat),
        stepper: engine.stepper(),
        effect: Effect::default(),
        ledger: Ledger::default(),
    };
    let mut actors: Vec<_> = Seat::all(schedule.clients, schedule.seed)
        .map(actor)
        .collect();
    let mut forecast = interleave(&mut actors, schedule, || engine.graph_size());
    let mut ledger = Ledger::default();
    for actor in actors {
        ledger.merge(actor.ledger);
    }
    forecast.violation = ledger.audit(script, engine)?;
    Ok(forecast)
}

struct Scripted<'a> {
    client: Box<dyn Client + 'a>,
    role: Role,
    stepper: Box<dyn Stepper + 'a>,
    effect: Effect,
    ledger: Ledger,
}

/// The value of an operation. For a sum, it covers the keys that are not in `unread`.
struct Answer {
    value: Value,
    unread: Range<Key>,
}

impl Actor for Scripted<'_> {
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
        self.ledger.record(self.effect);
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
