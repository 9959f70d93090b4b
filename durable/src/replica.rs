//! A file that follows a replicated log, as each node of `sgt-replicated` has.
//!
//! Nobody writes to a [`Replica`] but the owner of the log, who [applies](Replica::apply) the same
//! updates to each in the same order. That needs no types. One replica at a time
//! [leads](Replica::lead): it has a [`Database`], whose changes go to the log as updates.
//!
//! ```
//! # mod sgt { pub use sgt_durable as durable; }
//! # let folder = tempfile::tempdir()?;
//! # let [here, there] = ["here", "there"].map(|name| folder.path().join(name));
//! use std::error::Error;
//! use sgt::durable::FileOptions;
//! use sgt::durable::replica::{Log, Replica};
//!
//! /// Writes to two files, and never changes its leader.
//! struct Mirror([Replica; 2]);
//!
//! impl Log for Mirror {
//!     fn append(&self, update: Vec<u8>) -> Result<(), Box<dyn Error + Send + Sync>> {
//!         Ok(self.0.iter().try_for_each(|replica| replica.apply(&[&update], b""))?)
//!     }
//!
//!     fn confirm(&self) -> Result<(), Box<dyn Error + Send + Sync>> {
//!         Ok(())
//!     }
//! }
//!
//! let (leader, follower) = (Replica::open(&here)?, Replica::open(&there)?);
//! let db = leader.lead(FileOptions::new(), Mirror([leader.clone(), follower.clone()]))?;
//! db.put(&db.table("stock")?, 7_u32, 5_u32)?;
//! follower.close()?;
//!
//! let copy = sgt::durable::Database::open_read_only(&there)?;
//! assert_eq!(copy.get(&copy.table::<u32, u32>("stock")?, &7)?, Some(5));
//! # Ok::<(), Box<dyn Error>>(())
//! ```

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use crate::sink::Log;

use crate::file::{File, Owner, Update};
use crate::storage::{self, Access};
use crate::{Database, Error, FileOptions, backup};

/// A durable file with a *position*: some bytes of the log's own, which say how far it has been
/// applied. Clones share one file.
///
/// Once it has a position, [`Database::open`] refuses it, because a write that bypassed the log
/// would make it differ from the other replicas. It still opens read-only, and its backups are
/// ordinary files.
///
/// After a read or write of the file has failed, every call fails.
#[derive(Clone)]
pub struct Replica {
    file: Arc<File>,
    path: Arc<Path>,
}

impl Replica {
    /// Opens the file at `path`, or creates it with no rows and no position.
    ///
    /// # Errors
    /// The causes of [`Database::open_with`], or [`Error::NotReplica`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let disk = storage::open_path(path.as_ref(), Access::ReadWrite).map_err(Error::Io)?;
        let file = File::open_for(Arc::new(disk), Access::ReadWrite, Owner::Log)?;
        Ok(Self {
            file: Arc::new(file),
            path: path.as_ref().canonicalize().map_err(Error::Io)?.into(),
        })
    }

    /// The position that was last given to [`apply`](Self::apply) or [`restore`](Self::restore).
    ///
    /// # Errors
    /// [`Error::Io`] or [`Error::Damaged`] if the file cannot be read.
    pub fn position(&self) -> Result<Option<Vec<u8>>, Error> {
        self.file.contents_of_unopened(&[])?.position()
    }

    /// Makes these `updates` and sets the `position`, all or nothing, and syncs.
    ///
    /// # Errors
    /// [`Error::Damaged`] if one is not what a [`Log`] was given, and then nothing has changed.
    /// [`Error::Io`] if the file cannot be written.
    pub fn apply(&self, updates: &[impl AsRef<[u8]>], position: &[u8]) -> Result<(), Error> {
        let updates = updates.iter().map(|bytes| Update::decode(bytes.as_ref()));
        (self.file).apply(updates.collect::<Result<_, _>>()?, position)
    }

    /// Writes a copy as [`Database::backup_to`] does, while updates go on. Returns the position
    /// that the replica had when the copy was taken.
    ///
    /// # Errors
    /// [`Error::Backup`], or the cause of a failure to read this file.
    pub fn backup_to(&self, path: impl AsRef<Path>) -> Result<Option<Vec<u8>>, Error> {
        backup::write(&self.file, Some(&self.path), path.as_ref())
    }

    /// Replaces every table by those in the file of `backup`, and sets the `position`, all or
    /// nothing. It takes little memory, and room on the disk for the old rows beside the new.
    ///
    /// # Errors
    /// [`Error::Io`] or [`Error::Damaged`] if either file fails.
    pub fn restore(&self, backup: &Database, position: &[u8]) -> Result<(), Error> {
        self.file.restore(backup.tables.file.contents()?, position)
    }

    /// A database that loads its tables from this file, and gives its changes to `log`. Every
    /// earlier update must have been applied.
    ///
    /// It stops as soon as the log fails, as with any sink. Closing it leaves the replica open. It
    /// is never read-only, and never [acknowledges
    /// early](sgt_scheduler::Options::acknowledge_early).
    ///
    /// # Errors
    /// [`Error::Io`] if it cannot start a thread, or the cause of an earlier failure of the file.
    pub fn lead(&self, options: FileOptions, log: impl Log) -> Result<Database, Error> {
        self.file.inherit_journal()?;
        let never_early = options.database.clone().acknowledge_early(false);
        let (file, log) = (Arc::clone(&self.file), Box::new(log));
        let db = Database::on_file(file, options.database(never_early), Some(log))?;
        let path = Some(Arc::clone(&self.path));
        Ok(Database { path, ..db })
    }

    /// Closes the file at once, for every clone and every database that it has made.
    ///
    /// # Errors
    /// [`Error::Io`] or [`Error::Damaged`] if it was not closed cleanly. No update is lost by that.
    pub fn close(self) -> Result<(), Error> {
        self.file.close()
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Replica").field(&self.path).finish()
    }
}
