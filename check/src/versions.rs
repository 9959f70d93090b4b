//! Taking a schedule as a multi-version history, in which `x2` is a version of `x`.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use crate::analysis::is_serializable;
use crate::schedule::{Action, Choice, Item, Op, Reading, Remark, Schedule, Txn, Version};

const FLAG: &str = "--versions yes or --versions no";

/// Chooses between the two readings of names that end in a number.
pub(crate) fn choose(mut schedule: Schedule, choice: Choice) -> Result<Schedule, Remark> {
    if choice == Choice::No || schedule.reading == Reading::Locks {
        return Ok(schedule);
    }
    let mut names = Names::of(&schedule, split_loosely);
    if choice == Choice::Yes {
        return names.history(&schedule);
    }
    if !names.follow_writers(&schedule) {
        // Then `s4.2` is only the name of an item.
        names = Names::of(&schedule, split);
    }
    let second_name = names.first_second_name(&schedule);
    let Some(op) = second_name.or_else(|| names.first_aborted_read(&schedule)) else {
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
    let reads_zero = names.reads_zero(&schedule);
    let differs = || is_serializable(&history) != is_serializable(&schedule);
    if is_plausible(&history, follows_writers, reads_zero) {
        // Only the usual spelling is evidence. `w1(x1) r2(x1) a1` and `w1(x1.1) w1(x1.2)` are as
        // likely to be about items.
        let usual = Names::of(&schedule, split);
        let is_evident = usual.reads_zero(&schedule)
            || (usual.first_second_name(&schedule).is_some() && differs());
        if follows_writers && names.cover_reads(&schedule) && is_evident {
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
/// the one that it has read. Its steps rise: `x1.1`, then `x1.2`.
fn is_plausible(history: &Schedule, follows_writers: bool, reads_zero: bool) -> bool {
    let (mut own, mut read) = (HashMap::new(), HashMap::new());
    let (mut last, mut starts_late) = (
        vec![0; history.items.len()],
        vec![false; history.items.len()],
    );
    let mut is_written = vec![false; history.items.len()];
    let is_usual = |op| {
        let action = history.action(op);
        let Version {
            number,
            step,
            source,
        } = history.version(op);
        let (Some(item), Some(number)) = (action.item(), number) else {
            return true;
        };
        let key = (history.txn(op), item);
        if let Some((written, last_step)) = own.get_mut(&key) {
            let is_in_step = match action.is_write() {
                true => std::mem::replace(last_step, step) <= step,
                false => *last_step == step,
            };
            *written == number && (is_in_step || step.is_none())
        } else if action.is_write() {
            own.insert(key, (number, step));
            is_written[item.index()] = true;
            follows_writers
                || number.checked_sub(1) == Some(std::mem::replace(&mut last[item.index()], number))
        } else {
            starts_late[item.index()] |= source.is_none() && (number > 0 || step.is_some());
            reads_zero || *read.entry(key).or_insert(number) == number
        }
    };
    history.ops().all(is_usual)
        && !(is_written.iter().zip(starts_late)).any(|(&written, late)| written && late)
}

/// What follows the stem in a version's name: the number 1 and the step 2 in `x1.2`.
#[derive(Clone, Copy, Default)]
struct Suffix {
    number: Option<u64>,
    step: Option<u64>,
}

/// Splits off the number that ends `name`. In `x1²` that is 2, and not 12.
fn split_number(name: &str) -> Option<(&str, u64)> {
    let is_ascii = name.ends_with(|c: char| c.is_ascii());
    let stem = name.trim_end_matches(|c: char| c.is_numeric() && c.is_ascii() == is_ascii);
    let number = String::from_iter(name[stem.len()..].nfkc()).parse().ok()?;
    Some((stem, number))
}

/// The usual spellings of a version: `x1`, `x_1` and `x_init`.
fn split(name: &str) -> Option<(&str, Suffix)> {
    split_at_any(name, &['_'])
}

/// Splits before the number that ends `name`, and drops one of the `joints` there.
fn split_at_any<'a>(name: &'a str, joints: &[char]) -> Option<(&'a str, Suffix)> {
    let first = name.strip_suffix("_init").map(|stem| (stem, 0));
    let (stem, number) = first.or_else(|| split_number(name))?;
    let stem = stem.strip_suffix(joints).unwrap_or(stem);
    let suffix = Suffix {
        number: Some(number),
        step: None,
    };
    stem.ends_with(char::is_alphabetic)
        .then_some((stem, suffix))
}

/// Like `split`, but `x.1` is also `x1`, and `x1.2`, `x1_2`, `x1b` and `x1''` are its second step.
fn split_loosely(name: &str) -> Option<(&str, Suffix)> {
    const JOINTS: [char; 2] = ['_', '.'];
    split_at_any(name, &JOINTS).or_else(|| {
        let unprimed = name.trim_end_matches('\'');
        let (version, step) = match name.bytes().last()?.to_ascii_lowercase() {
            b'\'' => (unprimed, (name.len() - unprimed.len()) as u64),
            letter @ b'a'..=b'z' => (&name[..name.len() - 1], u64::from(letter - b'a') + 1),
            _ => split_number(name)?,
        };
        let (stem, suffix) =
            split_at_any(version.strip_suffix(JOINTS).unwrap_or(version), &JOINTS)?;
        Some((
            stem,
            Suffix {
                step: Some(step),
                ..suffix
            },
        ))
    })
}

/// Each item's name as a stem, which is an item of the history, and a suffix, which may be empty.
struct Names {
    stems: Vec<Box<str>>,
    parts: Vec<(Item, Suffix)>,
}

impl Names {
    fn of(schedule: &Schedule, split: fn(&str) -> Option<(&str, Suffix)>) -> Self {
        let (mut stems, mut known) = (Vec::new(), HashMap::new());
        let parts = schedule.items.iter().map(|name| {
            let (stem, suffix) = split(name).unwrap_or((name, Suffix::default()));
            let item = known.entry(stem).or_insert_with(|| {
                stems.push(stem.into());
                Item::new(stems.len() - 1)
            });
            (*item, suffix)
        });
        let parts = parts.collect();
        Self { stems, parts }
    }

    /// Each access, with its stem and suffix.
    fn accesses(&self, schedule: &Schedule) -> impl Iterator<Item = (Op, Item, Suffix)> {
        schedule.ops().filter_map(move |op| {
            let (stem, suffix) = self.parts[schedule.action(op).item()?.index()];
            Some((op, stem, suffix))
        })
    }

    /// Which stems have an access that passes `test`.
    fn stems_with(&self, schedule: &Schedule, test: impl Fn(Op, Option<u64>) -> bool) -> Vec<bool> {
        let mut found = vec![false; self.stems.len()];
        for (op, stem, suffix) in self.accesses(schedule) {
            found[stem.index()] |= test(op, suffix.number);
        }
        found
    }

    fn reads_zero(&self, schedule: &Schedule) -> bool {
        (self.accesses(schedule))
            .any(|(op, _, suffix)| suffix.number == Some(0) && !schedule.action(op).is_write())
    }

    /// A numbered access to a stem that is written and goes by two names.
    fn first_second_name(&self, schedule: &Schedule) -> Option<Op> {
        let mut names = vec![0_u32; self.stems.len()];
        self.parts
            .iter()
            .for_each(|(stem, _)| names[stem.index()] += 1);
        let written = self.stems_with(schedule, |op, _| schedule.action(op).is_write());
        let mut numbered =
            (self.accesses(schedule)).filter(|(_, _, suffix)| suffix.number.is_some());
        numbered.find_map(|(op, stem, _)| {
            (names[stem.index()] > 1 && written[stem.index()]).then_some(op)
        })
    }

    /// A read such as `r2(x1)` in `w1(x1) r2(x1) a1`. If each stem has one name, only such a read
    /// parts the readings: an aborted write of an item is left out, but an aborted version is not.
    fn first_aborted_read(&self, schedule: &Schedule) -> Option<Op> {
        let mut is_aborted = vec![false; self.stems.len()];
        self.accesses(schedule).find_map(|(op, stem, suffix)| {
            let aborts = schedule.abort(schedule.txn(op)).is_some();
            let is_write = schedule.action(op).is_write();
            is_aborted[stem.index()] |= is_write && aborts && follows_writer(schedule, op, suffix);
            (!is_write && !aborts && suffix.number.is_some() && is_aborted[stem.index()])
                .then_some(op)
        })
    }

    /// Whether each numbered write ends in its writer's number, as textbooks have it.
    fn follow_writers(&self, schedule: &Schedule) -> bool {
        (self.accesses(schedule)).all(|(op, _, suffix)| follows_writer(schedule, op, suffix))
    }

    /// Whether every read of a stem that has versions names one.
    fn cover_reads(&self, schedule: &Schedule) -> bool {
        let numbered = self.stems_with(schedule, |_, number| number.is_some());
        self.accesses(schedule).all(|(op, stem, suffix)| {
            suffix.number.is_some() || !numbered[stem.index()] || schedule.action(op).is_write()
        })
    }

    /// The history, or why the schedule cannot be one. A write with no number makes the version with its
    /// writer's, and a read with none sees the last write that no abort has undone.
    fn history(&self, schedule: &Schedule) -> Result<Schedule, Remark> {
        let mut versions = vec![Version::default(); schedule.operations.len()];
        let mut operations = schedule.operations.clone();
        // The last write of each number, and the write that made each step of it.
        let mut made: HashMap<(Item, u64), Op> = HashMap::new();
        let mut steps: HashMap<(Item, u64, Option<u64>), Op> = HashMap::new();
        let has_steps = self.parts.iter().any(|(_, suffix)| suffix.step.is_some());
        let mut latest: Vec<Vec<Op>> = vec![Vec::new(); self.stems.len()];
        // What reads call an item's first version.
        let mut firsts = HashMap::new();
        for (op, stem, Suffix { number, step }) in self.accesses(schedule) {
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
                steps.extend(has_steps.then_some(((stem, own, step), op)));
                latest.push(op);
                operation.action = Action::Write(stem);
            } else {
                while latest
                    .pop_if(|write| schedule.is_undone(*write, op))
                    .is_some()
                {}
                let named = |number| {
                    let whole = || made.get(&(stem, number)).filter(|_| step.is_none());
                    steps.get(&(stem, number, step)).or_else(whole)
                };
                source = number.map_or(latest.last(), named).copied();
                if let (None, Some(number)) = (source, number)
                    && (*firsts.entry(stem).or_insert(number) != number
                        || made.contains_key(&(stem, number)))
                {
                    return expected(
                        "a read of the first version, or of one that has been written",
                    );
                }
                operation.action = Action::Read(stem);
            }
            versions[op.index()] = Version {
                number,
                step,
                source,
            };
        }
        Ok(Schedule {
            label: schedule.label.clone(),
            operations,
            transactions: schedule.transactions.clone(),
            items: self.stems.clone(),
            warnings: schedule.warnings.clone(),
            seams: schedule.seams.clone(),
            reading: Reading::Versions(versions),
        })
    }
}

/// Whether `op` is a read, has no number, or has that of its transaction.
fn follows_writer(schedule: &Schedule, op: Op, suffix: Suffix) -> bool {
    !schedule.action(op).is_write()
        || suffix
            .number
            .is_none_or(|n| n == schedule.number(schedule.txn(op)).0)
}
