//! Opening a database and its tables.

use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use redb::StorageBackend;
use redb::backends::InMemoryBackend;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::{Key, Options, SinkError, Table, Value};

use crate::catalog::Catalog;
use crate::file::File;
use crate::sink::{Log, Sink, Tables};
use crate::table::StoredTable;
use crate::{Error, FileOptions, storage};

/// A [database](sgt_scheduler::Database) in a file, with all of that one's calls.
///
/// Commits that wait together are written and synced together. Unless the options
/// [acknowledge early](Options::acknowledge_early), a commit or a helper returns only once all that
/// its transaction wrote or read is on disk.
///
/// Clones share one database. Dropping the last flushes it, and closes the file once no
/// transaction, watch or feed is left. [`close`](Self::close), on any clone, does that at once, and
/// reports a failure.
///
/// It dereferences to a plain database, but only its own [`table`](Self::table) can open a table.
/// So a function that sets up tables takes this type, and its tests can give it
/// [`in_memory`](Self::in_memory).
///
/// A child process made by `fork` must not use the database or drop it: it has the file and its
/// lock, but none of the threads.
#[derive(Clone)]
pub struct Database {
    pub(crate) inner: sgt_scheduler::Database,
    pub(crate) tables: Arc<Tables>,
    /// Where its file is, with no symbolic link in the way.
    pub(crate) path: Option<Arc<Path>>,
}

impl Database {
    /// Opens the file at `path`, or creates it, with the default [`Options`].
    ///
    /// # Errors
    /// As for [`open_with`](Self::open_with).
    pub fn open(path: impl AsRef<Path>) -> Result<Self, sgt_scheduler::Error> {
        Self::open_with(path, Options::new())
    }

    /// Opens the file at `path`, or creates it. It checks every page, and after a crash it
    /// recovers.
    ///
    /// # Errors
    /// [`Sink`](sgt_scheduler::Error::Sink), whose [cause](Error::of) is [`Error::InUse`],
    /// [`Error::Foreign`], [`Error::Damaged`], [`Error::NewerFormat`], [`Error::Replica`] or
    /// [`Error::Io`].
    pub fn open_with(
        path: impl AsRef<Path>,
        options: Options,
    ) -> Result<Self, sgt_scheduler::Error> {
        Self::open_as(path, FileOptions::new().database(options))
    }

