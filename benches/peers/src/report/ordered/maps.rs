//! The ordered maps, each running a job as one read-write transaction.

use std::collections::BTreeMap;
use std::hint::black_box;

use parking_lot::Mutex;
use sgt_scheduler::{Error, Store};
use surrealmx::Database;

use super::jobs::{Job, Row, SCAN_ROWS};
use crate::cli::failure::Failure;
use crate::engines::surrealmx::{open_database, tidy_database};

pub trait Map: Sync {
    fn load(&self, row: Row) -> Result<(), Failure>;

    /// Commits `job`, and returns how many rows it read.
    fn execute(&self, job: Job) -> Result<usize, Failure>;

    /// Every row, in key order.
    fn rows(&self) -> Result<Vec<Row>, Failure>;

    /// Collects garbage that the library leaves to its caller. This is not timed.
    fn tidy(&self) {}
}

pub type Open = fn() -> Box<dyn Map>;

pub const MAPS: [(&str, Open); 3] = [
    ("store", || Box::new(Store::<String, Vec<u8>>::new())),
    ("mutex-btree", || Box::new(Locked::default())),
    ("surrealmx", || Box::new(open_database())),
];

/// Reads a value where it lies, and counts as one row.
fn inspect(value: &[u8]) -> usize {
    black_box((value[0], value[value.len() - 1]));
    1
}

impl Map for Store<String, Vec<u8>> {
    fn load(&self, (key, value): Row) -> Result<(), Failure> {
        Ok(self.run(|txn| txn.put(key.clone(), value.clone()))?)
    }

    fn execute(&self, job: Job) -> Result<usize, Failure> {
        let read = self.run(|txn| match &job {
            Job::Points { reads, write } => {
                let mut found = 0;
                for key in reads {
                    found += txn.get(key)?.map_or(0, |value| inspect(&value));
                }
                txn.put(write.0.clone(), write.1.clone())?;
                Ok::<_, Error>(found)
            }
            Job::Scan {
                from,
                insert,
                copies,
                ..
            } => {
                let scan = txn.scan(from.clone()..);
                let found = match copies {
                    true => {
                        black_box(Result::<Vec<Row>, _>::from_iter(scan.take(SCAN_ROWS))?).len()
                    }
                    false => scan
                        .map_with(|_, value| inspect(value))
                        .take(SCAN_ROWS)
                        .sum::<Result<_, _>>()?,
                };
                if let Some((key, value)) = insert {
                    txn.put(key.clone(), value.clone())?;
                }
                Ok(found)
            }
            Job::Churn { insert, delete } => {
                txn.put(insert.0.clone(), insert.1.clone())?;
                txn.delete(delete)?;
                Ok(0)
            }
        });
        Ok(read?)
    }

    fn rows(&self) -> Result<Vec<Row>, Failure> {
        Ok(self.begin_read_only().scan(..).collect::<Result<_, _>>()?)
    }
}

pub type Locked = Mutex<BTreeMap<String, Vec<u8>>>;

/// Rows are freed after the lock is released.
impl Map for Locked {
    fn load(&self, (key, value): Row) -> Result<(), Failure> {
        self.lock().insert(key, value);
        Ok(())
    }

    fn execute(&self, job: Job) -> Result<usize, Failure> {
        let mut map = self.lock();
        match job {
            Job::Points { reads, write } => {
                let values = reads.iter().filter_map(|key| map.get(key));
                let found = values.map(|value| inspect(value)).sum();
                let _old = map.insert(write.0, write.1);
                drop(map);
                Ok(found)
            }
            Job::Scan {
                from,
                insert,
                copies: false,
                ..
            } => {
                let scan = map.range::<String, _>(&from..).take(SCAN_ROWS);
                let found = scan.map(|(_, value)| inspect(value)).sum();
                map.extend(insert);
                Ok(found)
            }
            Job::Scan { from, insert, .. } => {
                let mut rows = Vec::with_capacity(SCAN_ROWS);
                let scan = map.range::<String, _>(&from..).take(SCAN_ROWS);
                rows.extend(scan.map(|(key, value)| (key.clone(), value.clone())));
                map.extend(insert);
                drop(map);
                Ok(black_box(rows).len())
            }
            Job::Churn { insert, delete } => {
                map.insert(insert.0, insert.1);
                let _old = map.remove_entry(&delete);
                drop(map);
                Ok(0)
            }
        }
    }

    fn rows(&self) -> Result<Vec<Row>, Failure> {
        Ok(Vec::from_iter(self.lock().clone()))
    }
}

impl Map for Database {
    fn load(&self, (key, value): Row) -> Result<(), Failure> {
        Ok(self.set(key, value)?)
    }

    fn execute(&self, job: Job) -> Result<usize, Failure> {
        use surrealmx::Error::{KeyReadConflict, KeyWriteConflict};
        loop {
            let mut txn = (self.transaction(true)).with_serializable_snapshot_isolation();
            let read = match &job {
                Job::Points { reads, write } => {
                    let mut found = 0;
                    for key in reads {
                        found += txn.with_value(key.as_str(), inspect)?.unwrap_or(0);
                    }
                    txn.set(write.0.as_str(), write.1.as_slice())?;
                    found
                }
                Job::Scan {
                    from,
                    end,
                    insert,
                    copies,
                } => {
                    // It validates the whole range whatever the limit, so a near end saves aborts.
                    let rows = txn.scan(from.as_str()..end.as_str(), None, Some(SCAN_ROWS))?;
                    if let Some((key, value)) = insert {
                        txn.set(key.as_str(), value.as_slice())?;
                    }
                    match copies {
                        true => black_box(rows).len(),
                        false => rows.iter().map(|(_, value)| inspect(value)).sum(),
                    }
                }
                Job::Churn { insert, delete } => {
                    txn.set(insert.0.as_str(), insert.1.as_slice())?;
                    txn.del(delete.as_str())?;
                    0
                }
            };
            match txn.commit() {
                Ok(()) => return Ok(read),
                Err(KeyReadConflict | KeyWriteConflict) => std::thread::yield_now(),
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn rows(&self) -> Result<Vec<Row>, Failure> {
        let rows = self.transaction(false).scan(" ".."~", None, None)?;
        (rows.iter())
            .map(|(key, value)| Ok((String::from_utf8(key.to_vec())?, value.to_vec())))
            .collect()
    }

    fn tidy(&self) {
        tidy_database(self);
    }
}
