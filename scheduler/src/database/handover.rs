//! A commit's way into the sink's queue.

use super::queue::{CommitQueue, Encoded};
use super::sink::{Change, Garbage};
use crate::Error;
use crate::mvcc::{CommitHook, CommitNumber, Footprint, Selection, ShownWrite};

pub(super) struct Handover<'q> {
    queue: &'q CommitQueue,
    encoded: Option<Encoded>,
    /// The writes that are not in `encoded`.
    missing: Option<Selection>,
    number: Option<CommitNumber>,
    garbage: Garbage,
}

impl<'q> Handover<'q> {
    pub(super) fn new(queue: &'q CommitQueue) -> Self {
        Self {
            queue,
            encoded: None,
            missing: Some(Selection::All),
            number: None,
            garbage: Garbage::default(),
        }
    }

    /// Encodes as much as can be before any key is latched.
    pub(super) fn encode_ahead(&mut self, footprint: &Footprint) -> Result<(), Error> {
        let has_merges = footprint.has_deferred();
        if (!has_merges || self.queue.sink().can_join())
            && let Some(writes) = (footprint.unmerged_writes()).filter(|writes| !writes.is_empty())
        {
            self.encoded = Some(self.encode(&writes, None)?);
            self.missing = has_merges.then_some(Selection::Merged);
        }
        Ok(())
    }

    fn encode(
        &self,
        writes: &[ShownWrite<'_>],
        garbage: Option<&Garbage>,
    ) -> Result<Encoded, Error> {
        let items = self.queue.items_of(writes);
        let changes = Vec::from_iter(writes.iter().map(|&write| Change { write, garbage }));
        let (record, bytes) = self.queue.sink().encode(&changes).map_err(Error::Sink)?;
        Ok(Encoded {
            record,
            bytes,
            items,
        })
    }

    /// The commit's number, if it has joined the queue. No latch may be held.
    pub(super) fn finish(self) -> Option<CommitNumber> {
        self.number
    }
}

impl CommitHook for Handover<'_> {
    fn missing_writes(&self) -> Option<Selection> {
        self.missing
    }

    fn wants_writes(&self) -> bool {
        true
    }

    fn note_writes(
        &mut self,
        selection: Selection,
        writes: &[ShownWrite<'_>],
    ) -> Result<(), Error> {
        if let Some(stale) = self.encoded.take_if(|_| selection == Selection::All) {
            self.garbage.push(stale);
        }
        let more = self.encode(writes, Some(&self.garbage))?;
        match &mut self.encoded {
            Some(earlier) => {
                self.queue.sink().join(&mut earlier.record, more.record);
                earlier.bytes = earlier.bytes.saturating_add(more.bytes);
                earlier.items.extend(more.items);
            }
            None => self.encoded = Some(more),
        }
        Ok(())
    }

    fn note_committed(&mut self) -> Option<CommitNumber> {
        self.number = self.encoded.take().map(|encoded| self.queue.push(encoded));
        self.number
    }
}
