//! What connections share.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use sgt::{Options, Table, durable};

use crate::definition::Definition;
use crate::key::RowId;

/// A SQL database in one file. Clones share it, and it closes with the last clone or connection.
#[derive(Clone, Debug)]
pub struct Database {
    pub(crate) file: durable::Database,
    pub(crate) catalog: Table<String, Arc<Definition>>,
    epoch: u64,
    next_serial: Arc<AtomicU64>,
}

impl Database {
    /// Opens the file at `path`, or creates it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, sgt::Error> {
        // Nearly every SQL workload scans, so spare the first scan the sort.
        let file = durable::Database::open_with(path, Options::new().ordered_index(true))?;
        let counters = file.table::<String, u64>("/counters")?;
        let epoch = file.run(|txn| {
            let epoch = counters.get(txn, "epoch")?.unwrap_or(0) + 1;
            counters.put(txn, "epoch".to_owned(), epoch)?;
            Ok::<_, sgt::Error>(epoch)
        })?;
        Ok(Self {
            catalog: file.table("/catalog")?,
            file,
            epoch,
            next_serial: Arc::default(),
        })
    }

    /// Taken outside any transaction, so that inserts share no key.
    pub(crate) fn new_row_id(&self) -> RowId {
        RowId {
            epoch: self.epoch,
            serial: self.next_serial.fetch_add(1, Ordering::Relaxed),
        }
    }
}
