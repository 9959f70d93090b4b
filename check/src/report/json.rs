//! The answer as JSON. Long lists are written as they are walked, never built.

use std::fmt::Display;

use serde::{Serialize, Serializer};

use super::{aborted, by_number, item_of, step, unfinished};
use crate::analysis::{Analysis, Conflict, Details, Obstacle, View};
use crate::replay::{Event, Link, Outcome, Replay, Request};
use crate::schedule::{Number, Op, Position, Reading, Remark, Schedule, Txn};

#[derive(Serialize)]
struct Report<'a, Edges, Steps> {
    label: Option<&'a str>,
    schedule: Text<&'a Schedule>,
    reading: &'static str,
    serializable: bool,
    serial_order: Option<Vec<Number>>,
    cycle: Option<Edges>,
    cycle_is_shortest: Option<bool>,
    impossible_read: Option<Vec<Operation>>,
    edges: Option<Vec<Edge<'a>>>,
    serial_orders: Vec<Vec<Number>>,
    serial_orders_complete: bool,
    view_serializable: Option<bool>,
    view_order: Option<Vec<Number>>,
    aborted: Vec<Number>,
    unfinished: Vec<Number>,
    recoverable: bool,
    cascadeless: bool,
    strict: bool,
    violations: Violations,
    warnings: &'a [Remark],
    scheduler: Scheduled<Steps>,
}

#[derive(Serialize)]
struct Scheduled<Steps> {
    complete: bool,
    committed: Vec<Number>,
    aborted: Vec<Number>,
    steps: Steps,
}

#[derive(Serialize)]
struct Step<'a> {
    step: Option<usize>,
    transaction: Number,
    operation: String,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    waits_for: Option<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cycle: Option<Vec<Precedence<'a>>>,
}

#[derive(Serialize)]
struct Precedence<'a> {
    from: Number,
    to: Number,
    kind: String,
    item: Option<&'a str>,
}

#[derive(Serialize)]
struct Edge<'a> {
    from: Number,
    to: Number,
    kind: &'static str,
    item: &'a str,
    operations: [Operation; 2],
}

#[derive(Serialize)]
struct Violations {
    recoverable: Option<Vec<Operation>>,
    cascadeless: Option<Vec<Operation>>,
    strict: Option<Vec<Operation>>,
}

#[derive(Serialize)]
struct Operation {
    step: usize,
    operation: String,
    #[serde(flatten)]
    position: Position,
}

pub(crate) fn json(
    schedule: &Schedule,
    analysis: &Analysis,
    details: &Details,
    replay: &Replay,
) -> impl Serialize {
    let number = |txn| schedule.number(txn);
    let operation = |op: Op| Operation {
        step: step(op),
        operation: schedule.spell(op).to_string(),
        position: schedule.operations[op.index()].position,
    };
    let edge = move |&conflict: &Conflict| Edge {
        from: number(schedule.txn(conflict.first)),
        to: number(schedule.txn(conflict.second)),
        kind: conflict.kind(schedule),
        item: item_of(schedule, conflict),
        operations: [conflict.first, conflict.second].map(operation),
    };
    let pair = |conflict: Conflict| vec![operation(conflict.first), operation(conflict.second)];
    let with_commit = |conflict: Conflict| {
        let mut operations = pair(conflict);
        operations.extend(
            schedule
                .commit(schedule.txn(conflict.second))
                .map(operation),
        );
        operations
    };
    let (order, recovery) = (analysis.order.as_ref(), &analysis.recovery);
    let numbers = |order: &Vec<Txn>| order.iter().copied().map(number).collect();
    let (view_serializable, view_order) = match &details.view {
        View::Yes(order) => (Some(true), Some(numbers(order))),
        View::No => (Some(false), None),
        View::NotDecided => (None, None),
    };
    Report {
        label: schedule.label.as_deref(),
        schedule: Text(schedule),
        reading: match schedule.reading {
            Reading::Plain => "plain",
            Reading::Locks => "locks",
            Reading::Versions(_) => "versions",
        },
        serializable: order.is_ok(),
        serial_order: order.ok().map(numbers),
        cycle: (analysis.cycle()).map(|cycle| List(cycle.conflicts.iter().map(edge))),
        cycle_is_shortest: analysis.cycle().map(|cycle| cycle.shortest),
        impossible_read: match order {
            Err(Obstacle::Read(conflict)) => Some(pair(*conflict)),
            _ => None,
        },
        edges: (details.edges.as_ref())
            .map(|edges| by_number(schedule, edges).iter().map(edge).collect()),
        serial_orders: details.orders.first.iter().map(numbers).collect(),
        serial_orders_complete: details.orders.complete,
        view_serializable,
        view_order,
        aborted: aborted(schedule).map(number).collect(),
        unfinished: unfinished(schedule).map(number).collect(),
        recoverable: recovery.unrecoverable.is_none(),
        cascadeless: recovery.dirty_read.is_none(),
        strict: recovery.dirty_access.is_none(),
        violations: Violations {
            recoverable: recovery.unrecoverable.map(with_commit),
            cascadeless: recovery.dirty_read.map(pair),
            strict: recovery.dirty_access.map(pair),
        },
        warnings: &schedule.warnings,
        scheduler: Scheduled {
            complete: replay.complete,
            committed: replay.committed().map(number).collect(),
            aborted: replay.aborted().map(number).collect(),
            steps: List(replay.events.iter().map(|event| scheduled(schedule, event))),
        },
    }
}

fn scheduled<'a>(schedule: &'a Schedule, event: &Event) -> Step<'a> {
    let precedence = |link: &Link| Precedence {
        from: schedule.number(link.from),
        to: schedule.number(link.to),
        kind: link.kind.to_string(),
        item: link.item.map(|item| schedule.item_name(item)),
    };
    let (outcome, waits_for, cycle) = match &event.outcome {
        Outcome::Runs | Outcome::Resumes => ("runs", None, None),
        Outcome::Waits(holder) => ("waits", Some(schedule.number(*holder)), None),
        Outcome::Queued => ("queued", None, None),
        Outcome::Aborts(cycle) => ("aborts", None, Some(cycle.iter().map(precedence).collect())),
        Outcome::Dropped => ("dropped", None, None),
    };
    let Request { txn, action, op } = event.request;
    Step {
        step: op.map(step),
        transaction: schedule.number(txn),
        operation: schedule.spell_action(txn, action).to_string(),
        outcome,
        waits_for,
        cycle,
    }
}

struct Text<T>(T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

struct List<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for List<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}
