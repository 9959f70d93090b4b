//! A file that many threads use: who waits for whom, from opening it to closing it.

use std::sync::Arc;
use std::thread;

use parking_lot::{Mutex, MutexGuard, RwLock};
use redb::StorageBackend;

use super::changes::Changes;
use super::contents::Contents;
use super::journal::BatchNumber;
use super::layout::{Owner, builder, set_format};
use super::record::Record;
use super::update::{TableChange, Update};
use super::writer::Writer;
use crate::Error;
use crate::error::FORMAT;
use crate::storage::{Access, Lent, Locked};

/// Its locks are taken in the order of its fields. Dropping it closes it.
pub(crate) struct File {
    /// Shared by all who read the file. redb compacts it only while nobody does.
    readers: RwLock<()>,
    /// Held for one redb transaction at a time, or for a compaction. `None` once it is closed.
    writer: Mutex<Option<Writer>>,
    access: Access,
}

fn initialize(storage: Lent) -> Result<(), redb::Error> {
    let redb = builder(false).create_with_backend(storage)?;
    let txn = redb.begin_write()?;
    set_format(&txn, FORMAT)?;
    txn.commit()?;
    Ok(redb.close()?)
}

impl File {
    pub(crate) fn open(disk: Arc<dyn StorageBackend>, access: Access) -> Result<Self, Error> {
        Self::open_for(disk, access, Owner::Database)
    }

    pub(crate) fn open_for(
        disk: Arc<dyn StorageBackend>,
        access: Access,
        owner: Owner,
    ) -> Result<Self, Error> {
        let owner = (access == Access::ReadWrite).then_some(owner);
        let disk = Locked::open(disk, access, |image| {
            initialize(image).map_err(Error::from_redb)
        })?;
        let open = || {
            Ok::<_, Error>(Self {
                readers: RwLock::default(),
                writer: Mutex::new(Some(Writer::open(&disk, owner)?)),
                access,
            })
        };
        let file = open()?;
        if access == Access::ReadOnly || file.fold_before(Writer::inherited_end).is_ok() {
            return Ok(file);
        }
        // A full disk may have no room for the fold, and the file must still open. Later commits go
        // on with the fold.
        drop(file);
        open()
    }

    pub(crate) fn access(&self) -> Access {
        self.access
    }

    /// The lock passes to the longest waiter, so a commit waits for one step of a fold at most.
    fn with_writer<T>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut writer = self.writer.lock();
        let outcome = writer.as_mut().ok_or(Error::Closed).and_then(work);
        MutexGuard::unlock_fair(writer);
        outcome
    }

    /// The read or write that has failed, after which the file refuses everything.
    pub(crate) fn failure(&self) -> Option<Error> {
        self.writer.lock().as_ref()?.failure()
    }

    /// All that the file holds now. This reads the whole journal.
    pub(crate) fn contents(&self) -> Result<Contents<'_>, Error> {
        self.read(|_| true, |_| true)
    }

    /// What the file holds of these tables, which its present database has not written. So the
    /// journal has to be read only if an earlier one left batches that are not folded yet.
    pub(crate) fn contents_of_unopened(&self, tables: &[&str]) -> Result<Contents<'_>, Error> {
        let has_inherited = |writer: &Writer| writer.has_batches_before(writer.inherited_end());
        self.read(has_inherited, |table| tables.contains(&table))
    }

    fn read(
        &self,
        needs_journal: impl FnOnce(&Writer) -> bool,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<Contents<'_>, Error> {
        let reading = self.readers.read();
        let (txn, needs_journal) =
            self.with_writer(|writer| Ok((writer.begin_read()?, needs_journal(writer))))?;
        let changes = match needs_journal {
            true => Changes::read(&txn, is_wanted)?,
            false => Changes::default(),
        };
        Ok(Contents {
            txn,
            changes,
            _reading: reading,
        })
    }

    /// Writes a batch of commits, all or none, and syncs.
    pub(crate) fn write(&self, batch: &[Record]) -> Result<(), Error> {
        self.with_writer(|writer| writer.append(batch))
    }

    pub(crate) fn apply(&self, updates: Vec<Update<'_>>, position: &[u8]) -> Result<(), Error> {
        self.with_writer(|writer| writer.apply(updates, position))
    }

    pub(crate) fn restore(&self, backup: Contents<'_>, position: &[u8]) -> Result<(), Error> {
        self.with_writer(|writer| writer.restore(&backup, position))
    }

    /// Prepares for a new database on this file, which has opened no table yet.
    pub(crate) fn inherit_journal(&self) -> Result<(), Error> {
        self.with_writer(Writer::inherit_journal)
    }

    /// Folds the batches before `end`, in steps between which commits go on.
    fn fold_before(&self, end: fn(&Writer) -> BatchNumber) -> Result<(), Error> {
        let end = self.with_writer(|writer| Ok(end(writer)))?;
        let step = |writer: &mut Writer| match writer.has_batches_before(end) {
            true => writer.fold_step().map(|()| true),
            false => Ok(false),
        };
        while self.with_writer(step)? {}
        Ok(())
    }

    /// The tables that this names must not have been written since the file was opened.
    pub(crate) fn change_table(&self, name: &str, change: TableChange<'_>) -> Result<(), Error> {
        self.access.check_writable()?;
        self.fold_before(Writer::inherited_end)?;
        self.with_writer(|writer| writer.change_table(name, change))
    }

    pub(crate) fn compact(&self) -> Result<(), Error> {
        self.access.check_writable()?;
        self.fold_before(Writer::journal_end)?;
        let _no_reader = self.readers.write();
        self.with_writer(Writer::compact)
    }

    /// Folds the journal, and lets go of the file even if that fails. A second call does nothing.
    pub(crate) fn close(&self) -> Result<(), Error> {
        let _no_reader = self.readers.write();
        let mut writer = self.writer.lock();
        let Some(mut writer) = writer.take() else {
            return Ok(());
        };
        while self.access == Access::ReadWrite && writer.has_batches_before(writer.journal_end()) {
            writer.fold_step()?;
        }
        writer.close()
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // Every commit is in the journal, so a failure here, or a panic elsewhere, only leaves more
        // for the next open to do.
        if !thread::panicking() {
            let _ = self.close();
        }
    }
}
