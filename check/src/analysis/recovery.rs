//! Whether a schedule is recoverable, cascadeless and strict.

use super::conflicts::Conflict;
use crate::schedule::{Op, Schedule};

/// The first offence against each property, as a write and the access that came too soon after it.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Recovery {
    /// A reader commits though its writer has not.
    pub(crate) unrecoverable: Option<Conflict>,
    /// A read sees an uncommitted write.
    pub(crate) dirty_read: Option<Conflict>,
    /// A read or a write follows the write of an unfinished transaction.
    pub(crate) dirty_access: Option<Conflict>,
}

impl Recovery {
    pub(crate) fn of(schedule: &Schedule) -> Self {
        let mut recovery = Self::default();
        // An abort undoes its writes, and so uncovers earlier ones.
        let mut writes: Vec<Vec<Op>> = vec![Vec::new(); schedule.items.len()];
        for op in schedule.ops() {
            let action = schedule.action(op);
            let Some(item) = action.item() else {
                continue;
            };
            let writes = &mut writes[item.index()];
            while writes
                .pop_if(|write| schedule.is_undone(*write, op))
                .is_some()
            {}
            let found = match schedule.has_versions() && !action.is_write() {
                true => schedule.version(op).source,
                false => writes.last().copied(),
            };
            if let Some(write) = found {
                recovery.judge(
                    schedule,
                    Conflict {
                        first: write,
                        second: op,
                    },
                );
            }
            if action.is_write() {
                writes.push(op);
            }
        }
        recovery
    }

    /// Judges an access, given the write whose value it finds.
    fn judge(&mut self, schedule: &Schedule, conflict: Conflict) {
        let (writer, txn) = conflict.txns(schedule);
        let committed_by = |op| schedule.commit(writer).is_some_and(|commit| commit < op);
        if writer == txn || committed_by(conflict.second) {
            return;
        }
        self.dirty_access.get_or_insert(conflict);
        if !schedule.action(conflict.second).is_write() {
            self.dirty_read.get_or_insert(conflict);
            if schedule
                .commit(txn)
                .is_some_and(|commit| !committed_by(commit))
            {
                self.unrecoverable.get_or_insert(conflict);
            }
        }
    }
}
