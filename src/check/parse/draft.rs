//! The schedule being read: its steps so far, and the rules that a whole schedule must keep.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::line::{Line, quote};
use super::rows::{Layout, Rows};
use super::steps::{Doubt, Scan, Step};
use super::warnings::Warnings;
use super::words::Verb;
use crate::check::schedule::{
    Action, Item, Number, Op, Operation, Position, Remark, Schedule, Transaction, Txn,
};

#[derive(Default)]
pub(super) struct Draft {
    pub(super) label: Option<(String, Position)>,
    pub(super) warnings: Warnings,
    /// The transactions that a table's header announces.
    pub(super) announced: Vec<(Number, Position)>,
    entries: Vec<Entry>,
    items: HashMap<Box<str>, Item>,
    /// The rows that hold the last entries.
    rows: Rows,
    /// Each item that a transaction has locked, and where, while the lock may yet be a slip.
    locks: HashMap<(Number, Box<str>), Option<Remark>>,
    last_time: Option<u64>,
    /// A step number with no other may be a commit that has lost its letter.
    lone_time: Option<Position>,
}

#[derive(Clone, Copy)]
struct Entry {
    number: Number,
    /// `None` for a step that takes no part in the verdicts.
    action: Option<Action>,
    position: Position,
}

impl Draft {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Notes the number that a line gives its step.
    pub(super) fn tick(&mut self, time: u64, position: Position) -> Result<(), Remark> {
        self.lone_time = self.last_time.is_none().then_some(position);
        match self.last_time.replace(time) {
            Some(last) if time < last => Err(position.remark(format!(
                "expected steps in the order of their numbers, found {time} after {last}"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn push_line(&mut self, line: &Line, scan: &Scan<'_>) -> Result<(), Remark> {
        if self.last_time.is_some() || !self.rows.push(line, scan) {
            self.settle_rows();
        }
        self.push_steps(line, &scan.steps)
    }

    pub(super) fn push_steps(&mut self, line: &Line, steps: &[Step<'_>]) -> Result<(), Remark> {
        for step in steps {
            let position = line.position(step.span.start);
            let written = || quote(line.text[step.span.clone()].trim_end());
            self.follow_locks(line, step)?;
            let action = match step.verb {
                Verb::Read => Ok(Action::Read(self.item(step.item))),
                Verb::Write => Ok(Action::Write(self.item(step.item))),
                Verb::Commit => Ok(Action::Commit),
                Verb::Abort => Ok(Action::Abort),
                Verb::Begin => Ok(Action::Begin),
                Verb::End => Err("was taken as the end of the work, not as a commit"),
                Verb::Lock | Verb::Unlock => {
                    Err("was taken as a lock step, which affects no verdict")
                }
                Verb::Compute => Err("was taken as local work, not as a read or a write"),
            };
            let doubt = match step.doubt {
                Some(Doubt::SecondArgument) => {
                    Some("was taken as one item and its value, not as two items")
                }
                Some(Doubt::RunTogether) => {
                    Some("runs into what follows; its item was taken to be one letter")
                }
                Some(Doubt::OneLetterLock) | None => None,
            };
            if let Some(reading) = action.err().or(doubt) {
                self.warnings.add(position, written, reading);
            }
            self.entries.push(Entry {
                number: step.number,
                action: action.ok(),
                position,
            });
        }
        Ok(())
    }

    /// A step such as `x1(y)` or `u1(y)` passes for a lock step only if the others bear that out.
    fn follow_locks(&mut self, line: &Line, step: &Step<'_>) -> Result<(), Remark> {
        let locking = matches!(step.verb, Verb::Lock | Verb::Unlock);
        if !locking && self.locks.is_empty() {
            return Ok(());
        }
        let key = (step.number, step.item.into());
        let slip = (step.doubt == Some(Doubt::OneLetterLock)).then(|| {
            let expected = "a read, a write, or a lock step on an item that its transaction uses";
            line.expected(step.span.start, expected)
        });
        if step.verb == Verb::Lock {
            self.locks.insert(key, slip);
        } else if let Some(unconfirmed) = self.locks.get_mut(&key) {
            *unconfirmed = None;
        } else if let Some(slip) = slip {
            return Err(slip);
        }
        Ok(())
    }

    fn item(&mut self, name: &str) -> Item {
        if let Some(&item) = self.items.get(name) {
            return item;
        }
        let next = Item::new(self.items.len());
        *self
            .items
            .entry(name.nfc().collect::<String>().into())
            .or_insert(next)
    }

    /// Puts the entries of the open rows in their order.
    fn settle_rows(&mut self) {
        let rows = std::mem::take(&mut self.rows);
        let Some(position) = rows.start() else {
            return;
        };
        let reading = match rows.layout() {
            Layout::Sequence => return,
            Layout::Stacked { .. } => {
                "do not show how they interleave; they were read line by line"
            }
            Layout::Timeline(order) => {
                let written = self
                    .entries
                    .split_off(self.entries.len() - rows.step_count());
                self.entries
                    .extend(order.into_iter().map(|index| written[index]));
                "were read as a timeline, from left to right"
            }
        };
        self.warnings
            .add(position, || "the rows from here".to_owned(), reading);
    }

    /// Drops the steps if they only define the transactions of the schedules that follow.
    pub(super) fn drop_definitions(&mut self) {
        let introduces = |(label, _): &(String, _)| label.to_lowercase().contains("transactions");
        if let Some(position) = self.rows.start()
            && self.rows.step_count() == self.entries.len()
            && self.label.as_ref().is_none_or(introduces)
            && matches!(self.rows.layout(), Layout::Stacked { each_once: true })
        {
            *self = Self {
                warnings: std::mem::take(&mut self.warnings),
                ..Self::default()
            };
            let reading = "were taken as definitions of the transactions, not as a schedule";
            self.warnings
                .add(position, || "the rows from here".to_owned(), reading);
        }
    }

    /// `end` is where the schedule stops.
    pub(super) fn finish(mut self, end: Position) -> Result<Schedule, Remark> {
        self.settle_rows();
        if let Some(slip) = self
            .locks
            .into_values()
            .flatten()
            .min_by_key(|slip| slip.position)
        {
            return Err(slip);
        }
        let mut items = vec![Box::default(); self.items.len()];
        for (name, item) in self.items {
            items[item.index()] = name;
        }
        let mut schedule = Schedule {
            label: None,
            operations: Vec::with_capacity(self.entries.len()),
            transactions: Vec::new(),
            items,
            warnings: Vec::new(),
        };
        let mut txns = HashMap::new();
        for entry in self.entries {
            append(&mut schedule, &mut txns, entry)?;
        }
        if schedule.operations.is_empty() {
            let (found, position) = match self.label {
                Some((label, position)) => (format!("none in {}", quote(&label)), position),
                None => ("none".to_owned(), end),
            };
            return Err(
                position.remark(format!("expected operations such as r1(x), found {found}"))
            );
        }
        for (number, position) in self.announced {
            if !txns.contains_key(&number) {
                let reading = "has no operations; check that the columns line up";
                self.warnings.add(position, || number.to_string(), reading);
            }
        }
        if let Some(position) = self.lone_time {
            let reading = "was taken to number a step, though no other step has one";
            self.warnings
                .add(position, || "this number".to_owned(), reading);
        }
        self.warnings.review_items(&schedule);
        schedule.label = self.label.map(|(label, _)| label);
        schedule.warnings = self.warnings.into_remarks();
        Ok(schedule)
    }
}

fn append(
    schedule: &mut Schedule,
    txns: &mut HashMap<Number, Txn>,
    entry: Entry,
) -> Result<(), Remark> {
    let Entry {
        number,
        action: Some(action),
        position,
    } = entry
    else {
        return Ok(());
    };
    let fresh = Txn::new(schedule.transactions.len());
    let txn = *txns.entry(number).or_insert(fresh);
    if txn == fresh {
        schedule
            .transactions
            .push(Transaction { number, end: None });
    } else if let Some(end) = schedule.end(txn) {
        return Err(position.remark(format!(
            "expected no more of {number} after {} at {}, found {}; \
             give a restarted transaction a new number, and another schedule a label such as `S2:`",
            schedule.spell(end),
            schedule.operations[end.index()].position,
            schedule.spell_action(txn, action),
        )));
    } else if action == Action::Begin {
        return Err(position.remark(format!(
            "expected {number} to begin before its other operations"
        )));
    }
    if matches!(action, Action::Commit | Action::Abort) {
        schedule.transactions[txn.index()].end = Some(Op::new(schedule.operations.len()));
    }
    schedule.operations.push(Operation {
        txn,
        action,
        position,
    });
    Ok(())
}
