//! What a transaction's writes replaced, for each point that it can still roll back to.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::mem;

use foldhash::fast::FixedState;

/// A cell's place in a transaction's [`Accesses`](super::Accesses).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position(pub(super) usize);

/// A point that writes can be rolled back to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mark(u64);

impl Mark {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// What a transaction does with its marks.
#[derive(Clone, Copy)]
pub(crate) enum MarkChange {
    /// Adds a mark that is later than all others.
    Add(Mark),
    /// Takes back the writes since the mark, and gives up later marks. The reads stay, because the
    /// decision to roll back may rest on them.
    RollBackTo(Mark),
    /// Gives up the mark, and the values that only a rollback to it would need.
    Forget(Mark),
    /// Like `Forget`, for the mark and every later one.
    ForgetFrom(Mark),
}

/// For each cell that was written between a mark and the next one, what was staged there at the
/// mark.
type Replaced<T> = HashMap<Position, T, FixedState>;

/// A transaction's marks, each with what a rollback to it must restore.
pub(super) struct UndoLog<T> {
    marks: BTreeMap<Mark, Replaced<T>>,
    /// Values that are no longer needed. The caller drops them afterwards, so that a `Drop` that
    /// panics cannot leave the log half changed.
    pub(super) garbage: Vec<T>,
}

impl<T> Default for UndoLog<T> {
    fn default() -> Self {
        Self {
            marks: BTreeMap::new(),
            garbage: Vec::new(),
        }
    }
}

impl<T> UndoLog<T> {
    pub(super) fn add(&mut self, mark: Mark) {
        self.marks.insert(mark, Replaced::default());
    }

    /// Notes that a write has replaced `old`. Only the first write to a cell since the last mark
    /// needs its old value kept.
    pub(super) fn note(&mut self, position: Position, old: T) {
        let last = self.marks.values_mut().next_back();
        match last.map(|replaced| replaced.entry(position)) {
            Some(Entry::Vacant(first_write)) => _ = first_write.insert(old),
            _ => self.garbage.push(old),
        }
    }

    /// Undoes the writes since `mark`, and forgets later marks. `restore` puts an old value back in
    /// its cell, and returns the value that was there.
    pub(super) fn roll_back(&mut self, mark: Mark, mut restore: impl FnMut(Position, T) -> T) {
        let undone = self.marks.split_off(&mark);
        self.marks.insert(mark, Replaced::default());
        let newest_first = undone.into_values().rev().flatten();
        (self.garbage).extend(newest_first.map(|(position, old)| restore(position, old)));
    }

    /// Forgets one mark. Its values pass to the mark before it, except for cells for which that one
    /// has an older value already.
    pub(super) fn forget(&mut self, mark: Mark) {
        let Some(mut later) = self.marks.remove(&mark) else {
            return;
        };
        let Some((_, earlier)) = self.marks.range_mut(..mark).next_back() else {
            return self.garbage.extend(later.into_values());
        };
        // Move the smaller map into the larger, so that each value moves only a logarithmic number
        // of times.
        if later.len() > earlier.len() {
            mem::swap(earlier, &mut later);
            let displaced = (later.into_iter()).filter_map(|(at, old)| earlier.insert(at, old));
            return self.garbage.extend(displaced);
        }
        for (position, old) in later {
            match earlier.entry(position) {
                Entry::Vacant(unwritten) => _ = unwritten.insert(old),
                Entry::Occupied(_) => self.garbage.push(old),
            }
        }
    }

    /// Forgets `mark` and every later one. `None` forgets all the marks.
    pub(super) fn forget_from(&mut self, mark: Option<Mark>) {
        while let Some((&last, _)) = self.marks.last_key_value()
            && Some(last) >= mark
        {
            self.forget(last);
        }
    }
}
