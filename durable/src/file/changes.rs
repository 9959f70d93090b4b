//! Writes that are in the journal and not yet in their tables, in the order of their keys.

use std::collections::BTreeMap;

use redb::{ReadTransaction, ReadableTable};

use super::layout::{JOURNAL, open_if_present};
use super::record::{self, Write};
use crate::Error;

/// The last write of each key. `None` is a deletion.
pub(super) type TableChanges = BTreeMap<Box<[u8]>, Option<Box<[u8]>>>;

#[derive(Default)]
pub(super) struct Changes(pub(super) BTreeMap<Box<str>, TableChanges>);

impl Changes {
    /// What the journal holds for the tables that are `wanted`.
    pub(super) fn read(
        txn: &ReadTransaction,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Self, Error> {
        let mut changes = Self::default();
        let Some(journal) = open_if_present(txn, JOURNAL)? else {
            return Ok(changes);
        };
        for batch in journal.iter().map_err(Error::from_redb)? {
            let (_, batch) = batch.map_err(Error::from_redb)?;
            for write in record::parse(batch.value()) {
                let write = write?;
                if wanted(write.table) {
                    changes.add(write);
                }
            }
        }
        Ok(changes)
    }

    pub(super) fn add(&mut self, write: Write<'_>) {
        let table = match self.0.get_mut(write.table) {
            Some(table) => table,
            None => self.0.entry(write.table.into()).or_default(),
        };
        table.insert(write.key.into(), write.value.map(Box::from));
    }
}
