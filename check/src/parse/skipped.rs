//! Steps that are no read or write. No verdict may rest on leaving one out.

use std::collections::{HashMap, HashSet};

use super::entry::{Entry, Work};
use super::words::Mode;
use crate::schedule::{Action, Choice, Remark};

const HINT: &str =
    "--locks yes takes each lock as a read or a write, and --locks no leaves them out";

/// Whether locks stand for reads and writes, as they do where there are no others.
pub(super) fn locks_are_accesses(entries: &[Entry], choice: Choice) -> Result<bool, Remark> {
    let is_lock = |entry: &Entry| matches!(entry.work, Work::Lock(..));
    let are_accesses = match choice {
        Choice::Auto => !entries.iter().any(|entry| entry.work.access().is_some()),
        _ => choice == Choice::Yes,
    } && entries.iter().any(is_lock);
    if choice == Choice::Auto {
        refuse_slips(entries, are_accesses)?;
    }
    if let Some(entry) = entries
        .iter()
        .find(|entry| are_accesses && matches!(entry.work, Work::Lock(_, Mode::InArgument)))
    {
        return Err(entry
            .position
            .remark("expected a lock's mode in its name, as in sl1(x) or xl1(x)"));
    }
    let counts = |entry: &&Entry| {
        entry.work.access().is_some()
            || (are_accesses && is_lock(entry))
            || matches!(entry.work, Work::Action(Action::Abort))
    };
    // A lock that is never released may be a request that still waits, and so has done nothing.
    let shows_work = |entry: &&Entry| match entry.work {
        Work::Unlock(_) => choice == Choice::Auto,
        work => matches!(work, Work::Compute),
    };
    let mut idle: HashSet<_> = entries
        .iter()
        .filter(shows_work)
        .map(|entry| entry.number)
        .collect();
    entries
        .iter()
        .filter(counts)
        .for_each(|entry| _ = idle.remove(&entry.number));
    let Some(entry) = entries
        .iter()
        .filter(shows_work)
        .find(|entry| idle.contains(&entry.number))
    else {
        return Ok(are_accesses);
    };
    Err(entry.position.remark(format!(
        "expected a read or a write by {}, found only {}",
        entry.number,
        match entry.work {
            Work::Compute => "local work; write its accesses as in r1(x) or w1(x)".to_owned(),
            _ => format!("lock steps; {HINT}"),
        }
    )))
}

/// A step such as `x1(y)` or `u1(y)` passes for a lock step only if the others bear that out.
fn refuse_slips(entries: &[Entry], has_only_locks: bool) -> Result<(), Remark> {
    let mut unconfirmed = HashMap::new();
    let mut slips = Vec::new();
    for entry in entries
        .iter()
        .skip_while(|entry| matches!(entry.work, Work::Action(_)))
    {
        match entry.work {
            // Where there is no read or write to mistype, only `l` is in doubt: it is also a word for "read".
            Work::Lock(item, mode) => {
                let is_in_doubt =
                    entry.is_one_letter && (!has_only_locks || mode == Mode::Unstated);
                unconfirmed.insert((entry.number, item), is_in_doubt.then_some(entry.position));
            }
            Work::Unlock(item) => match unconfirmed.get_mut(&(entry.number, item)) {
                Some(lock) => *lock = None,
                None => {
                    slips.extend((entry.is_one_letter || has_only_locks).then_some(entry.position))
                }
            },
            work => {
                if let Some(lock) = work
                    .access()
                    .and_then(|item| unconfirmed.get_mut(&(entry.number, item)))
                {
                    *lock = None;
                }
            }
        }
    }
    let first = unconfirmed.into_values().flatten().chain(slips).min();
    first.map_or(Ok(()), |position| Err(position.remark(format!(
        "expected a read, a write, or a lock step on an item that its transaction uses or unlocks; {HINT}"
    ))))
}
