//! Other ways in which the input could be meant. If one of them changes a verdict, it is refused.

use std::collections::{HashMap, HashSet};

use super::analysis::{Recovery, is_serializable};
use super::parse::names_schedule;
use super::schedule::{
    Action, Choice, Item, Op, Operation, Reading, Remark, Schedule, Transaction, Txn,
};
use super::versions;

const HOW_TO_LABEL: &str = "start each schedule with a label such as `S1:`, or only the first line if all are one schedule";

/// Refuses one schedule that may be several, and several that may be one.
pub(super) fn refuse_other_division(
    schedules: &[Schedule],
    versions: Choice,
) -> Result<(), Remark> {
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
    let judge = |ops: &[Op]| verdicts(ops.iter().map(|&op| (schedule, op)), versions);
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
    if !matches!(first.action, Action::Commit | Action::Abort) {
        return Ok(());
    }
    let lines = || (schedule.operations).chunk_by(|a, b| a.position.line == b.position.line);
    let interleaves = |line: &[Operation]| {
        let mut accesses = line.iter().filter(|op| op.action.item().is_some());
        accesses
            .next()
            .is_some_and(|one| accesses.any(|other| other.txn != one.txn))
    };
    let mut from_second_label = lines()
        .skip(1)
        .skip_while(|line| line[0].action != first.action);
    match from_second_label.any(interleaves) {
        true => Err(first.position.remark(format!(
            "expected a transaction to work before it ends, found `{}`, which may be a label: {HOW_TO_LABEL}",
            schedule.spell(Op::new(0))
        ))),
        false => Ok(()),
    }
}

/// `t` may be a table or a predicate that holds `t.x` and `t[3]`, or an item unrelated to them.
pub(super) fn refuse_nested_items(schedule: &Schedule) -> Result<(), Remark> {
    let has_part = schedule.items.iter().any(|name| name.contains(['.', '[']));
    if !has_part || schedule.has_versions() {
        return Ok(());
    }
    let names: HashSet<_> = schedule.items.iter().map(|name| &**name).collect();
    let whole = |name: &str| {
        // The bound keeps a name of a million dots from taking quadratic time.
        const DEEPEST: usize = 8;
        let mut prefixes = name.match_indices(['.', '[']).take(DEEPEST);
        prefixes.find_map(|(end, _)| names.get(&name[..end]).copied())
    };
    let nested = schedule.ops().find_map(|op| {
        let name = schedule.item_name(schedule.action(op).item()?);
        Some((op, name, whole(name)?))
    });
    let Some((op, part, container)) = nested else {
        return Ok(());
    };
    // Merging every part with its whole gives all the conflicts that any reading has.
    let merged = rebuild(steps(schedule), |name| whole(name).unwrap_or(name));
    match merged.is_some_and(|merged| is_serializable(&merged) == is_serializable(schedule)) {
        true => Ok(()),
        false => Err(schedule.operations[op.index()].position.remark(format!(
            "expected unrelated items, but the verdict may depend on whether `{container}` holds `{part}`: \
             write an access to the whole as one to each of its parts, or rename it"
        ))),
    }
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

fn steps(schedule: &Schedule) -> impl Iterator<Item = (&Schedule, Op)> {
    schedule.ops().map(move |op| (schedule, op))
}

/// Whether the steps are serializable, recoverable, cascadeless and strict. `None` if they would be refused.
fn verdicts<'a>(
    steps: impl Iterator<Item = (&'a Schedule, Op)>,
    versions: Choice,
) -> Option<[bool; 4]> {
    let schedule = versions::choose(rebuild(steps, |name| name)?, versions).ok()?;
    let recovery = Recovery::of(&schedule);
    Some([
        is_serializable(&schedule),
        recovery.unrecoverable.is_none(),
        recovery.dirty_read.is_none(),
        recovery.dirty_access.is_none(),
    ])
}

/// The steps as one schedule, unless a transaction goes on after its end.
fn rebuild<'a>(
    steps: impl Iterator<Item = (&'a Schedule, Op)>,
    rename: impl Fn(&'a str) -> &'a str,
) -> Option<Schedule> {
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
    for (source, op) in steps {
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
        let mut renamed = |item| {
            let name = rename(source.item_name(item));
            *items.entry(name).or_insert_with(|| {
                built.items.push(name.into());
                Item::new(built.items.len() - 1)
            })
        };
        let action = match action {
            Action::Read(item) => Action::Read(renamed(item)),
            Action::Write(item) => Action::Write(renamed(item)),
            other => other,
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
