//! Taking a schedule as a multi-version history, in which `x2` is a version of `x`.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::analysis::is_serializable;
use super::schedule::{Action, Choice, Item, Op, Reading, Remark, Schedule, Txn, Version};

const FLAG: &str = "--versions yes or --versions no";

/// Chooses between the two readings of names that end in a number.
pub(super) fn choose(mut schedule: Schedule, choice: Choice) -> Result<Schedule, Remark> {
    if choice == Choice::No || schedule.reading == Reading::Locks {
        return Ok(schedule);
    }
    let names = Names::of(&schedule);
    if choice == Choice::Yes {
        return names.history(&schedule);
    }
    let Some(op) = names.first_second_name(&schedule) else {
        return Ok(schedule);
    };
    let name = schedule.spell(op).to_string();
    let remark = |message| schedule.operations[op.index()].position.remark(message);
    let as_items = remark(format!(
        "`{name}` may name a version; each name was taken as a different item (choose with {FLAG})"
    ));
    let follows_writers = names.follow_writers(&schedule);
    let history = match names.history(&schedule) {
        Ok(history) => history,
        Err(_) => {
            schedule
                .warnings
                .extend(follows_writers.then_some(as_items));
            return Ok(schedule);
        }
    };
    let reads_zero = (names.accesses(&schedule))
        .any(|(op, _, number)| number == Some(0) && !schedule.action(op).is_write());
    let differs = || is_serializable(&history) != is_serializable(&schedule);
    if is_plausible(&history, follows_writers, reads_zero) {
        if follows_writers && names.cover_reads(&schedule) && (reads_zero || differs()) {
            let mut history = history;
            history.warnings.push(remark(format!(
                "`{name}` was taken to name a version; --versions no takes each name as a different item"
            )));
            return Ok(history);
        } else if differs() {
            return Err(remark(format!(
                "expected {FLAG}: the verdict depends on whether `{name}` names a version or another item"
            )));
        }
    }
    schedule.warnings.push(as_items);
    Ok(schedule)
}

/// Whether a book might print this history. Its items start at version 0, and go on by their writers' numbers
/// or by counting. A transaction keeps to the version that it has written, and without a version 0 in sight, to
/// the one that it has read.
fn is_plausible(history: &Schedule, follows_writers: bool, reads_zero: bool) -> bool {
    let (mut own, mut read) = (HashMap::new(), HashMap::new());
    let (mut last, mut starts_late) = (
        vec![0; history.items.len()],
        vec![false; history.items.len()],
    );
    let mut is_written = vec![false; history.items.len()];
    let is_usual = |op| {
        let (action, Version { number, source }) = (history.action(op), history.version(op));
        let (Some(item), Some(number)) = (action.item(), number) else {
            return true;
        };
        let key = (history.txn(op), item);
        if let Some(&written) = own.get(&key) {
            written == number
        } else if action.is_write() {
            own.insert(key, number);
            is_written[item.index()] = true;
            follows_writers
                || number.checked_sub(1) == Some(std::mem::replace(&mut last[item.index()], number))
        } else {
            starts_late[item.index()] |= source.is_none() && number > 0;
            reads_zero || *read.entry(key).or_insert(number) == number
        }
    };
    history.ops().all(is_usual)
        && !(is_written.iter().zip(starts_late)).any(|(&written, late)| written && late)
}

/// Each item's name as a stem, which is an item of the history, and perhaps a version's number.
struct Names {
    stems: Vec<Box<str>>,
    parts: Vec<(Item, Option<u64>)>,
}

impl Names {
    fn of(schedule: &Schedule) -> Self {
        let (mut stems, mut known) = (Vec::new(), HashMap::new());
        let parts = schedule.items.iter().map(|name| {
            let stem = name.trim_end_matches(char::is_numeric);
            let number = String::from_iter(name[stem.len()..].nfkc()).parse().ok();
            let (stem, number) = name
                .strip_suffix("_init")
                .map_or((stem, number), |stem| (stem, Some(0)));
            let stem = stem.strip_suffix('_').unwrap_or(stem);
            let number = number.filter(|_| stem.ends_with(char::is_alphabetic));
            let stem = number.map_or(&**name, |_| stem);
            let item = known.entry(stem).or_insert_with(|| {
                stems.push(stem.into());
                Item::new(stems.len() - 1)
            });
            (*item, number)
        });
        let parts = parts.collect();
        Self { stems, parts }
    }

