//! Writing whole tables: a copy of a file's contents, and the rows of a migration.

use std::ops::{Bound, Deref};

use redb::{CompactionMode, StorageBackend, WriteTransaction};

use super::contents::Contents;
use super::layout::{RowsName, VERSIONS, builder, change_table, set_format};
use crate::Error;

/// Which side of a copy has failed.
pub(crate) enum CopyFailure {
    Reading(Error),
    Writing(Error),
}

fn in_writing(error: impl Into<redb::Error>) -> CopyFailure {
    CopyFailure::Writing(Error::from_redb(error))
}

/// Fills a table that has no rows, and packs its pages. The `rows` must be in key order.
pub(super) fn fill_table<B: Deref<Target = [u8]>>(
    txn: &WriteTransaction,
    name: &str,
    rows: impl Iterator<Item = (B, B)>,
) -> Result<(), redb::Error> {
    change_table(txn, RowsName::of(name).definition(), |table| {
        let mut end = table.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
        for (key, value) in rows {
            end.insert_before(&*key, &*value)?;
        }
        Ok(end.close()?)
    })
}

/// Makes a closed database on `disk`, which must be empty. It has no journal and no free pages.
///
/// It keeps the format of the original, so that the release which made that can open it. All is
/// written in one transaction, so a copy that is cut short does not open as a smaller database.
pub(crate) fn copy(contents: Contents<'_>, disk: impl StorageBackend) -> Result<(), CopyFailure> {
    use CopyFailure::Reading;
    let mut redb = (builder(false).create_with_backend(disk)).map_err(in_writing)?;
    let txn = redb.begin_write().map_err(in_writing)?;
    set_format(&txn, contents.format().map_err(Reading)?).map_err(in_writing)?;
    for (name, version) in contents.versions().map_err(Reading)? {
        let mut versions = txn.open_table(VERSIONS).map_err(in_writing)?;
        versions.insert(&*name, version).map_err(in_writing)?;
    }
    for name in contents.table_names().map_err(Reading)? {
        let (table, mut failure) = (contents.table(&name).map_err(Reading)?, None);
        let rows = (table.rows().map_err(Reading)?)
            .map_while(|row| row.map_err(|error| failure = Some(error)).ok());
        fill_table(&txn, &name, rows).map_err(in_writing)?;
        failure.map_or(Ok(()), |error| Err(Reading(error)))?;
    }
    drop(contents);
    txn.commit().map_err(in_writing)?;
    redb.compact(CompactionMode::Balanced).map_err(in_writing)?;
    redb.close().map_err(in_writing)
}
