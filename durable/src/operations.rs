//! What is done to a file outside any transaction: backup, compaction, changing tables, closing.

use std::fmt::Debug;
use std::path::Path;

use redb::StorageBackend;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::Error::{InDoubt, Stopped};
use sgt_scheduler::{Key, SinkError, Value};

use crate::database::Database;
use crate::file::{self, TableChange, Update};
use crate::{Error, backup, migration};

type Outcome<T> = Result<T, sgt_scheduler::Error>;

/// # Running a file
///
/// A refusal is a [`Sink`](sgt_scheduler::Error::Sink) error, whose [cause](Error::of) is given
/// with each call. It changes nothing, and the database goes on. After [`close`](Self::close) the
/// cause is [`Error::Closed`], and a read-only database refuses a call that would change it with
/// [`Error::ReadOnly`].
///
/// A read or write of the file that fails stops the database. The call returns [`Stopped`] with
/// that cause, or [`InDoubt`] if it was writing a change to a table.
impl Database {
    /// Writes a compact copy of the database to `path`, while transactions go on.
    ///
    /// The copy has every table, opened or not. It holds whole commits, a prefix of their order,
    /// and all that was acknowledged before the call. It is a database like any other.
    ///
    /// It is made as `PATH.partial-N`, synced and then renamed, so an earlier backup at `path` is
    /// replaced by a whole one or not at all. Only a crash leaves the partial file behind. The copy
    /// gets the permissions of the file that it replaces, or else those of the database.
    ///
    /// Until it has read all, the database's own file reuses no room, and grows with each commit.
    ///
    /// # Errors
    /// [`Error::Backup`] if the copy cannot be written, or if the file at `path` is no database of
    /// this library, or is open for writing. [`Stopped`] if the database cannot be read, or had
    /// stopped.
    pub fn backup_to(&self, path: impl AsRef<Path>) -> Outcome<()> {
        self.flush()?;
        backup::write(&self.tables.file, self.path.as_deref(), path.as_ref())
            .map(drop)
            .map_err(|error| self.report(error))
    }

    /// For tests that fail or drop the writes of a backup.
    #[doc(hidden)]
    pub fn backup_to_backend(&self, backend: impl StorageBackend) -> Outcome<()> {
        self.flush()?;
        let contents = self.tables.file.contents().map_err(Error::wrap)?;
        file::copy(contents, backend).map_err(|failure| failure.into_cause().wrap())
    }

    /// Gives the room of deleted rows and dropped tables back to the file system.
    ///
    /// Commits that write, and the opening of tables, wait until it ends. Reads of rows that are on
    /// disk do not. It first waits for any backup that is running. A crash during it loses nothing.
    ///
    /// # Errors
    /// [`Stopped`] if a write fails, or if the database had stopped.
    pub fn compact(&self) -> Outcome<()> {
        self.flush()?;
        (self.tables.file.compact()).map_err(|error| self.report(error))
    }

    /// Moves a table's rows to another name, in one step. The new name gets the table's version,
    /// unless its own is higher, and the old name keeps it.
    ///
    /// # Errors
    /// [`Error::TableOpen`] if either name has been opened, [`Error::NoSuchTable`] if the old one
    /// has no rows, and [`Error::TableExists`] if the new one has some.
    pub fn rename_table(&self, old_name: &str, new_name: &str) -> Outcome<()> {
        self.confirm_file()?;
        let names = [old_name, new_name];
        let reservation = self
            .tables
            .catalog
            .reserve(&names, None)
            .map_err(Error::wrap)?;
        let check = || {
            reservation.check_unopened()?;
            let contents = self.tables.file.contents_of_unopened(&names)?;
            match (contents.has_table(old_name)?, contents.has_table(new_name)?) {
                (false, _) => Err(Error::NoSuchTable {
                    table: old_name.into(),
                }),
                (_, true) => Err(Error::TableExists {
                    table: new_name.into(),
                }),
                (true, false) => Ok(()),
            }
        };
        check().map_err(|error| self.report(error))?;
        self.change_table(old_name, TableChange::Rename(new_name))
    }

    /// Removes a table's rows, in one step, and says whether it had any. Later commits reuse the
    /// room, and [`compact`](Self::compact) gives it back.
    ///
    /// The name keeps its version, so that no migration runs again on rows that are stored later.
    ///
    /// # Errors
    /// [`Error::TableOpen`] if the table has been opened.
    pub fn drop_table(&self, name: &str) -> Outcome<bool> {
        self.confirm_file()?;
        let names = [name];
        let reservation = self
            .tables
            .catalog
            .reserve(&names, None)
            .map_err(Error::wrap)?;
        let exists = || {
            reservation.check_unopened()?;
            self.tables
                .file
                .contents_of_unopened(&names)?
                .has_table(name)
        };
        if !exists().map_err(|error| self.report(error))? {
            return Ok(false);
        }
        self.change_table(name, TableChange::Drop).map(|()| true)
    }

