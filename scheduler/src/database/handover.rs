//! A commit's way into the sink's queue.

use std::ptr;

use super::key::TableKey;
use super::queue::{CommitNumber, CommitQueue};
use super::sink::{AnyRecord, Change, Garbage};
use crate::Error;
use crate::mvcc::{CommitHook, LateWrite};
use crate::raw::AnyValue;
use crate::store::{Row, Rows};

type Tables = Rows<TableKey, AnyValue>;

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
    pub(super) fn encode<'w>(
        &mut self,
        writes: impl Iterator<Item = (&'w TableKey, Option<&'w AnyValue>)>,
    ) -> Result<(), Error> {
        let changes = Vec::from_iter(writes.map(|(key, value)| Change {
            key,
            value,
            replaced_key: None,
            garbage: None,
        }));
        self.record = Some(self.queue.sink().encode(&changes).map_err(Error::Sink)?);
        Ok(())
    }

    /// The commit's number, if it has joined the queue. No latch may be held.
    pub(super) fn finish(self) -> Option<CommitNumber> {
        self.number
    }
}

impl CommitHook<Tables> for Handover<'_> {
    fn lacks_writes(&self) -> bool {
        self.record.is_none()
    }

    fn note_writes(
        &mut self,
        writes: &mut dyn Iterator<Item = LateWrite<'_, Tables>>,
    ) -> Result<(), Error> {
        let garbage = &self.garbage;
        self.record
            .take()
            .into_iter()
            .for_each(|stale| garbage.push(stale));
        let changes = Vec::from_iter(writes.map(|LateWrite { name, old, new }| {
            let [old_key, new_key] = [old, new].map(|row| key_of(row, &name.key));
            let key = new_key.or(old_key).unwrap_or(&name.key);
            Change {
                key,
                value: new.value(),
                replaced_key: old_key.filter(|&old_key| !ptr::eq(old_key, key)),
                garbage: Some(garbage),
            }
        }));
        self.record = Some(self.queue.sink().encode(&changes).map_err(Error::Sink)?);
        Ok(())
    }

    fn note_committed(&mut self) {
        self.number = (self.record.take()).map(|(record, bytes)| self.queue.push(record, bytes));
    }
}

/// The key of `row`, unless it is absent.
fn key_of<'r>(row: &'r Row<TableKey, AnyValue>, of_cell: &'r TableKey) -> Option<&'r TableKey> {
    row.value()
        .map(|_| row.spelling().map_or(of_cell, |own| own))
}
