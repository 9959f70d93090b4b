//! Why a file or a table cannot be opened or written.

use std::path::PathBuf;
use std::{fmt, io};

use sgt_scheduler::SinkError;

/// The newest format, in which all writes are made.
pub(crate) const FORMAT: u64 = 2;

/// Why a file or a table cannot be opened, or a commit cannot be written. No row is lost by any of
/// these.
///
/// Calls return it as a [`SinkError`]. [`Error::of`] gives it back.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be opened, read or written, as when the disk is full.
    Io(io::Error),
    /// This process or another has the file open. Only read-only openers can share it. A file
    /// system without locks cannot tell.
    InUse,
    /// The file was not made by this library. An empty file counts as new, unless it is opened
    /// read-only.
    Foreign,
    /// A page fails its checksum, or the file is cut short. Opening the file checks every page, and
    /// each later read of a page checks it again.
    #[non_exhaustive]
    Damaged {
        /// What was found.
        reason: String,
    },
    /// A later release made the file.
    #[non_exhaustive]
    NewerFormat {
        /// The file's format version.
        found: u64,
    },
    /// A table's rows do not decode as the types asked for. A new field needs `#[serde(default)]`,
    /// an unknown one [an option](crate::FileOptions::ignore_unknown_fields), and any other change
    /// [a migration](crate::Database::migrate).
    #[non_exhaustive]
    WrongType {
        /// The table's name.
        table: String,
        /// What did not fit, with its key if that could be decoded.
        reason: String,
    },
    /// A key or value cannot be encoded, or would not be read back. Its transaction aborts, and
    /// others go on.
    ///
    /// These are refused:
    ///
    /// - More than 256 levels of lists, maps, structs and enums, because comparing or dropping a
    ///   deeper value could overflow a stack.
    /// - Large structs, nested so deeply that decoding takes over 64 MiB of stack (16 on a 32-bit
    ///   machine), because a build with larger frames must still open the row.
    /// - A `u128` or `i128` under `flatten`, `untagged`, or `tag` without `content`, which serde
    ///   cannot read back from any format.
    /// - Under `tag` without `content`, a newtype variant that holds no struct or map, because
    ///   serde has nowhere to put the tag.
    /// - An `untagged` variant that an earlier variant reads differently, because it would come
    ///   back as the earlier one.
    /// - A key that is serialized differently each time, because the file finds a row by its key's
    ///   bytes. This check can miss, since two tries can agree by chance.
    #[non_exhaustive]
    Unencodable {
        /// The table's name.
        table: String,
        /// The key, and what went wrong.
        reason: String,
    },
    /// A table was asked of the plain database that [`Database`](crate::Database) dereferences to.
    /// That call does not know that the types have serde's traits, so it can only give a table that
    /// is open already.
    #[non_exhaustive]
    NotOpened {
        /// The table's name.
        table: String,
    },
    /// The database was [opened read-only](crate::Database::open_read_only).
    ReadOnly,
    /// The database has been [closed](crate::Database::close), through one of its clones.
    Closed,
    /// The file is a [replica](crate::replica), so only its log may change it. It opens
    /// read-only, and a backup of it is an ordinary file.
    Replica,
    /// The file was to be a [replica](crate::replica), but has rows that came from no log.
    NotReplica,
    /// A table cannot be renamed, dropped or migrated once it has been opened, nor can another take
    /// its name. It stays open as long as the database.
    #[non_exhaustive]
    TableOpen {
        /// The table's name.
        table: String,
    },
    /// A migration's closure used its own table, or one whose migration waits for this one.
    #[non_exhaustive]
    TableBusy {
        /// The table's name.
        table: String,
    },
    /// The file has no rows of this table.
    #[non_exhaustive]
    NoSuchTable {
        /// The table's name.
        table: String,
    },
    /// The new name of a table already has rows.
    #[non_exhaustive]
    TableExists {
        /// That name.
        table: String,
    },
    /// A migration gave two rows the same key.
    #[non_exhaustive]
    DuplicateKey {
        /// The table's name.
        table: String,
        /// The new key, as `Debug` prints it.
        key: String,
    },
    /// A backup cannot be put at its path. The database goes on.
    #[non_exhaustive]
    Backup {
        /// That path.
        path: PathBuf,
        /// [`Io`](Self::Io), or what keeps the file that is there from being replaced:
        /// [`InUse`](Self::InUse), [`Foreign`](Self::Foreign), [`Replica`](Self::Replica) or
        /// [`NewerFormat`](Self::NewerFormat).
        cause: Box<Error>,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "cannot use the database file: {error}"),
            Self::InUse => {
                f.write_str("the database file is already open, here or in another process")
            }
            Self::Foreign => {
                f.write_str("the file is not an sgt database, or its first bytes are damaged")
            }
            Self::Damaged { reason } => write!(f, "the database file is damaged: {reason}"),
            Self::NewerFormat { found: FORMAT } => write!(
                f,
                "the database file uses a part of format {FORMAT} that only a later release reads"
            ),
            Self::NewerFormat { found } => write!(
                f,
                "the database file has format {found}, and this release reads up to {FORMAT}"
            ),
            Self::WrongType { table, reason } => {
                write!(f, "wrong types for the table {table:?}: {reason}")
            }
            Self::Unencodable { table, reason } => {
                write!(f, "cannot store a row of the table {table:?}: {reason}")
            }
            Self::NotOpened { table } => write!(
                f,
                "cannot open the table {table:?} through `&sgt::Database`: `durable::Database::table` has not opened it. \
                 Take a `&durable::Database` instead, which `durable::Database::in_memory` makes for a test"
            ),
            Self::ReadOnly => f.write_str("the database file was opened read-only"),
            Self::Closed => f.write_str("the database file has been closed"),
            Self::Replica => f.write_str(
                "the database file is a replica, which only its log may change: open it read-only, and back it up",
            ),
            Self::NotReplica => f.write_str("the database file has rows of its own, so it cannot be a replica"),
            Self::TableOpen { table } => write!(
                f,
                "the table {table:?} is open: rename, drop or migrate a table before opening it"
            ),
            Self::TableBusy { table } => {
                write!(
                    f,
                    "the table {table:?} is being migrated, and that waits for this call"
                )
            }
            Self::NoSuchTable { table } => write!(f, "the file has no table {table:?}"),
            Self::TableExists { table } => write!(f, "the file already has a table {table:?}"),
            Self::DuplicateKey { table, key } => {
                write!(
                    f,
                    "the migration of the table {table:?} gives two rows the key {key}"
                )
            }
            Self::Backup { path, cause } => {
                write!(f, "cannot back up to {}: ", path.display())?;
                match &**cause {
                    // Its own text would speak of the database's file.
                    Self::Io(error) => error.fmt(f),
                    cause => cause.fmt(f),
                }
            }
        }
    }
}