    /// Opens the file at `path`, and changes no byte of it, even if a crash has left it. The file
    /// may be write-protected, and any number of processes may read it at once. Nobody can open it
    /// for writing meanwhile.
    ///
    /// A commit that writes fails with [`Error::ReadOnly`], and changes nothing.
    ///
    /// # Errors
    /// As for [`open_with`](Self::open_with). A file that is missing or empty is an error too.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self, sgt_scheduler::Error> {
        Self::open_as(path, FileOptions::new().read_only(true))
    }

    /// Opens the file at `path` with any [`FileOptions`].
    ///
    /// # Errors
    /// As for [`open_with`](Self::open_with).
    pub fn open_as(
        path: impl AsRef<Path>,
        options: FileOptions,
    ) -> Result<Self, sgt_scheduler::Error> {
        let disk = storage::open_path(path.as_ref(), options.access);
        let db = Self::open_backend_as(disk.map_err(|error| Error::Io(error).wrap())?, options)?;
        let path = path.as_ref().canonicalize().ok().map(Arc::from);
        Ok(Self { path, ..db })
    }

    /// An empty database whose file is in memory, for tests. It encodes and refuses rows as one on
    /// disk does.
    ///
    /// # Errors
    /// [`Sink`](sgt_scheduler::Error::Sink), caused by [`Error::Io`], if it cannot start a thread.
    pub fn in_memory() -> Result<Self, sgt_scheduler::Error> {
        Self::open_backend(InMemoryBackend::new(), Options::new())
    }

    /// For tests that fail or drop writes. It is no public API, because it names a version of redb.
    #[doc(hidden)]
    pub fn open_backend(
        backend: impl StorageBackend,
        options: Options,
    ) -> Result<Self, sgt_scheduler::Error> {
        Self::open_backend_as(backend, FileOptions::new().database(options))
    }

    /// [`open_backend`](Self::open_backend) with any [`FileOptions`].
    #[doc(hidden)]
    pub fn open_backend_as(
        backend: impl StorageBackend,
        options: FileOptions,
    ) -> Result<Self, sgt_scheduler::Error> {
        let file = File::open(Arc::new(backend), options.access).map_err(Error::wrap)?;
        Self::on_file(Arc::new(file), options, None).map_err(Error::wrap)
    }

    pub(crate) fn on_file(
        file: Arc<File>,
        options: FileOptions,
        log: Option<Box<dyn Log>>,
    ) -> Result<Self, Error> {
        let tables = Arc::new(Tables {
            file,
            log,
            catalog: Catalog::default(),
            unknown_fields: options.unknown_fields,
        });
        let inner = sgt_scheduler::Database::with_sink(options.database, Sink(Arc::clone(&tables)));
        Ok(Self {
            inner: inner.map_err(Error::Io)?,
            tables,
            path: None,
        })
    }

    /// Opens the table of this name, and the first time reads all its rows into memory. One that
    /// the file lacks starts empty.
    ///
    /// Every row must decode as these types, with no field left over unless the options
    /// [ignore those](FileOptions::ignore_unknown_fields). A field that a row lacks needs a
    /// `#[serde(default)]`.
    ///
    /// The table is decoded on every core, and opening it takes little more memory than it then
    /// keeps. A deeply nested row is decoded on a thread with a very large stack, so it opens in
    /// any build and from any thread.
    ///
    /// While it runs, each of those cores takes 256 MiB of address space for a stack (64 on a
    /// 32-bit machine). Only the pages that are used take memory.
    ///
    /// # Errors
    /// [`TypeMismatch`](sgt_scheduler::Error::TypeMismatch) if the table is open with other types.
    /// [`Sink`](sgt_scheduler::Error::Sink), whose [cause](Error::of) is [`Error::WrongType`] if a
    /// row does not fit them, or [`Error::Damaged`] or [`Error::Io`] if the file cannot be read.
    pub fn table<K, V>(&self, name: &str) -> Result<Table<K, V>, sgt_scheduler::Error>
    where
        K: Key + Serialize + DeserializeOwned,
        V: Value + Serialize + DeserializeOwned,
    {
        if self.tables.catalog.get(name).is_some()
            && let Ok(table) = self.inner.table(name)
        {
            return Ok(table);
        }
        let (names, loader) = ([name], Some(StoredTable::<K, V>::LOADER));
        let _reserved = (self.tables.catalog.reserve(&names, loader)).map_err(Error::wrap)?;
        self.inner
            .table(name)
            .inspect_err(|_| _ = self.stop_if_failed())
    }

    /// The names of the tables that have rows in the file, open or not, in order. It waits for the
    /// batch that is being written, and reads the whole journal.
    ///
    /// # Errors
    /// [`Sink`](sgt_scheduler::Error::Sink), caused by [`Error::Damaged`] or [`Error::Io`], if the
    /// file cannot be read.
    pub fn table_names(&self) -> Result<Vec<String>, sgt_scheduler::Error> {
        self.confirm_file()?;
        let contents = self.tables.file.contents();
        let names = contents.and_then(|contents| contents.table_names());
        names
            .map_err(Error::wrap)
            .inspect_err(|_| _ = self.stop_if_failed())
    }

    /// Fails if the file is a replica that may be out of date. Call it before reading the file.
    pub(crate) fn confirm_file(&self) -> Result<(), sgt_scheduler::Error> {
        (self.tables.log.as_ref()).map_or(Ok(()), |_| self.flush())
    }

    /// Stops the database if a read or a write of the file has failed, and returns that cause.
    pub(crate) fn stop_if_failed(&self) -> Option<SinkError> {
        let cause = SinkError::new(self.tables.file.failure()?);
        // Any commit that is queued fails too, and is told so itself.
        let _ = self.inner.stop(cause.clone());
        Some(cause)
    }
}

impl Deref for Database {
    type Target = sgt_scheduler::Database;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
