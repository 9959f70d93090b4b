//! An open redb database, and the transactions that change it.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use redb::{CompactionMode, ReadTransaction, ReadableDatabase, WriteTransaction};

use super::journal::{self, BatchNumber, Journal};
use super::layout::{
    RowsName, VERSIONS, builder, change_table, check_format, fill_table, set_format,
};
use super::record::Record;
use crate::Error;
use crate::error::FORMAT;
use crate::storage::{Access, Locked, Storage};
use crate::tuning::FOLD_STEP;

/// The bytes of a whole table's keys and values.
pub(crate) type TableBytes = BTreeMap<Vec<u8>, Vec<u8>>;

/// A change to a table that is not open, which happens whole or not at all.
pub(crate) enum TableChange<'a> {
    /// The new name must be free.
    Rename(&'a str),
    Drop,
    Replace {
        rows: TableBytes,
        version: u64,
    },
}

pub(super) struct Writer {
    redb: redb::Database,
    journal: Journal,
    /// The batches before this one were in the file when it was opened.
    inherited_end: BatchNumber,
    /// Whether the file still has an older format. Its rows are valid in the new one, so the first
    /// write has only to change the number.
    is_outdated: bool,
    /// Set for the length of each write, so that an error or a panic leaves it set.
    has_failed: bool,
    /// Dropped after `redb` has closed.
    storage: Storage,
}

impl Writer {
    /// Checks every page, and recovers from a crash. With read-only access, the recovery's writes
    /// stay in memory.
    pub(super) fn open(disk: &Arc<Locked>) -> Result<Self, Error> {
        let storage = Storage::new(disk);
        // A read-only open is the cheapest way to check every page. It fails if redb has to recover.
        let must_recover = match builder(true).open_read_only_with_backend(storage.lend()) {
            Ok(redb) => check_format(&redb).map(|_| false)?,
            Err(_) => true,
        };
        let redb = (builder(must_recover).set_repair_callback(storage.on_recovery()))
            .create_with_backend(storage.lend())
            .map_err(Error::from_redb)?;
        let format = check_format(&redb)?;
        let journal = Journal::read(&redb.begin_read().map_err(Error::from_redb)?)?;
        if disk.access() == Access::ReadWrite {
            if must_recover {
                storage.secure_recovered()?;
            }
            storage.allow_writes()?;
        }
        Ok(Self {
            redb,
            inherited_end: journal.end(),
            journal,
            is_outdated: format < FORMAT,
            has_failed: false,
            storage,
        })
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub(super) fn journal_end(&self) -> BatchNumber {
        self.journal.end()
    }

    pub(super) fn inherited_end(&self) -> BatchNumber {
        self.inherited_end
    }

    pub(super) fn has_batches_before(&self, end: BatchNumber) -> bool {
        self.journal.has_batches_before(end)
    }

    pub(super) fn begin_read(&self) -> Result<ReadTransaction, Error> {
        self.check()?;
        self.redb.begin_read().map_err(Error::from_redb)
    }

    fn check(&self) -> Result<(), Error> {
        match self.has_failed {
            true => Err(Error::Io(io::Error::other("an earlier write failed"))),
            false => Ok(()),
        }
    }

    /// Runs `work`, and refuses everything from then on unless it succeeds.
    fn attempt(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<(), redb::Error>,
    ) -> Result<(), Error> {
        self.check()?;
        self.has_failed = true;
        work(self).map_err(Error::from_redb)?;
        self.has_failed = false;
        Ok(())
    }

    /// Makes a `change` in one redb transaction, and syncs.
    fn commit(
        &mut self,
        change: impl FnOnce(&WriteTransaction, &mut Journal) -> Result<(), redb::Error>,
    ) -> Result<(), Error> {
        self.attempt(|writer| {
            let txn = writer.redb.begin_write()?;
            if writer.is_outdated {
                set_format(&txn, FORMAT)?;
                writer.is_outdated = false;
            }
            change(&txn, &mut writer.journal)?;
            Ok(txn.commit()?)
        })
    }

    pub(super) fn append(&mut self, batch: &[Record]) -> Result<(), Error> {
        let limit = journal::limit(self.storage.len()?);
        self.commit(|txn, journal| journal.append(txn, batch, limit))
    }

    /// Folds as much as a commit may have to wait for, in a transaction of its own.
    pub(super) fn fold_step(&mut self) -> Result<(), Error> {
        self.commit(|txn, journal| journal.fold_step(txn, FOLD_STEP))
    }

    /// The journal must hold nothing of the tables that this names.
    pub(super) fn change_table(
        &mut self,
        name: &str,
        change: TableChange<'_>,
    ) -> Result<(), Error> {
        let table = RowsName::of(name);
        self.commit(|txn, _| {
            change_table(txn, VERSIONS, |versions| {
                let old_version = versions.remove(name)?.map(|version| version.value());
                let new_version = match change {
                    TableChange::Rename(new_name) => old_version.map(|old| (new_name, old)),
                    TableChange::Drop => None,
                    TableChange::Replace { version, .. } => Some((name, version)),
                };
                if let Some((name, version)) = new_version {
                    versions.insert(name, version)?;
                }
                Ok(())
            })?;
            match change {
                TableChange::Rename(new_name) => {
                    match txn.rename_table(table.definition(), RowsName::of(new_name).definition())
                    {
                        // The table has a version and no rows.
                        Err(redb::TableError::TableDoesNotExist(_)) => Ok(()),
                        renamed => Ok(renamed?),
                    }
                }
                TableChange::Drop => Ok(txn.delete_table(table.definition()).map(drop)?),
                TableChange::Replace { rows, .. } => {
                    txn.delete_table(table.definition())?;
                    fill_table(txn, name, rows.into_iter())
                }
            }
        })
    }

    /// No read transaction may be open.
    pub(super) fn compact(&mut self) -> Result<(), Error> {
        self.attempt(|writer| Ok(writer.redb.compact(CompactionMode::Maximum).map(drop)?))
    }

    pub(super) fn close(self) -> Result<(), Error> {
        self.check()?;
        self.redb.close().map_err(Error::from_redb)
    }
}
