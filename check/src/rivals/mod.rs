//! Other ways in which the input could be meant. If one of them changes a verdict, it is refused.

use std::collections::{HashMap, HashSet};

use crate::analysis::{Recovery, is_serializable};
use crate::parse::names_schedule;
use crate::schedule::{
    Action, Choice, Item, Op, Operation, Reading, Remark, Schedule, Transaction, Txn,
};
use crate::versions;

const HOW_TO_LABEL: &str = "start each schedule with a label such as `S1:`, or only the first line if all are one schedule";

/// The schedules that the parser found, each in the reading that will be judged.
pub(crate) fn settle(schedules: Vec<Schedule>, versions: Choice) -> Result<Vec<Schedule>, Remark> {
    refuse_other_division(&schedules, versions)?;
    let settle = |schedule| {
        let schedule = versions::choose(schedule, versions)?;
        refuse_nested_items(&schedule).map(|()| schedule)
    };
    schedules.into_iter().map(settle).collect()
}

/// Refuses one schedule that may be several, and several that may be one.
fn refuse_other_division(schedules: &[Schedule], versions: Choice) -> Result<(), Remark> {
    for schedule in schedules {
        refuse_unmarked_labels(schedule)?;
        refuse_split(schedule, versions)?;
    }
    let is_loose = |schedule: &Schedule| !schedule.label.as_deref().is_some_and(names_schedule);
    (schedules.chunk_by(|a, b| is_loose(a) && is_loose(b)))
        .try_for_each(|run| refuse_join(run, versions))
}

/// The parts between a schedule's seams, such as its bullets, may be exercises of their own.
fn refuse_split(schedule: &Schedule, versions: Choice) -> Result<(), Remark> {
    if schedule.seams.is_empty() {
        return Ok(());
    }
    let part_of = |op: Op| {
        let line = schedule.operations[op.index()].position.line;
        schedule.seams.partition_point(|&seam| seam <= line)
    };
    let ops: Vec<_> = schedule.ops().collect();
    let parts = || ops.chunk_by(|&a, &b| part_of(a) == part_of(b));
    let mut interleaved = 0;
    for part in parts() {
        let shape = Shape::of(schedule, part.iter().copied());
        if shape.ends_idle || shape.accesses < 2 {
            return Ok(());
        }
        interleaved += usize::from(shape.txns > 1);
    }
    let judge = |ops: &[Op]| verdicts(ops.iter().map(|&op| Origin::new(schedule, op)), versions);
    let (Some(second), 2..) = (parts().nth(1), interleaved) else {
        return Ok(());
    };
    let whole = judge(&ops);
    match parts().all(|part| judge(part) == whole) {
        true => Ok(()),
        false => Err((schedule.operations[second[0].index()].position).remark(format!(
            "expected labels, as a verdict depends on whether this line continues the schedule above or starts another: {HOW_TO_LABEL}"
        ))),
    }
}

/// Labels such as `a)` or `Alice:` may mark the steps of one schedule, if what they label is a scrap.
fn refuse_join(run: &[Schedule], versions: Choice) -> Result<(), Remark> {
    let [_, second, ..] = run else {
        return Ok(());
    };
    let shapes = Vec::from_iter(run.iter().map(|part| Shape::of(part, part.ops())));
    // A word may name a tiny example, but `2` or `(b)` with one operation is a step.
    let is_lone_step = |part: &Schedule| {
        let letters = part.label.iter().flat_map(|label| label.chars());
        part.operations.len() == 1 && letters.filter(|c| c.is_alphabetic()).count() < 2
    };
    let has_scraps = shapes.iter().any(|shape| shape.ends_idle)
        || 2 * shapes.iter().filter(|shape| shape.txns < 2).count() > run.len()
        || run.iter().any(is_lone_step);
    if !has_scraps {
        return Ok(());
    }
    match verdicts(run.iter().flat_map(steps), versions) {
        whole @ Some(_) if run.iter().any(|part| verdicts(steps(part), versions) != whole) => {
            Err(second.operations[0].position.remark(format!(
                "expected clearer labels, as a verdict depends on whether this is another schedule or a step of \
                 the one above: {HOW_TO_LABEL}, with no label or header on the others"
            )))
        }
        _ => Ok(()),
    }
}