    /// Each access, with its stem and number.
    fn accesses(&self, schedule: &Schedule) -> impl Iterator<Item = (Op, Item, Option<u64>)> {
        schedule.ops().filter_map(move |op| {
            let (stem, number) = self.parts[schedule.action(op).item()?.index()];
            Some((op, stem, number))
        })
    }

    /// Which stems have an access that passes `test`.
    fn stems_with(&self, schedule: &Schedule, test: impl Fn(Op, Option<u64>) -> bool) -> Vec<bool> {
        let mut found = vec![false; self.stems.len()];
        for (op, stem, number) in self.accesses(schedule) {
            found[stem.index()] |= test(op, number);
        }
        found
    }

    /// A numbered access to a stem that is written and goes by two names. With none, the readings agree.
    fn first_second_name(&self, schedule: &Schedule) -> Option<Op> {
        let mut names = vec![0_u32; self.stems.len()];
        self.parts
            .iter()
            .for_each(|(stem, _)| names[stem.index()] += 1);
        let written = self.stems_with(schedule, |op, _| schedule.action(op).is_write());
        let mut numbered = self.accesses(schedule).filter(|access| access.2.is_some());
        numbered.find_map(|(op, stem, _)| {
            (names[stem.index()] > 1 && written[stem.index()]).then_some(op)
        })
    }

    /// Whether each numbered write ends in its writer's number, as textbooks have it.
    fn follow_writers(&self, schedule: &Schedule) -> bool {
        self.accesses(schedule).all(|(op, _, number)| {
            !schedule.action(op).is_write()
                || number.is_none_or(|n| n == schedule.number(schedule.txn(op)).0)
        })
    }

    /// Whether every read of a stem that has versions names one.
    fn cover_reads(&self, schedule: &Schedule) -> bool {
        let numbered = self.stems_with(schedule, |_, number| number.is_some());
        self.accesses(schedule).all(|(op, stem, number)| {
            number.is_some() || !numbered[stem.index()] || schedule.action(op).is_write()
        })
    }

    /// The history, or why the schedule cannot be one. A write with no number makes the version with its
    /// writer's, and a read with none sees the last write that no abort has undone.
    fn history(&self, schedule: &Schedule) -> Result<Schedule, Remark> {
        let mut versions = vec![Version::default(); schedule.operations.len()];
        let mut operations = schedule.operations.clone();
        let mut made: HashMap<(Item, u64), Op> = HashMap::new();
        let mut latest: Vec<Vec<Op>> = vec![Vec::new(); self.stems.len()];
        // What reads call an item's first version.
        let mut firsts = HashMap::new();
        for (op, stem, number) in self.accesses(schedule) {
            let (txn, operation) = (schedule.txn(op), &mut operations[op.index()]);
            let expected = |what: &str| {
                let message = format!("expected {what}, found `{}`", schedule.spell(op));
                Err(schedule.operations[op.index()].position.remark(message))
            };
            let is_other = |write: Op, txn: Txn| schedule.txn(write) != txn;
            let latest = &mut latest[stem.index()];
            let mut source = None;
            if operation.action.is_write() {
                let own = number.unwrap_or(schedule.number(txn).0);
                if made
                    .insert((stem, own), op)
                    .is_some_and(|earlier| is_other(earlier, txn))
                    || firsts.get(&stem) == Some(&own)
                    || (own == 0 && latest.last().is_some_and(|&write| is_other(write, txn)))
                {
                    return expected("a write of a new version, which nobody has read or written");
                }
                latest.push(op);
                operation.action = Action::Write(stem);
            } else {
                while latest
                    .pop_if(|write| schedule.is_undone(*write, op))
                    .is_some()
                {}
                source = number
                    .map_or(latest.last(), |number| made.get(&(stem, number)))
                    .copied();
                if let (None, Some(number)) = (source, number)
                    && *firsts.entry(stem).or_insert(number) != number
                {
                    return expected(
                        "a read of the first version, or of one that has been written",
                    );
                }
                operation.action = Action::Read(stem);
            }
            versions[op.index()] = Version { number, source };
        }
        Ok(Schedule {
            label: schedule.label.clone(),
            operations,
            transactions: schedule.transactions.clone(),
            items: self.stems.clone(),
            warnings: schedule.warnings.clone(),
            reading: Reading::Versions(versions),
        })
    }
}
