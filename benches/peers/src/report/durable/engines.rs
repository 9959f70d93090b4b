//! Counters on disk, on each engine. Every commit is synced before it returns.

use std::path::Path;
use std::thread;
use std::time::Duration;

use fjall::{
    KeyspaceCreateOptions, OptimisticTxDatabase, OptimisticTxKeyspace, PersistMode, Readable,
};
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use sgt_durable::Database;
use sgt_scheduler::Table;
use surrealmx::{AolMode, DatabaseOptions, FsyncMode, PersistenceOptions};

pub type Fault = Box<dyn std::error::Error + Send + Sync>;

pub trait Counters: Sync + Sized {
    fn open(folder: &Path) -> Result<Self, Fault>;

    /// Reads each key and writes it one higher, in one transaction that is retried until it commits.
    fn increment(&self, keys: &[u64]) -> Result<(), Fault>;

    fn get(&self, key: u64) -> Result<u64, Fault>;
}

fn count(bytes: Option<impl AsRef<[u8]>>) -> Result<u64, Fault> {
    bytes.map_or(Ok(0), |bytes| {
        Ok(u64::from_le_bytes(bytes.as_ref().try_into()?))
    })
}

/// A retry at once would take the core from the commit that it has to wait for.
fn back_off(failures: u32) {
    if failures > 0 {
        thread::sleep(Duration::from_micros(50 << failures.min(7)));
    }
}

pub struct Sgt(Database, Table<u64, u64>);

impl Counters for Sgt {
    fn open(folder: &Path) -> Result<Self, Fault> {
        let db = Database::open(folder.join("db"))?;
        let table = db.table("counters")?;
        Ok(Self(db, table))
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        self.0.run(|txn| {
            for key in keys {
                let count = self.1.get(txn, key)?.unwrap_or(0);
                self.1.put(txn, *key, count + 1)?;
            }
            Ok(())
        })
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        Ok(self.0.get(&self.1, &key)?.unwrap_or(0))
    }
}

const COUNTERS: TableDefinition<'_, u64, u64> = TableDefinition::new("counters");

impl Counters for redb::Database {
    fn open(folder: &Path) -> Result<Self, Fault> {
        Ok(Self::create(folder.join("db"))?)
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        let txn = self.begin_write()?;
        let mut table = txn.open_table(COUNTERS)?;
        for key in keys {
            let count = table.get(key)?.map_or(0, |count| count.value());
            table.insert(key, count + 1)?;
        }
        drop(table);
        Ok(txn.commit()?)
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        let table = self.begin_read()?.open_table(COUNTERS)?;
        Ok(table.get(key)?.map_or(0, |count| count.value()))
    }
}

pub struct Fjall(OptimisticTxDatabase, OptimisticTxKeyspace);

impl Counters for Fjall {
    fn open(folder: &Path) -> Result<Self, Fault> {
        let db = OptimisticTxDatabase::builder(folder).open()?;
        let keyspace = db.keyspace("counters", KeyspaceCreateOptions::default)?;
        Ok(Self(db, keyspace))
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        for failures in 0.. {
            back_off(failures);
            let mut txn = self.0.write_tx()?.durability(Some(PersistMode::SyncData));
            for key in keys.iter().map(|key| key.to_be_bytes()) {
                let count = count(txn.get(&self.1, key)?)?;
                txn.insert(&self.1, key, (count + 1).to_le_bytes());
            }
            if txn.commit()?.is_ok() {
                break;
            }
        }
        Ok(())
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        count(self.0.read_tx().get(&self.1, key.to_be_bytes())?)
    }
}

impl Counters for surrealmx::Database {
    fn open(folder: &Path) -> Result<Self, Fault> {
        let persistence = PersistenceOptions::new(folder)
            .with_aol_mode(AolMode::SynchronousOnCommit)
            .with_fsync_mode(FsyncMode::EveryAppend);
        Ok(Self::new_with_persistence(
            DatabaseOptions::new(),
            persistence,
        )?)
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        use surrealmx::Error::{KeyReadConflict, KeyWriteConflict};
        for failures in 0.. {
            back_off(failures);
            let mut txn = self
                .transaction(true)
                .with_serializable_snapshot_isolation();
            for key in keys.iter().map(|key| key.to_be_bytes()) {
                let count = count(txn.get(key)?)?;
                txn.set(key, (count + 1).to_le_bytes())?;
            }
            match txn.commit() {
                Err(KeyReadConflict | KeyWriteConflict) => {}
                Err(error) => return Err(error.into()),
                Ok(()) => break,
            }
        }
        Ok(())
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        count(self.transaction(false).get(key.to_be_bytes())?)
    }
}