/// Nothing commits or aborts before it has begun. So if `A3` opens a schedule and `A4` a later line,
/// both may be labels that lack a colon.
fn refuse_unmarked_labels(schedule: &Schedule) -> Result<(), Remark> {
    let first = schedule.operations[0];
    let is_end = |op: &Operation| matches!(op.action, Action::Commit | Action::Abort);
    if !is_end(&first) {
        return Ok(());
    }
    let lines = || (schedule.operations).chunk_by(|a, b| a.position.line == b.position.line);
    let interleaves = |line: &[Operation]| {
        let mut accesses = line.iter().filter(|op| op.action.item().is_some());
        accesses
            .next()
            .is_some_and(|one| accesses.any(|other| other.txn != one.txn))
    };
    let mut from_second_label = lines().skip(1).skip_while(|line| !is_end(&line[0]));
    match from_second_label.any(interleaves) {
        true => Err(first.position.remark(format!(
            "expected a transaction to work before it ends, found `{}`, which may be a label: {HOW_TO_LABEL}",
            schedule.spell(Op::new(0))
        ))),
        false => Ok(()),
    }
}

/// `t` may be a table or a predicate that holds `t.x` and `t[3]`, or an item unrelated to them.
fn refuse_nested_items(schedule: &Schedule) -> Result<(), Remark> {
    let parts = parts_of_items(schedule);
    let parts_at = |op| {
        let parts = schedule.action(op).item().and_then(|item| parts.get(&item));
        parts.map_or(&[][..], Vec::as_slice)
    };
    let Some(first) = schedule.ops().find(|&op| !parts_at(op).is_empty()) else {
        return Ok(());
    };
    // In the other reading, an access to the whole is one to each part too.
    let expanded = steps(schedule).flat_map(|step| {
        let on_parts = (parts_at(step.op).iter()).map(move |&part| Origin {
            item: Some(part),
            ..step
        });
        std::iter::once(step).chain(on_parts)
    });
    // That can square the schedule's length, so it is tried only up to about twice the length.
    let added: usize = schedule.ops().map(|op| parts_at(op).len()).sum();
    let agrees = added <= schedule.operations.len() + 1000
        && rebuild(expanded)
            .is_some_and(|other| is_serializable(&other) == is_serializable(schedule));
    match agrees {
        true => Ok(()),
        false => Err(schedule.operations[first.index()].position.remark(format!(
            "expected unrelated items, but the verdict may depend on whether `{}` covers `{}`: \
             write an access to the whole as one to each of its parts, or rename it",
            schedule.spell(first),
            schedule.item_name(parts_at(first)[0]),
        ))),
    }
}

/// For each item such as `t`, the items such as `t.x` and `t[3]`.
fn parts_of_items(schedule: &Schedule) -> HashMap<Item, Vec<Item>> {
    // The bound keeps a name of a million dots from taking quadratic time.
    const DEEPEST: usize = 8;
    let mut parts: HashMap<_, Vec<_>> = HashMap::new();
    if schedule.has_versions() || !schedule.items.iter().any(|name| name.contains(['.', '['])) {
        return parts;
    }
    let named =
        || (schedule.items.iter().enumerate()).map(|(index, name)| (&**name, Item::new(index)));
    let items: HashMap<_, _> = named().collect();
    for (name, part) in named() {
        for (end, _) in name.match_indices(['.', '[']).take(DEEPEST) {
            // Whether `x1.2` has to do with `x1` is for `--versions` to say.
            let is_step = name[..end].ends_with(char::is_numeric)
                && name[end..].starts_with('.')
                && name[end + 1..].starts_with(char::is_numeric);
            if let Some(&whole) = items.get(&name[..end]).filter(|_| !is_step) {
                parts.entry(whole).or_default().push(part);
            }
        }
    }
    parts
}

