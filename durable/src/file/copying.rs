//! Writing whole tables: a copy of a file's contents, and the rows of a migration.

use redb::{CompactionMode, StorageBackend, WriteTransaction};

use super::contents::Contents;
use super::layout::{VERSIONS, builder, fill_table, set_format};
use crate::Error;

/// Which side of a copy has failed.
pub(crate) enum CopyFailure {
    Reading(Error),
    Writing(Error),
}

impl CopyFailure {
    pub(crate) fn into_cause(self) -> Error {
        let (Self::Reading(cause) | Self::Writing(cause)) = self;
        cause
    }
}

fn in_writing(error: impl Into<redb::Error>) -> CopyFailure {
    CopyFailure::Writing(Error::from_redb(error))
}

/// Makes a closed database on `disk`, which must be empty. It has no journal, no position and no
/// free pages.
///
/// It keeps the format of the original, so that the release which made that can open it. All is
/// written in one transaction, so a copy that is cut short does not open as a smaller database.
pub(crate) fn copy(contents: Contents<'_>, disk: impl StorageBackend) -> Result<(), CopyFailure> {
    use CopyFailure::Reading;
    let mut redb = (builder(false).create_with_backend(disk)).map_err(in_writing)?;
    let txn = redb.begin_write().map_err(in_writing)?;
    set_format(&txn, contents.format().map_err(Reading)?).map_err(in_writing)?;
    copy_tables(&contents, &txn)?;
    drop(contents);
    txn.commit().map_err(in_writing)?;
    redb.compact(CompactionMode::Balanced).map_err(in_writing)?;
    redb.close().map_err(in_writing)
}

/// Adds the rows and the versions of `contents` to a file that has none.
pub(super) fn copy_tables(
    contents: &Contents<'_>,
    txn: &WriteTransaction,
) -> Result<(), CopyFailure> {
    use CopyFailure::Reading;
    for (name, version) in contents.versions().map_err(Reading)? {
        let mut versions = txn.open_table(VERSIONS).map_err(in_writing)?;
        versions.insert(&*name, version).map_err(in_writing)?;
    }
    for name in contents.table_names().map_err(Reading)? {
        let (table, mut failure) = (contents.table(&name).map_err(Reading)?, None);
        let rows = (table.rows().map_err(Reading)?)
            .map_while(|row| row.map_err(|error| failure = Some(error)).ok());
        fill_table(txn, &name, rows).map_err(in_writing)?;
        failure.map_or(Ok(()), |error| Err(Reading(error)))?;
    }
    Ok(())
}
