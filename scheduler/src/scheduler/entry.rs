//! The accesses to one key that a later access must follow.

use std::sync::Arc;

use crate::precedence::{Phase, Record, RecordHandle};
use crate::versions::Readers;

/// Everything before the last committed write is implied by that writer, and forgotten (rule 3).
/// An uncommitted write implies nothing, because it may abort.
#[derive(Default)]
pub(super) struct Entry {
    /// The last committed writer.
    pub(super) committed: Option<Arc<Record>>,
    /// Readers since that write.
    pub(super) readers: Readers,
    /// The writer after those readers.
    pub(super) writer: Option<Arc<Record>>,
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    Read,
    Write,
}

impl Entry {
    pub(super) fn only(txn: Arc<Record>, mode: Mode) -> Self {
        let mut entry = Self::default();
        match mode {
            Mode::Read => drop(entry.readers.insert_ref(txn)),
            Mode::Write => entry.writer = Some(txn),
        }
        entry
    }

    /// The transaction whose uncommitted write is in the key.
    ///
    /// A commit or abort is one change to the writer's record. The entry catches up here.
    #[inline]
    pub(super) fn holder(&mut self) -> Option<&Arc<Record>> {
        match self.writer.as_ref()?.phase() {
            phase if phase.holds_writes() => {}
            Phase::Retained | Phase::Left => {
                self.committed = self.writer.take();
                self.readers.clear();
            }
            _ => self.writer = None,
        }
        self.writer.as_ref()
    }

    #[inline]
    pub(super) fn has_writer(&self) -> bool {
        self.writer.is_some() || self.committed.is_some()
    }

    /// Removes a transaction that has left the graph.
    #[inline]
    pub(super) fn forget(&mut self, txn: &mut RecordHandle) {
        // A committed writer leaves after the earlier readers and writer, which remove themselves.
        if !txn.remove_from(&mut self.writer) {
            self.readers.remove(txn);
            txn.remove_from(&mut self.committed);
        }
    }

    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        !self.has_writer() && self.readers.is_empty()
    }
}
