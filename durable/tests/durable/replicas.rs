//! Files that follow a log.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_durable::replica::{Log, Replica};
use sgt_durable::{Database, Error, FileOptions};
use sgt_scheduler::Error::{InDoubt, Sink, Stopped};
use tempfile::TempDir;

type Failure = Box<dyn std::error::Error + Send + Sync>;
type Rows = BTreeMap<u32, String>;

/// Applies each update to the leader, and keeps it for others.
#[derive(Clone)]
struct Keeping {
    leader: Replica,
    updates: Arc<Mutex<Vec<Vec<u8>>>>,
    is_deposed: Arc<AtomicBool>,
}

impl Keeping {
    fn at(path: &Path) -> Self {
        let (updates, is_deposed) = Default::default();
        let leader = Replica::open(path).unwrap();
        Self {
            leader,
            updates,
            is_deposed,
        }
    }

    fn lead(&self) -> Database {
        self.leader.lead(FileOptions::new(), self.clone()).unwrap()
    }
}

impl Log for Keeping {
    fn append(&self, update: Vec<u8>) -> Result<(), Failure> {
        self.confirm()?;
        let mut updates = self.updates.lock().unwrap();
        self.leader
            .apply(&[&update], &(updates.len() + 1).to_be_bytes())?;
        updates.push(update);
        Ok(())
    }

    fn confirm(&self) -> Result<(), Failure> {
        (!self.is_deposed.load(Relaxed))
            .then_some(())
            .ok_or("deposed".into())
    }
}

fn rows(db: &Database, name: &str) -> Rows {
    let table = db.table(name).unwrap();
    db.run_read_only(|txn| table.scan(txn, ..).collect())
        .unwrap()
}

fn tables(db: &Database) -> BTreeMap<String, Rows> {
    let names = db.table_names().unwrap().into_iter();
    names.map(|name| (name.clone(), rows(db, &name))).collect()
}

#[test]
fn a_replica_that_applies_or_restores_at_random_equals_its_leader() {
    for seed in 0..4 {
        let (folder, mut rng) = (TempDir::new().unwrap(), SmallRng::seed_from_u64(seed));
        let [leader, follower, backup] = ["a", "b", "c"].map(|name| folder.path().join(name));
        let (log, replica) = (Keeping::at(&leader), Replica::open(&follower).unwrap());
        let (mut expected, mut applied) = (BTreeMap::<String, Rows>::new(), 0);
        for step in 1..=40 {
            // Each database is new, and finds its rows in the journal.
            let db = log.lead();
            let [name, other] = [(); 2].map(|()| rng.random_range(0..3).to_string());
            match rng.random_range(0..8) {
                0 => assert_eq!(db.drop_table(&name), Ok(expected.remove(&name).is_some())),
                1 if expected.contains_key(&name) && !expected.contains_key(&other) => {
                    db.rename_table(&name, &other).unwrap();
                    let moved = expected.remove(&name).unwrap();
                    expected.insert(other, moved);
                }
                2 => {
                    let convert = |key: u32, value: String| (key + 1, value);
                    assert_eq!(db.migrate(&name, step, convert), Ok(true));
                    if let Some(rows) = expected.get_mut(&name) {
                        *rows = rows
                            .iter()
                            .map(|(key, value)| (key + 1, value.clone()))
                            .collect();
                    }
                }
                _ => {
                    let (key, value) = (rng.random_range(0..5), step.to_string());
                    let table = expected.entry(name.clone()).or_default();
                    assert_eq!(rows(&db, &name), *table);
                    db.put(&db.table(&name).unwrap(), key, value.clone())
                        .unwrap();
                    table.insert(key, value);
                }
            }
            db.close().unwrap();
            let updates = log.updates.lock().unwrap();
            match rng.random_range(0..10) {
                0 if !updates.is_empty() => {
                    let position = log.leader.backup_to(&backup).unwrap().unwrap();
                    assert_eq!(position, updates.len().to_be_bytes());
                    replica
                        .restore(&Database::open(&backup).unwrap(), &position)
                        .unwrap();
                }
                turn if turn < 4 || step == 40 => {
                    replica
                        .apply(&updates[applied..], &updates.len().to_be_bytes())
                        .unwrap();
                }
                _ => continue,
            }
            applied = updates.len();
            assert_eq!(replica.position().unwrap().unwrap(), applied.to_be_bytes());
            let view = replica.lead(FileOptions::new(), log.clone()).unwrap();
            assert_eq!(tables(&view), expected, "seed {seed}, step {step}");
        }
        replica.close().unwrap();
        assert_eq!(
            tables(&Database::open_read_only(&follower).unwrap()),
            expected
        );
    }
}

#[test]
fn a_deposed_leader_reads_nothing_from_its_file_and_changes_nothing() {
    let folder = TempDir::new().unwrap();
    let log = Keeping::at(&folder.path().join("a"));
    let db = log.lead();
    db.put(&db.table("rows").unwrap(), 1_u32, String::new())
        .unwrap();
    let [opening, asking, migrating] = [(); 3].map(|()| log.lead());
    let depose = |key: u32, value: String| {
        log.is_deposed.store(true, Relaxed);
        (key, value)
    };
    assert!(matches!(
        migrating.migrate("rows", 1, depose),
        Err(Stopped(_) | InDoubt(_))
    ));
    assert!(matches!(opening.table::<u32, String>("rows"), Err(Sink(_))));
    assert!(matches!(asking.table_version("rows"), Err(Stopped(_))));
    assert_eq!(log.updates.lock().unwrap().len(), 1);
}

#[test]
fn updates_keep_their_bytes_and_a_malformed_one_changes_nothing() {
    let folder = TempDir::new().unwrap();
    let log = Keeping::at(&folder.path().join("a"));
    // A node's log holds these bytes, so every later release must read them.
    let [commit, rename, migration, dropping]: [&[u8]; 4] = [
        b"\x00aaA\x01Bax",
        b"\x01aaab",
        b"\x03ac\x07acA\x02Bay",
        b"\x02ac",
    ];
    log.leader
        .apply(&[commit, rename, migration], b"3")
        .unwrap();
    for malformed in [
        &b""[..],
        b"\x04aa",
        b"\x02abab",
        &commit[..6],
        &migration[..8],
    ] {
        let outcome = log.leader.apply(&[dropping, malformed], b"5");
        assert!(
            matches!(outcome, Err(Error::Damaged { .. })),
            "{malformed:?}"
        );
    }
    assert_eq!(log.leader.position().unwrap().unwrap(), b"3");
    let db = log.lead();
    assert_eq!(db.table_names().unwrap(), ["b", "c"]);
    assert_eq!((&*rows(&db, "b")[&1], &*rows(&db, "c")[&2]), ("x", "y"));
    log.leader.apply(&[dropping], b"4").unwrap();
    assert_eq!(
        (db.table_names().unwrap().len(), db.table_version("c")),
        (1, Ok(7))
    );
}
