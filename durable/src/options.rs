//! How a file is opened.

use sgt_scheduler::Options;

use crate::encoding::UnknownFields;
use crate::storage::Access;

/// Settings for [`Database::open_as`](crate::Database::open_as).
///
/// ```
/// # mod sgt { pub use sgt_durable as durable; }
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("shop.sgt");
/// use sgt::durable::{Database, FileOptions};
///
/// let db = Database::open_as(&path, FileOptions::new().ignore_unknown_fields(true))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct FileOptions {
    pub(crate) database: Options,
    pub(crate) access: Access,
    pub(crate) unknown_fields: UnknownFields,
}

impl FileOptions {
    /// The settings of [`Database::open`](crate::Database::open).
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the options that any database has, as [`open_with`](crate::Database::open_with) does.
    pub fn database(mut self, options: Options) -> Self {
        self.database = options;
        self
    }

    /// Opens the file as [`open_read_only`](crate::Database::open_read_only) does.
    pub fn read_only(mut self, is_read_only: bool) -> Self {
        self.access = match is_read_only {
            true => Access::ReadOnly,
            false => Access::ReadWrite,
        };
        self
    }

    /// Opens and migrates rows that have fields which their type does not know, as after a later
    /// release of your program has added one. By default such a table is refused.
    ///
    /// **A row loses those fields when it is next written.** Other rows keep them.
    pub fn ignore_unknown_fields(mut self, ignores: bool) -> Self {
        self.unknown_fields = match ignores {
            true => UnknownFields::Ignore,
            false => UnknownFields::Refuse,
        };
        self
    }
}
