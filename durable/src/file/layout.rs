//! The redb tables of a file, and its format version.

use std::ops::{Bound, Deref};

use redb::ReadableTable;
use redb::{
    Builder, Key, ReadOnlyTable, ReadTransaction, ReadableDatabase, ReadableTableMetadata, Table,
    TableDefinition, TableError, TableHandle, Value, WriteTransaction,
};

use crate::Error;
use crate::error::FORMAT;
use crate::tuning::CACHE_BYTES;

/// Holds the version under [`FORMAT_KEY`], in this format and every later one.
const META: TableDefinition<'_, &str, u64> = TableDefinition::new("sgt");
const FORMAT_KEY: &str = "format";

/// Each row is one batch of commits, as a [record](super::record), under its number.
pub(super) const JOURNAL: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("sgt.journal");

/// The version of each table that has been migrated, under its name.
pub(super) const VERSIONS: TableDefinition<'_, &str, u64> = TableDefinition::new("sgt.versions");

/// A replica's one row, which says how far its log has been applied.
pub(super) const POSITION: TableDefinition<'_, (), &[u8]> = TableDefinition::new("sgt.position");

/// Starts the name of each table of the library's own. A file with one that this release does not
/// know is refused, because that table may hold commits.
const RESERVED_PREFIX: &str = "sgt.";

/// Starts the name of each of the user's tables.
const TABLE_PREFIX: &str = "sgt/";

/// redb's limit.
pub(crate) const MOST_ROW_BYTES: u64 = 3 << 30;

type Bytes = &'static [u8];

pub(super) type StoredRows = ReadOnlyTable<Bytes, Bytes>;
pub(super) type RowsToWrite<'t> = Table<'t, Bytes, Bytes>;

/// Names the redb table that has the rows of one of the user's tables.
pub(super) struct RowsName(String);

impl RowsName {
    pub(super) fn of(table: &str) -> Self {
        Self(format!("{TABLE_PREFIX}{table}"))
    }

    pub(super) fn definition(&self) -> TableDefinition<'_, Bytes, Bytes> {
        TableDefinition::new(&self.0)
    }
}

pub(super) fn builder(checks_pages: bool) -> Builder {
    let mut builder = Builder::new();
    (builder.set_cache_size(CACHE_BYTES)).set_check_integrity_on_open(checks_pages);
    builder
}

pub(super) fn set_format(txn: &WriteTransaction, format: u64) -> Result<(), redb::Error> {
    txn.open_table(META)?.insert(FORMAT_KEY, format)?;
    Ok(())
}

/// The file's format, if this release can read all of the file.
pub(super) fn check_format(redb: &impl ReadableDatabase) -> Result<u64, Error> {
    format_of(&redb.begin_read().map_err(Error::from_redb)?)
}

pub(super) fn format_of(txn: &ReadTransaction) -> Result<u64, Error> {
    let meta = open_if_present(txn, META)?.ok_or(Error::Foreign)?;
    let found = meta.get(FORMAT_KEY).map_err(Error::from_redb)?;
    let is_unknown = |name: &str| {
        name.starts_with(RESERVED_PREFIX)
            && ![JOURNAL.name(), VERSIONS.name(), POSITION.name()].contains(&name)
    };
    let mut tables = txn.list_tables().map_err(Error::from_redb)?;
    let has_unknown = tables.any(|table| is_unknown(table.name()));
    match found.map_or(0, |found| found.value()) {
        0 => Err(Error::Foreign),
        found if found > FORMAT || (found == FORMAT && has_unknown) => {
            Err(Error::NewerFormat { found })
        }
        found => Ok(found),
    }
}

/// Whose changes a file that is opened for writing will take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Database,
    /// It is a [replica](crate::replica).
    Log,
}

/// Fails if the file holds what another kind of owner has written.
pub(super) fn check_owner(txn: &ReadTransaction, owner: Owner) -> Result<(), Error> {
    let mut tables = txn.list_tables().map_err(Error::from_redb)?;
    match (owner, open_if_present(txn, POSITION)?) {
        (Owner::Database, Some(_)) => Err(Error::Replica),
        (Owner::Log, None) if tables.any(|table| table.name() != META.name()) => {
            Err(Error::NotReplica)
        }
        _ => Ok(()),
    }
}

/// Leaves the file with no rows, no versions and no journal.
pub(super) fn delete_all(txn: &WriteTransaction) -> Result<(), redb::Error> {
    for table in Vec::from_iter(txn.list_tables()?) {
        if table.name() != META.name() {
            txn.delete_table(table)?;
        }
    }
    Ok(())
}

pub(super) fn open_if_present<K: Key, V: Value>(
    txn: &ReadTransaction,
    table: TableDefinition<'_, K, V>,
) -> Result<Option<ReadOnlyTable<K, V>>, Error> {
    match txn.open_table(table) {
        Err(TableError::TableDoesNotExist(_)) => Ok(None),
        table => table.map(Some).map_err(Error::from_redb),
    }
}

/// The names of the user's tables that have rows outside the journal.
pub(super) fn stored_tables(txn: &ReadTransaction) -> Result<Vec<String>, Error> {
    let tables = txn.list_tables().map_err(Error::from_redb)?;
    Ok(tables
        .filter_map(|table| Some(table.name().strip_prefix(TABLE_PREFIX)?.to_owned()))
        .collect())
}

/// Lets `change` write to a table, which is made if need be. A table that ends up empty leaves the
/// file.
pub(super) fn change_table<K: Key + 'static, V: Value + 'static, T>(
    txn: &WriteTransaction,
    definition: TableDefinition<'_, K, V>,
    change: impl FnOnce(&mut Table<'_, K, V>) -> Result<T, redb::Error>,
) -> Result<T, redb::Error> {
    let mut table = txn.open_table(definition)?;
    let outcome = change(&mut table)?;
    if table.is_empty()? {
        txn.delete_table(table)?;
    }
    Ok(outcome)
}

/// Adds `rows`, which must be in key order and come after all that the table has. This fills whole
/// pages, and is several times as fast as inserting each.
pub(super) fn append_rows<B: Deref<Target = [u8]>>(
    table: &mut RowsToWrite<'_>,
    rows: impl Iterator<Item = (B, B)>,
) -> Result<(), redb::Error> {
    let mut end = table.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
    for (key, value) in rows {
        end.insert_before(&*key, &*value)?;
    }
    Ok(end.close()?)
}

/// Gives a table that has no rows these, which must be in key order.
pub(super) fn fill_table<B: Deref<Target = [u8]>>(
    txn: &WriteTransaction,
    name: &str,
    rows: impl Iterator<Item = (B, B)>,
) -> Result<(), redb::Error> {
    change_table(txn, RowsName::of(name).definition(), |table| {
        append_rows(table, rows)
    })
}