    /// The version that the table's last [migration](Self::migrate) gave it, or 0. A program can
    /// refuse a table that a later release of itself has migrated.
    ///
    /// # Errors
    /// [`Stopped`] if the file cannot be read.
    pub fn table_version(&self, name: &str) -> Outcome<u64> {
        self.confirm_file()?;
        let contents = self.tables.file.contents_of_unopened(&[]);
        (contents.and_then(|contents| contents.version(name))).map_err(|error| self.report(error))
    }

    /// Replaces each row of a table by what `convert` makes of it, and sets the table's version, in
    /// one step. It returns `false` and does nothing if the table has that version or a later one.
    ///
    /// A table's version is 0 at first, and a table with no rows just gets the new one. So call
    /// this at every start, for each version in turn from 1, before the table is opened:
    ///
    /// ```
    /// # mod sgt { pub use sgt_durable as durable; }
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("shop.sgt");
    /// # let db = sgt::durable::Database::open(&path)?;
    /// # db.put(&db.table("prices")?, 7_u32, 2.5_f64)?;
    /// # db.close()?;
    /// let db = sgt::durable::Database::open(&path)?;
    /// db.migrate("prices", 1, |id: u32, euros: f64| (id, (euros * 100.0).round() as u64))?;
    /// db.migrate("prices", 2, |id: u32, cents: u64| (format!("item {id}"), cents))?;
    /// let prices = db.table::<String, u64>("prices")?;
    /// assert_eq!(db.get(&prices, "item 7")?, Some(250));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// The old types must read every field that is stored, so that none is lost by oversight.
    ///
    /// It takes about the memory that the table takes when it is open. `convert` runs on the
    /// calling thread, and may use other tables, which then stay open. If it panics, nothing has
    /// changed. A thread that opens this table waits for the migration, and other commits wait only
    /// for its write.
    ///
    /// # Errors
    /// [`Error::TableOpen`] if the table has been opened, [`Error::WrongType`] if a row does not
    /// fit the old types, [`Error::Unencodable`] if a new row cannot be stored, and
    /// [`Error::DuplicateKey`].
    pub fn migrate<K, V, NewK, NewV>(
        &self,
        name: &str,
        version: u64,
        convert: impl FnMut(K, V) -> (NewK, NewV),
    ) -> Outcome<bool>
    where
        K: DeserializeOwned + Debug + Send,
        V: DeserializeOwned + Send,
        NewK: Key + Serialize + DeserializeOwned,
        NewV: Value + Serialize + DeserializeOwned,
    {
        self.confirm_file()?;
        let (names, tables) = ([name], &*self.tables);
        let reservation = tables.catalog.reserve(&names, None).map_err(Error::wrap)?;
        let read = || {
            let contents = tables.file.contents_of_unopened(&names)?;
            if contents.version(name)? >= version {
                return Ok(None);
            }
            reservation.check_unopened()?;
            tables.file.access().check_writable()?;
            migration::read(name, &contents.table(name)?, tables.unknown_fields).map(Some)
        };
        let Some(old_rows) = read().map_err(|error| self.report(error))? else {
            return Ok(false);
        };
        let rows = migration::convert(name, old_rows, convert).map_err(Error::wrap)?;
        (self.change_table(name, TableChange::Replace { rows, version })).map(|()| true)
    }

    /// Writes what is queued, folds the journal and closes the file, and reports a failure, which a
    /// drop cannot. The file is free for another opener when this returns, even with an error.
    ///
    /// It waits for any backup that is running. Other clones and open transactions can still read
    /// the open tables, and their writes fail with [`Stopped`]. A commit that was already under way
    /// may get [`InDoubt`] instead, and is not written.
    ///
    /// The database of a [replica](crate::replica) leaves its file open, and its reads fail too.
    ///
    /// # Errors
    /// [`Stopped`] if a commit was not written. [`Sink`](sgt_scheduler::Error::Sink), caused by
    /// [`Error::Io`] or [`Error::Damaged`], if all were but the file was not closed cleanly. The
    /// next open then recovers, as after a crash.
    pub fn close(self) -> Outcome<()> {
        let flushed = self.inner.stop(SinkError::new(Error::Closed));
        match self.tables.log {
            // A replica outlives the databases that it makes.
            Some(_) => flushed,
            None => flushed.and(self.tables.file.close().map_err(Error::wrap)),
        }
    }

    fn change_table(&self, name: &str, change: TableChange<'_>) -> Outcome<()> {
        // The change must not overtake earlier commits, such as those of a migration's closure.
        self.flush()?;
        if let Some(log) = &self.tables.log {
            let appended = log.append(Update::Table(name, change).encode());
            return appended.map_err(|cause| {
                let cause = SinkError::new(cause);
                // Any commit that is queued fails too, and is told so itself.
                let _ = self.inner.stop(cause.clone());
                InDoubt(cause)
            });
        }
        let changed = self.tables.file.change_table(name, change);
        changed.map_err(|error| self.stop_if_failed().map_or_else(|| error.wrap(), InDoubt))
    }

    /// A refusal, unless the file has failed.
    fn report(&self, error: Error) -> sgt_scheduler::Error {
        self.stop_if_failed().map_or_else(|| error.wrap(), Stopped)
    }
}
