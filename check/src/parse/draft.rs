//! The schedule being read: its steps so far, and the rules that a whole schedule must keep.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::entry::{Entry, Work};
use super::line::{Line, quote};
use super::mentions::Mentions;
use super::order;
use super::rows::{Layout, Rows};
use super::scanned::{Doubt, Scan, Step};
use super::seams::Seams;
use super::skipped::locks_are_accesses;
use super::table::Row;
use super::warnings::Warnings;
use super::words::{Verb, is_schedule_name};
use crate::schedule::{
    Action, Choice, Item, Number, Op, Operation, Position, Reading, Remark, Schedule, Transaction,
    Txn,
};

pub(super) const LOST_COLUMNS: &str = "if the columns were lost in copying, remove the heading and number each operation, as in r1(A) w2(A)";

#[derive(Default)]
pub(super) struct Draft {
    pub(super) label: Option<(String, Position)>,
    pub(super) warnings: Warnings,
    /// The transactions that a table's header announces.
    pub(super) announced: Vec<(Number, Position)>,
    pub(super) seams: Seams,
    /// The last number of the latest line that counts the steps of a timeline.
    pub(super) ruler_end: Option<f64>,
    entries: Vec<Entry>,
    items: HashMap<Box<str>, Item>,
    /// The rows that hold the last entries.
    rows: Rows,
    /// Whether a row of the table lacks a delimiter, and whether one shows that its later columns are in use.
    has_short_row: bool,
    uses_later_columns: bool,
    mentions: Mentions,
    /// Lock steps get their warnings only if they turn out to be left out.
    lock_warnings: Warnings,
    last_time: Option<u64>,
    /// A step number with no other may be a commit that has lost its letter.
    lone_time: Option<Position>,
}

impl Draft {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether the last line was one transaction's row.
    pub(super) fn ends_in_row(&self) -> bool {
        self.rows.start().is_some()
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
        self.seams.push_line(line, scan);
        self.push_steps(line, &scan.steps);
        let end = scan.steps.last().map_or(0, |last| last.span.end);
        if scan.next_label.is_none() && order::is_stated(&line.text[end..]) {
            (self.warnings).add(
                line.position(end),
                || "the rest of this line".to_owned(),
                order::LEFT_OUT,
            );
        }
        order::refuse_in_steps(line, &scan.steps, |name| self.items.contains_key(name))
    }

