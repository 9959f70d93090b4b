//! The redb file: its format version, and a redb table of bytes for each of ours.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use redb::{
    Builder, ReadOnlyTable, ReadableDatabase, ReadableTable, ReadableTableMetadata, StorageBackend,
    TableDefinition, TableError, TableHandle,
};

use crate::Error;
use crate::error::FORMAT;
use crate::storage::{Lent, Storage};

/// Holds the version under [`FORMAT_KEY`], in this format and every later one.
const META: TableDefinition<'_, &str, u64> = TableDefinition::new("sgt");
const FORMAT_KEY: &str = "format";
const TABLE_PREFIX: &str = "sgt/";

/// Format 2 keeps such names for tables of the library's own. This release makes none, and refuses a file that has
/// one, because it may hold commits.
const RESERVED_PREFIX: &str = "sgt.";

/// The rows are in memory anyway, so redb's cache serves only the pages that commits change.
const CACHE_BYTES: usize = 16 << 20;

/// redb's limit.
pub(crate) const MOST_ROW_BYTES: u64 = 3 << 30;

/// A write, or with no value a deletion.
pub(crate) struct Row {
    pub(crate) table: Arc<str>,
    pub(crate) key: Vec<u8>,
    pub(crate) value: Option<Vec<u8>>,
}

pub(crate) type Rows = ReadOnlyTable<&'static [u8], &'static [u8]>;

pub(crate) struct File {
    redb: redb::Database,
    /// Whether the file still has an older format. Its rows are valid in the new one, so the first write has only to
    /// change the number.
    is_outdated: AtomicBool,
    /// Dropped after `redb` has closed.
    _storage: Storage,
}

fn definition(name: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(name)
}

fn builder(checks_pages: bool) -> Builder {
    let mut builder = Builder::new();
    (builder.set_cache_size(CACHE_BYTES)).set_check_integrity_on_open(checks_pages);
    builder
}

fn initialize(storage: Lent) -> Result<(), redb::Error> {
    let redb = builder(false).create_with_backend(storage)?;
    let txn = redb.begin_write()?;
    txn.open_table(META)?.insert(FORMAT_KEY, FORMAT)?;
    txn.commit()?;
    Ok(redb.close()?)
}

/// The file's format, if this release can read all of the file.
fn check_format(redb: &impl ReadableDatabase) -> Result<u64, Error> {
    let txn = redb.begin_read().map_err(Error::from_redb)?;
    let meta = match txn.open_table(META) {
        Err(TableError::TableDoesNotExist(_)) => return Err(Error::Foreign),
        meta => meta.map_err(Error::from_redb)?,
    };
    let found = meta.get(FORMAT_KEY).map_err(Error::from_redb)?;
    let mut tables = txn.list_tables().map_err(Error::from_redb)?;
    let has_reserved = tables.any(|table| table.name().starts_with(RESERVED_PREFIX));
    match found.map_or(0, |found| found.value()) {
        0 => Err(Error::Foreign),
        found if found > FORMAT || (found == FORMAT && has_reserved) => {
            Err(Error::NewerFormat { found })
        }
        found => Ok(found),
    }
}

impl File {
    pub(crate) fn open(disk: Arc<dyn StorageBackend>) -> Result<Self, Error> {
        let storage = Storage::open(disk, |image| initialize(image).map_err(Error::from_redb))?;
        // A read-only open is the cheapest way to check every page. It fails if redb has to recover from a crash.
        let must_recover = match builder(true).open_read_only_with_backend(storage.lend()) {
            Ok(redb) => check_format(&redb).map(|_| false)?,
            Err(_) => true,
        };
        let redb = (builder(must_recover).set_repair_callback(storage.on_recovery()))
            .create_with_backend(storage.lend())
            .map_err(Error::from_redb)?;
        let format = check_format(&redb)?;
        if must_recover {
            storage.secure_recovered()?;
        }
        storage.allow_writes()?;
        Ok(Self {
            redb,
            is_outdated: AtomicBool::new(format < FORMAT),
            _storage: storage,
        })
    }

    pub(crate) fn table_names(&self) -> Result<Vec<String>, Error> {
        let txn = self.redb.begin_read().map_err(Error::from_redb)?;
        let tables = txn.list_tables().map_err(Error::from_redb)?;
        Ok(tables
            .filter_map(|table| Some(table.name().strip_prefix(TABLE_PREFIX)?.to_owned()))
            .collect())
    }

    /// A table's rows as they are now, unless it has none.
    pub(crate) fn rows(&self, table: &str) -> Result<Option<Rows>, Error> {
        let txn = self.redb.begin_read().map_err(Error::from_redb)?;
        match txn.open_table(definition(&format!("{TABLE_PREFIX}{table}"))) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            table => table.map(Some).map_err(Error::from_redb),
        }
    }

    /// Applies `rows` in order, all or none, and syncs.
    pub(crate) fn write<'r>(&self, rows: impl Iterator<Item = &'r Row>) -> Result<(), redb::Error> {
        let txn = self.redb.begin_write()?;
        if self.is_outdated.swap(false, Relaxed) {
            txn.open_table(META)?.insert(FORMAT_KEY, FORMAT)?;
        }
        let mut tables = HashMap::new();
        for Row { table, key, value } in rows {
            let table = match tables.entry(&**table) {
                Entry::Occupied(open) => open.into_mut(),
                Entry::Vacant(unopened) => {
                    unopened.insert(txn.open_table(definition(&format!("{TABLE_PREFIX}{table}")))?)
                }
            };
            match value {
                Some(value) => table.insert(&**key, &**value)?,
                None => table.remove(&**key)?,
            };
        }
        for table in tables.into_values() {
            if table.is_empty()? {
                txn.delete_table(table)?;
            }
        }
        Ok(txn.commit()?)
    }
}
