//! The redb file: its format version, and a redb table of bytes for each of ours.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::{Arc, Mutex, PoisonError};
use std::{iter, thread};

use redb::{
    Builder, ReadableDatabase, ReadableTable, ReadableTableMetadata, StorageBackend,
    TableDefinition, TableError, TableHandle,
};

use crate::Error;
use crate::storage::{Lent, Locked};

pub(crate) const FORMAT: u64 = 1;

/// Holds the version under [`FORMAT_KEY`], in this format and every later one.
const META: TableDefinition<'_, &str, u64> = TableDefinition::new("sgt");
const FORMAT_KEY: &str = "format";
const TABLE_PREFIX: &str = "sgt/";

/// The rows are in memory anyway, so redb's cache serves only the pages that commits change.
const CACHE_BYTES: usize = 16 << 20;

/// Enough rows to be worth a thread.
const CHUNK_ROWS: usize = 2048;

/// redb's limit.
pub(crate) const MOST_ROW_BYTES: u64 = 3 << 30;

/// A write, or with no value a deletion.
pub(crate) struct Row {
    pub(crate) table: Arc<str>,
    pub(crate) key: Vec<u8>,
    pub(crate) value: Option<Vec<u8>>,
}

pub(crate) struct File {
    redb: redb::Database,
    /// Dropped after `redb` has closed.
    _storage: Locked,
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

fn check_format(redb: &impl ReadableDatabase) -> Result<(), Error> {
    let meta = match redb
        .begin_read()
        .map_err(Error::from_redb)?
        .open_table(META)
    {
        Err(TableError::TableDoesNotExist(_)) => return Err(Error::Foreign),
        meta => meta.map_err(Error::from_redb)?,
    };
    match meta
        .get(FORMAT_KEY)
        .map_err(Error::from_redb)?
        .map(|found| found.value())
    {
        Some(FORMAT) => Ok(()),
        Some(found) if found > FORMAT => Err(Error::NewerFormat { found }),
        _ => Err(Error::Foreign),
    }
}

impl File {
    pub(crate) fn open(backend: Arc<dyn StorageBackend>) -> Result<Self, Error> {
        let storage = Locked::new(backend)?;
        storage.create_if_empty(|image| initialize(image).map_err(Error::from_redb))?;
        // Opening to write changes the file, so look first. That fails if redb has to recover from a crash.
        let is_checked = match builder(true).open_read_only_with_backend(storage.lend()) {
            Ok(redb) => check_format(&redb).map(|()| true)?,
            Err(_) => false,
        };
        let redb =
            (builder(!is_checked).create_with_backend(storage.lend())).map_err(Error::from_redb)?;
        check_format(&redb)?;
        Ok(Self {
            redb,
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

    /// What `convert` makes of a table's keys and values, a chunk at a time and in order. It runs on every core.
    pub(crate) fn scan<T: Send>(
        &self,
        table: &str,
        convert: impl Fn(&mut dyn Iterator<Item = (&[u8], &[u8])>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let txn = self.redb.begin_read().map_err(Error::from_redb)?;
        let table = match txn.open_table(definition(&format!("{TABLE_PREFIX}{table}"))) {
            Err(TableError::TableDoesNotExist(_)) => return Ok(Vec::new()),
            table => table.map_err(Error::from_redb)?,
        };
        let count = (table.len().map_err(Error::from_redb)? as usize).div_ceil(CHUNK_ROWS);
        let mut converted = Vec::from_iter(iter::repeat_with(|| None).take(count));
        let shared = Mutex::new((
            table.iter().map_err(Error::from_redb)?,
            converted.iter_mut(),
        ));
        let next_chunk = || {
            let (rows, places) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
            Some((
                places.next()?,
                Result::<Vec<_>, _>::from_iter(rows.take(CHUNK_ROWS)),
            ))
        };
        let work = || {
            while let Some((place, chunk)) = next_chunk() {
                *place = Some(chunk.map_err(Error::from_redb).and_then(|chunk| {
                    convert(
                        &mut chunk
                            .iter()
                            .map(|(key, value)| (key.value(), value.value())),
                    )
                }));
            }
        };
        let threads = count.min(thread::available_parallelism().map_or(1, usize::from));
        thread::scope(|scope| {
            // The caller does the share of any that cannot be started.
            (1..threads).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
        drop(shared);
        converted.into_iter().flatten().collect()
    }

    /// Applies `rows` in order, all or none, and syncs.
    pub(crate) fn write<'r>(&self, rows: impl Iterator<Item = &'r Row>) -> Result<(), redb::Error> {
        let txn = self.redb.begin_write()?;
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
