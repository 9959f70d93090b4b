//! A commit's way into the sink's queue.

use super::queue::{CommitNumber, CommitQueue};
use super::sink::{AnyRecord, Change, Garbage};
use crate::Error;
use crate::mvcc::{CommitHook, ShownWrite};

pub(super) struct Handover<'q> {
    queue: &'q CommitQueue,
    /// With its size in bytes.
    record: Option<(AnyRecord, usize)>,
    number: Option<CommitNumber>,
    garbage: Garbage,
}

impl<'q> Handover<'q> {
    pub(super) fn new(queue: &'q CommitQueue) -> Self {
        Self {
            queue,
            record: None,
            number: None,
            garbage: Garbage::default(),
        }
    }

    /// Makes the record before any key is latched.
    pub(super) fn encode(&mut self, writes: &[ShownWrite<'_>]) -> Result<(), Error> {
        self.record = Some(self.make_record(writes, None)?);
        Ok(())
    }

    fn make_record(
        &self,
        writes: &[ShownWrite<'_>],
        garbage: Option<&Garbage>,
    ) -> Result<(AnyRecord, usize), Error> {
        let changes = Vec::from_iter(writes.iter().map(|&write| Change { write, garbage }));
        self.queue.sink().encode(&changes).map_err(Error::Sink)
    }

    /// The commit's number, if it has joined the queue. No latch may be held.
    pub(super) fn finish(self) -> Option<CommitNumber> {
        self.number
    }
}

impl CommitHook for Handover<'_> {
    fn lacks_writes(&self) -> bool {
        self.record.is_none()
    }

    fn wants_writes(&self) -> bool {
        true
    }

    fn note_writes(&mut self, writes: &[ShownWrite<'_>]) -> Result<(), Error> {
        if let Some(stale) = self.record.take() {
            self.garbage.push(stale);
        }
        self.record = Some(self.make_record(writes, Some(&self.garbage))?);
        Ok(())
    }

    fn note_committed(&mut self) {
        self.number = (self.record.take()).map(|(record, bytes)| self.queue.push(record, bytes));
    }
}
