//! Looking into a file without its types. This is for `sgt inspect`, and is no public API.

use std::path::Path;
use std::sync::Arc;

use crate::Error;
use crate::file::File;
use crate::storage::{self, Access};
use crate::table::wrong_type;

pub use crate::encoding::Untyped;

/// A file that is open read-only, and whose every page has been checked.
pub struct Inspector(File);

/// What a file holds.
#[derive(Debug)]
pub struct Summary {
    /// The file's format version.
    pub format: u64,
    /// How many batches of commits are in the journal. A file that was closed has none.
    pub journal_batches: u64,
    /// The bytes of those batches.
    pub journal_bytes: u64,
    /// Each table that has rows, in the order of their names.
    pub tables: Vec<TableSummary>,
}

/// One table, with the journal applied.
#[derive(Debug)]
pub struct TableSummary {
    /// Its name.
    pub name: String,
    /// The version of its last migration, or 0.
    pub version: u64,
    /// How many rows it has.
    pub rows: u64,
    /// The bytes of their keys and values.
    pub bytes: u64,
}

impl Inspector {
    /// Fails as [`Database::open_read_only`](crate::Database::open_read_only) does.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let disk = storage::open_path(path, Access::ReadOnly).map_err(Error::Io)?;
        File::open(Arc::new(disk), Access::ReadOnly).map(Self)
    }

    /// Counts every row.
    pub fn summary(&self) -> Result<Summary, Error> {
        let contents = self.0.contents()?;
        let mut tables = Vec::new();
        for name in contents.table_names()? {
            let (mut rows, mut bytes) = (0, 0);
            for row in contents.table(&name)?.rows()? {
                let (key, value) = row?;
                rows += 1;
                bytes += (key.len() + value.len()) as u64;
            }
            tables.push(TableSummary {
                version: contents.version(&name)?,
                name,
                rows,
                bytes,
            });
        }
        let (journal_batches, journal_bytes) = contents.journal_size()?;
        Ok(Summary {
            format: contents.format()?,
            journal_batches,
            journal_bytes,
            tables,
        })
    }

    /// Shows `visit` each key and value of a table, in the order of the keys' bytes, until it
    /// fails.
    pub fn dump<E>(
        &self,
        name: &str,
        mut visit: impl FnMut(Untyped<'_>, Untyped<'_>) -> Result<(), E>,
    ) -> Result<Result<(), E>, Error> {
        let contents = self.0.contents_of_unopened(&[name])?;
        if !contents.has_table(name)? {
            return Err(Error::NoSuchTable { table: name.into() });
        }
        let unreadable = |fault| wrong_type(name, format!("a row is not CBOR: {fault}"));
        for row in contents.table(name)?.rows()? {
            let (key, value) = row?;
            let key = Untyped::read(&key).map_err(unreadable)?;
            if let Err(error) = visit(key, Untyped::read(&value).map_err(unreadable)?) {
                return Ok(Err(error));
            }
        }
        Ok(Ok(()))
    }
}

impl std::fmt::Debug for Inspector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Inspector").finish_non_exhaustive()
    }
}
