//! An open redb database, and the transactions that change it.

use std::io;
use std::sync::Arc;

use redb::{CompactionMode, ReadTransaction, ReadableDatabase, ReadableTable, WriteTransaction};

use super::contents::Contents;
use super::copying::copy_tables;
use super::journal::{self, BatchNumber, Journal};
use super::layout::{
    Owner, POSITION, RowsName, VERSIONS, builder, change_table, check_format, check_owner,
    delete_all, fill_table, set_format,
};
use super::record::Record;
use super::update::{TableChange, Update};
use crate::Error;
use crate::error::FORMAT;
use crate::storage::{Locked, Storage};
use crate::tuning::FOLD_STEP;

pub(super) struct Writer {
    redb: redb::Database,
    journal: Journal,
    /// The batches before this one were in the file before its present database was made.
    inherited_end: BatchNumber,
    /// Whether the file still has an older format. Its rows are valid in the new one, so the first
    /// write has only to change the number.
    is_outdated: bool,
    /// The cause, if a write has failed or panicked.
    failure: Option<Error>,
    /// Dropped after `redb` has closed.
    storage: Storage,
}

impl Writer {
    /// Checks every page, and recovers from a crash. With read-only access, the recovery's writes
    /// stay in memory, and there is no `owner`.
    pub(super) fn open(disk: &Arc<Locked>, owner: Option<Owner>) -> Result<Self, Error> {
        let storage = Storage::new(disk);
        // A read-only open is the cheapest way to check every page. It fails if redb has to
        // recover.
        let must_recover = match builder(true).open_read_only_with_backend(storage.lend()) {
            Ok(redb) => check_format(&redb).map(|_| false)?,
            Err(_) => true,
        };
        let redb = (builder(must_recover).set_repair_callback(storage.on_recovery()))
            .create_with_backend(storage.lend())
            .map_err(Error::from_redb)?;
        let format = check_format(&redb)?;
        let txn = redb.begin_read().map_err(Error::from_redb)?;
        owner.map_or(Ok(()), |owner| check_owner(&txn, owner))?;
        let journal = Journal::read(&txn)?;
        drop(txn);
        if must_recover {
            storage.secure_recovered()?;
        }
        storage.finish_opening()?;
        Ok(Self {
            redb,
            inherited_end: journal.end(),
            journal,
            is_outdated: format < FORMAT,
            failure: None,
            storage,
        })
    }

    /// The read or write that has failed, after which everything is refused.
    pub(super) fn failure(&self) -> Option<Error> {
        (self.storage.failed_read()).or_else(|| self.failure.as_ref().map(Error::repeat))
    }

    pub(super) fn journal_end(&self) -> BatchNumber {
        self.journal.end()
    }

    pub(super) fn inherited_end(&self) -> BatchNumber {
        self.inherited_end
    }

    /// Counts the whole journal as inherited, for a new database on the same file.
    pub(super) fn inherit_journal(&mut self) -> Result<(), Error> {
        self.inherited_end = self.journal.end();
        self.check()
    }

    pub(super) fn has_batches_before(&self, end: BatchNumber) -> bool {
        self.journal.has_batches_before(end)
    }

    pub(super) fn begin_read(&self) -> Result<ReadTransaction, Error> {
        self.check()?;
        self.redb.begin_read().map_err(Error::from_redb)
    }

    fn check(&self) -> Result<(), Error> {
        self.failure().map_or(Ok(()), Err)
    }

    /// Runs `work`, and refuses everything from then on unless it succeeds.
    fn attempt(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<(), redb::Error>,
    ) -> Result<(), Error> {
        self.check()?;
        self.failure = Some(Error::Io(io::Error::other("a write panicked")));
        let outcome = work(self).map_err(Error::from_redb);
        self.failure = outcome.as_ref().err().map(Error::repeat);
        outcome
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
        self.commit(|txn, _| make_change(txn, name, change))
    }

    /// Makes a replica's `updates` together with its new `position`.
    pub(super) fn apply(&mut self, updates: Vec<Update<'_>>, position: &[u8]) -> Result<(), Error> {
        let limit = journal::limit(self.storage.len()?);
        self.commit(|txn, journal| {
            for update in updates {
                match update {
                    Update::Commits(batch) => journal.append(txn, &batch, limit)?,
                    Update::Table(name, change) => {
                        journal.fold_all(txn)?;
                        make_change(txn, name, change)?;
                    }
                }
            }
            Ok(txn.open_table(POSITION)?.insert((), position).map(drop)?)
        })
    }

    /// Replaces all that a replica holds.
    pub(super) fn restore(&mut self, backup: &Contents<'_>, position: &[u8]) -> Result<(), Error> {
        self.commit(|txn, journal| {
            delete_all(txn)?;
            journal.clear();
            copy_tables(backup, txn).map_err(|failure| io::Error::other(failure.into_cause()))?;
            Ok(txn.open_table(POSITION)?.insert((), position).map(drop)?)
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

fn make_change(
    txn: &WriteTransaction,
    name: &str,
    change: TableChange<'_>,
) -> Result<(), redb::Error> {
    let table = RowsName::of(name);
    match change {
        TableChange::Rename(new_name) => {
            txn.rename_table(table.definition(), RowsName::of(new_name).definition())?;
            change_table(txn, VERSIONS, |versions| {
                let of =
                    |name| Ok::<_, redb::Error>(versions.get(name)?.map(|found| found.value()));
                if let Some(version) = of(name)?.max(of(new_name)?) {
                    versions.insert(new_name, version)?;
                }
                Ok(())
            })
        }
        TableChange::Drop => Ok(txn.delete_table(table.definition()).map(drop)?),
        TableChange::Replace { rows, version } => {
            txn.open_table(VERSIONS)?.insert(name, version)?;
            txn.delete_table(table.definition())?;
            fill_table(txn, name, rows.into_iter())
        }
    }
}