    pub(super) fn push_row(&mut self, line: &Line, row: &Row<'_>) {
        let is_later = |step: &&Step<'_>| {
            self.announced
                .first()
                .is_some_and(|first| first.0 != step.number)
        };
        let telling = row
            .steps
            .iter()
            .enumerate()
            .filter(|(index, step)| *index == 0 || step.verb.takes_item());
        self.uses_later_columns |= telling.map(|(_, step)| step).any(|step| is_later(&step));
        self.has_short_row |= !row.is_whole;
        self.push_steps(line, &row.steps);
    }

    fn push_steps(&mut self, line: &Line, steps: &[Step<'_>]) {
        for step in steps {
            let position = line.position(step.span.start);
            let written = || quote(line.text[step.span.clone()].trim_end());
            let work = match step.verb {
                Verb::Read => Work::Action(Action::Read(self.item(step.item))),
                Verb::Write => Work::Action(Action::Write(self.item(step.item))),
                Verb::Commit => Work::Action(Action::Commit),
                Verb::Abort => Work::Action(Action::Abort),
                Verb::Begin => Work::Action(Action::Begin),
                Verb::End => Work::End,
                Verb::Lock(mode) => Work::Lock(self.item(step.item), mode),
                Verb::Unlock => Work::Unlock(self.item(step.item)),
                Verb::Compute => Work::Compute,
            };
            let skipped = match work {
                Work::Action(_) => None,
                Work::End => Some("was taken as the end of the work, not as a commit"),
                Work::Compute => Some("was taken as local work, not as a read or a write"),
                Work::Lock(..) | Work::Unlock(_) => {
                    let reading = "was taken as a lock step, which affects no verdict";
                    self.lock_warnings.add(position, written, reading);
                    None
                }
            };
            let doubt = match step.doubt {
                Some(Doubt::SecondArgument) => {
                    Some("was taken as one item and its value, not as two items")
                }
                Some(Doubt::RunTogether) => {
                    Some("runs into what follows; its item was taken to be one letter")
                }
                Some(Doubt::StrayBracket) => Some("is followed by a bracket that closes nothing"),
                Some(Doubt::OneLetterLock) | None => None,
            };
            if let Some(reading) = skipped.or(doubt) {
                self.warnings.add(position, written, reading);
            }
            self.mentions.push(step, position);
            self.entries.push(Entry {
                number: step.number,
                work,
                is_one_letter: step.doubt == Some(Doubt::OneLetterLock),
                position,
            });
        }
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

    /// Whether a header or a label shows that all the lines are one schedule.
    fn is_one_schedule(&self) -> bool {
        let is_named = |(label, at): &(String, Position)| {
            is_schedule_name(label)
                || (self.entries.first()).is_some_and(|first| first.position.line == at.line)
        };
        !self.announced.is_empty() || self.label.as_ref().is_some_and(is_named)
    }

    /// `end` is where the schedule stops.
    pub(super) fn finish(mut self, end: Position, locks: Choice) -> Result<Schedule, Remark> {
        let seams = match self.is_one_schedule() {
            true => Vec::new(),
            false => self.seams.review(&self.entries, &mut self.warnings)?,
        };
        self.settle_rows();
        let has_locks = locks_are_accesses(&self.entries, locks)?;
        if !has_locks {
            self.warnings.append(self.lock_warnings);
        } else if locks == Choice::Auto {
            let reading = "has only lock steps: a shared lock was taken as a read, and any other as a write; --locks no leaves them out";
            self.warnings.add(
                self.entries[0].position,
                || "this schedule".to_owned(),
                reading,
            );
        }
        let mut items = vec![Box::default(); self.items.len()];
        for (name, item) in self.items {
            items[item.index()] = name;
        }
        let mut schedule = Schedule {
            reading: if has_locks {
                Reading::Locks
            } else {
                Reading::Plain
            },
            label: None,
            operations: Vec::with_capacity(self.entries.len()),
            transactions: Vec::new(),
            items,
            warnings: Vec::new(),
            seams,
        };
        let mut txns = HashMap::new();
        for entry in self.entries {
            if let Some(action) = entry.work.action(has_locks) {
                append(&mut schedule, &mut txns, entry, action)?;
            }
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
        if let Some((number, position)) = self
            .announced
            .get(1)
            .filter(|_| self.has_short_row && !self.uses_later_columns)
        {
            return Err(position.remark(format!(
                "expected operations under {number}, found them all in one column; {LOST_COLUMNS}"
            )));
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
        self.mentions.review(&schedule)?;
        self.warnings.review_items(&schedule);
        schedule.label = self.label.map(|(label, _)| label);
        schedule.warnings = self.warnings.into_remarks();
        Ok(schedule)
    }
}

fn append(
    schedule: &mut Schedule,
    txns: &mut HashMap<Number, Txn>,
    Entry {
        number, position, ..
    }: Entry,
    action: Action,
) -> Result<(), Remark> {
    let fresh = Txn::new(schedule.transactions.len());
    let txn = *txns.entry(number).or_insert(fresh);
    if txn == fresh {
        schedule
            .transactions
            .push(Transaction { number, end: None });
    } else if let Some(end) = schedule.end(txn) {
        let began = schedule.ops().find(|&op| schedule.txn(op) == txn);
        let hint = match began == Some(end) {
            true => "if a label was read as that operation, write one such as `S1:` in its place",
            false => {
                "give a restarted transaction a new number, and another schedule a label such as `S2:`"
            }
        };
        return Err(position.remark(format!(
            "expected no more of {number} after {} at {}, found {}; {hint}",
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