impl std::error::Error for Error {}

impl Error {
    /// The cause of `error`, if that is the file.
    pub fn of(error: &sgt_scheduler::Error) -> Option<&Self> {
        use sgt_scheduler::Error::{InDoubt, Sink, Stopped};
        match error {
            Sink(cause) | InDoubt(cause) | Stopped(cause) => cause.downcast_ref(),
            _ => None,
        }
    }

    /// Not a `From`: a second one into that type would break programs that leave an error's type to
    /// inference.
    pub(crate) fn wrap(self) -> sgt_scheduler::Error {
        sgt_scheduler::Error::Sink(SinkError::new(self))
    }

    /// The same cause again, for a later call that it makes fail.
    pub(crate) fn repeat(&self) -> Self {
        match self {
            Self::Damaged { reason } => Self::Damaged {
                reason: reason.clone(),
            },
            Self::Io(error) => Self::Io(io::Error::new(error.kind(), error.to_string())),
            other => Self::Io(io::Error::other(other.to_string())),
        }
    }

    /// The storage reports damage to redb as an I/O error, and this takes it out again.
    pub(crate) fn from_io(error: io::Error) -> Self {
        match error.downcast() {
            Ok(own) => own,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::Damaged {
                reason: "it stops short".to_owned(),
            },
            Err(error) => Self::Io(error),
        }
    }

    /// Not a `From`, which would put redb's types in the public API.
    pub(crate) fn from_redb(error: impl Into<redb::Error>) -> Self {
        match error.into() {
            redb::Error::Io(error) => Self::from_io(error),
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::Corrupted(reason) => Self::Damaged { reason },
            redb::Error::UpgradeRequired(_)
            | redb::Error::TableTypeMismatch(_)
            | redb::Error::TableIsMultimap(_) => Self::Foreign,
            other => Self::Io(io::Error::other(other.to_string())),
        }
    }
}