/// What tells a whole schedule from a scrap of one.
struct Shape {
    accesses: usize,
    /// How many transactions read or write.
    txns: usize,
    /// Whether a transaction commits or aborts with no read or write.
    ends_idle: bool,
}

impl Shape {
    fn of(schedule: &Schedule, ops: impl Iterator<Item = Op>) -> Self {
        let (mut active, mut accesses, mut ends_idle) = (HashSet::new(), 0, false);
        for op in ops {
            match schedule.action(op) {
                Action::Read(_) | Action::Write(_) => {
                    active.insert(schedule.txn(op));
                    accesses += 1;
                }
                Action::Commit | Action::Abort => ends_idle |= !active.contains(&schedule.txn(op)),
                Action::Begin => {}
            }
        }
        Self {
            accesses,
            txns: active.len(),
            ends_idle,
        }
    }
}

/// An operation of `source`, and the item that it has in another reading.
#[derive(Clone, Copy)]
struct Origin<'a> {
    source: &'a Schedule,
    op: Op,
    item: Option<Item>,
}

impl<'a> Origin<'a> {
    fn new(source: &'a Schedule, op: Op) -> Self {
        let item = source.action(op).item();
        Self { source, op, item }
    }
}

fn steps(schedule: &Schedule) -> impl Iterator<Item = Origin<'_>> {
    schedule.ops().map(|op| Origin::new(schedule, op))
}

/// Whether the steps are serializable, recoverable, cascadeless and strict. `None` if they would be refused.
fn verdicts<'a>(steps: impl Iterator<Item = Origin<'a>>, versions: Choice) -> Option<[bool; 4]> {
    let schedule = versions::choose(rebuild(steps)?, versions).ok()?;
    let recovery = Recovery::of(&schedule);
    Some([
        is_serializable(&schedule),
        recovery.unrecoverable.is_none(),
        recovery.dirty_read.is_none(),
        recovery.dirty_access.is_none(),
    ])
}

/// The steps as one schedule, unless a transaction goes on after its end.
fn rebuild<'a>(steps: impl Iterator<Item = Origin<'a>>) -> Option<Schedule> {
    let mut built = Schedule {
        reading: Reading::Plain,
        label: None,
        operations: Vec::new(),
        transactions: Vec::new(),
        items: Vec::new(),
        warnings: Vec::new(),
        seams: Vec::new(),
    };
    let (mut txns, mut items) = (HashMap::new(), HashMap::new());
    for Origin { source, op, item } in steps {
        let Operation {
            txn,
            action,
            position,
        } = source.operations[op.index()];
        let number = source.number(txn);
        let txn = *txns.entry(number).or_insert_with(|| {
            built.transactions.push(Transaction { number, end: None });
            Txn::new(built.transactions.len() - 1)
        });
        let end = &mut built.transactions[txn.index()].end;
        if end.is_some() {
            return None;
        }
        *end = matches!(action, Action::Commit | Action::Abort)
            .then(|| Op::new(built.operations.len()));
        let item = item.map(|item| {
            let name = source.item_name(item);
            *items.entry(name).or_insert_with(|| {
                built.items.push(name.into());
                Item::new(built.items.len() - 1)
            })
        });
        let action = match item {
            Some(item) if action.is_write() => Action::Write(item),
            Some(item) => Action::Read(item),
            None => action,
        };
        if source.reading == Reading::Locks {
            built.reading = Reading::Locks;
        }
        built.operations.push(Operation {
            txn,
            action,
            position,
        });
    }
    Some(built)
}

#[cfg(test)]
mod tests;
