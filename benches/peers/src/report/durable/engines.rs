//! Counters on disk, on each engine. Every commit is synced before it returns.

use std::path::Path;
use std::thread;
use std::time::Duration;

use fjall::{
    KeyspaceCreateOptions, OptimisticTxDatabase, OptimisticTxKeyspace, PersistMode, Readable,
};
use parking_lot::Mutex;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use rusqlite::{Connection, OptionalExtension};
use sgt_durable::Database;
use sgt_scheduler::Table;
use surrealmx::{AolMode, DatabaseOptions, FsyncMode, PersistenceOptions};
use ultima_db::{Durability, IsolationLevel, Persistence, StoreConfig, WalWrite, WriterMode};

pub type Fault = Box<dyn std::error::Error + Send + Sync>;

pub trait Counters: Sync {
    fn open(folder: &Path) -> Result<Self, Fault>
    where
        Self: Sized;

    /// Reads each key and writes it one higher, in one transaction that is retried until it
    /// commits.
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

/// SQLite has one writer at a time. Waiting for a mutex is faster than its own polling.
pub struct Sqlite(Mutex<Connection>);

fn sqlite_count(db: &Connection, key: u64) -> Result<i64, Fault> {
    let mut select = db.prepare_cached("SELECT count FROM counters WHERE key = ?")?;
    let count = select.query_row([key as i64], |row| row.get(0));
    Ok(count.optional()?.unwrap_or(0))
}

impl Counters for Sqlite {
    fn open(folder: &Path) -> Result<Self, Fault> {
        let db = Connection::open(folder.join("db"))?;
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -65536;
             CREATE TABLE IF NOT EXISTS counters (key INTEGER PRIMARY KEY, count INTEGER)",
        )?;
        Ok(Self(Mutex::new(db)))
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        let mut db = self.0.lock();
        let txn = db.transaction()?;
        for &key in keys {
            let count = sqlite_count(&txn, key)?;
            let mut write = txn.prepare_cached("INSERT OR REPLACE INTO counters VALUES (?, ?)")?;
            write.execute([key as i64, count + 1])?;
        }
        Ok(txn.commit()?)
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        Ok(sqlite_count(&self.0.lock(), key)? as u64)
    }
}

pub struct Ultima(ultima_db::Store);

impl Ultima {
    fn attempt(&self, keys: &[u64]) -> ultima_db::Result<()> {
        let mut txn = self.0.begin_write(None)?;
        let mut table = txn.open_table::<u64>("counters")?;
        for &key in keys {
            let count = table.get(key).copied().unwrap_or(0);
            table.put(key, count + 1)?;
        }
        drop(table);
        txn.commit().map(drop)
    }
}

impl Counters for Ultima {
    fn open(folder: &Path) -> Result<Self, Fault> {
        let log =
            Persistence::standalone(folder, Durability::Consistent, WalWrite::CoalescedPrealloc);
        let config = StoreConfig::builder()
            .writer_mode(WriterMode::MultiWriter)
            .isolation_level(IsolationLevel::Serializable)
            .num_snapshots_retained(1)
            .persistence(log);
        let store = ultima_db::Store::new(config.build())?;
        store.register_table::<u64>("counters")?;
        store.recover()?;
        Ok(Self(store))
    }

    fn increment(&self, keys: &[u64]) -> Result<(), Fault> {
        use ultima_db::Error::{SerializationFailure, WriteConflict};
        for failures in 0.. {
            back_off(failures);
            match self.attempt(keys) {
                Err(WriteConflict { .. } | SerializationFailure { .. }) => {}
                Err(error) => return Err(error.into()),
                Ok(()) => break,
            }
        }
        Ok(())
    }

    fn get(&self, key: u64) -> Result<u64, Fault> {
        let txn = self.0.begin_read(None)?;
        Ok(txn
            .open_table::<u64>("counters")?
            .get(key)
            .copied()
            .unwrap_or(0))
    }
}
