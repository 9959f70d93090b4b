//! Whether some serial order gives every read the write that it had.
//!
//! That is NP-complete. But whether a transaction may come next depends only on which are placed
//! already, so the search visits each set of them at most once.

use super::conflicts::Access;
use crate::schedule::{Schedule, Txn};

/// The most transactions that it searches among.
pub(crate) const MOST_FOR_VIEW: usize = 16;

/// A set of the transactions that do not abort, a bit for each in the order of their numbers.
type Set = u32;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum View {
    Yes(Vec<Txn>),
    No,
    NotDecided,
}

/// Whether the last write of each item has to stay the last. Versions have no final state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FinalWrites {
    Kept,
    Free,
}

#[derive(Clone, Default)]
struct Rules {
    /// Those that must come before it.
    after: Set,
    /// For each writer, those that read from it an item which this one would overwrite in between.
    not_between: [Set; MOST_FOR_VIEW],
}

/// In `accesses`, each read comes after the write that it sees, and before the item's next.
pub(super) fn search(
    schedule: &Schedule,
    accesses: &[Access],
    last: FinalWrites,
    effort: &mut usize,
) -> View {
    let mut txns: Vec<_> = schedule.survivors().take(MOST_FOR_VIEW + 1).collect();
    if txns.len() > MOST_FOR_VIEW {
        return View::NotDecided;
    }
    txns.sort_by_key(|&txn| schedule.number(txn));
    let Some(rules) = rules(schedule, &txns, accesses, last) else {
        return View::No;
    };
    let mut search = Search {
        is_dead_end: vec![false; 1 << txns.len()],
        rules,
        order: Vec::new(),
        effort,
    };
    match search.extend(0) {
        Some(true) => View::Yes(search.order.iter().map(|&index| txns[index]).collect()),
        Some(false) => View::No,
        None => View::NotDecided,
    }
}

/// `None` if a read sees what it could in no serial order.
fn rules(
    schedule: &Schedule,
    txns: &[Txn],
    accesses: &[Access],
    last: FinalWrites,
) -> Option<Vec<Rules>> {
    let index = |access: &Access| {
        txns.iter()
            .position(|&txn| txn == access.txn)
            .expect("it does not abort")
    };
    let mut rules = vec![Rules::default(); txns.len()];
    for of_item in accesses.chunk_by(|a, b| a.item == b.item) {
        let mut last_write = [None; MOST_FOR_VIEW];
        for write in of_item.iter().filter(|access| access.writes) {
            last_write[index(write)] = Some(write.op);
        }
        let writers = || (0..txns.len()).filter(|&txn| last_write[txn].is_some());
        let (mut source, mut have_written) = (None, 0);
        for access in of_item {
            let own = index(access);
            match source {
                _ if access.writes => {
                    (source, have_written) = (Some((own, access.op)), have_written | 1 << own)
                }
                Some((writer, _)) if writer == own => {}
                // Run serially, it would see its own write, or else a writer's last.
                _ if have_written & 1 << own != 0 => return None,
                Some((writer, op)) if last_write[writer] != Some(op) => return None,
                Some((writer, _)) => {
                    rules[own].after |= 1 << writer;
                    for other in writers().filter(|&other| other != own) {
                        rules[other].not_between[writer] |= 1 << own;
                    }
                }
                None => (writers().filter(|&other| other != own))
                    .for_each(|other| rules[other].after |= 1 << own),
            }
        }
        // Whoever writes version 0 sets the item up.
        if let Some(first) = (of_item.iter())
            .find(|access| access.writes && schedule.version(access.op).number == Some(0))
            .map(index)
        {
            (writers().filter(|&other| other != first))
                .for_each(|other| rules[other].after |= 1 << first);
        }
        if let (FinalWrites::Kept, Some((writer, _))) = (last, source) {
            rules[writer].after |= have_written & !(1 << writer);
        }
    }
    Some(rules)
}

struct Search<'e> {
    rules: Vec<Rules>,
    is_dead_end: Vec<bool>,
    order: Vec<usize>,
    effort: &'e mut usize,
}

impl Search<'_> {
    /// Whether the rest can follow those that are `placed`, or `None` if the effort runs out.
    fn extend(&mut self, placed: Set) -> Option<bool> {
        let count = self.rules.len();
        if self.order.len() == count || self.is_dead_end[placed as usize] {
            return Some(self.order.len() == count);
        }
        *self.effort = self.effort.checked_sub(count)?;
        for next in (0..count).filter(|next| placed & 1 << next == 0) {
            let Rules { after, not_between } = &self.rules[next];
            let waiting =
                (self.order.iter()).fold(*after, |waiting, &writer| waiting | not_between[writer]);
            if waiting & !placed == 0 {
                self.order.push(next);
                if self.extend(placed | 1 << next)? {
                    return Some(true);
                }
                self.order.pop();
            }
        }
        self.is_dead_end[placed as usize] = true;
        Some(false)
    }
}
