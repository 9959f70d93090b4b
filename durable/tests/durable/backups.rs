//! Backups to real files.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;
use std::{env, thread};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_durable::{Database, Error};
use sgt_scheduler::Options;

use crate::disk::Disk;
use crate::state::{Outcome, State, cause, commit, puts};

const ACCOUNTS: u32 = 200;

/// Moves a unit from one table to the other, and returns how many transfers have been made.
fn transfer(db: &Database, rng: &mut SmallRng) -> Outcome<u64> {
    let [from, to] = ["from", "to"].map(|name| db.table::<u32, (i64, String)>(name).unwrap());
    let count = db.table::<(), u64>("count")?;
    let keys = [(); 2].map(|()| rng.random_range(0..ACCOUNTS));
    db.run(|txn| {
        for (table, key, amount) in [(&from, keys[0], -1), (&to, keys[1], 1)] {
            // The rows are wide, so that the journal is folded every hundred transfers.
            let change = |old: Option<(i64, _)>| {
                Some((old.map_or(0, |old| old.0) + amount, "x".repeat(1000)))
            };
            table.update(txn, &key, change)?;
        }
        let number = count.get_for_update(txn, &())?.unwrap_or(0) + 1;
        count.put(txn, (), number).map(|()| number)
    })
}

/// How many transfers a backup holds. It must balance.
fn transfers_in(path: &Path) -> u64 {
    let db = Database::open_read_only(path).unwrap();
    let sum = |name| {
        let table = db.table::<u32, (i64, String)>(name).unwrap();
        (table.scan(&mut db.begin(), ..).map(|row| row.unwrap().1.0)).sum::<i64>()
    };
    let count = db
        .get(&db.table::<(), u64>("count").unwrap(), &())
        .unwrap()
        .unwrap_or(0);
    assert_eq!([-sum("from"), sum("to")], [count as i64; 2]);
    count
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn backups_under_transfers_and_compactions_balance_and_hold_all_that_was_acknowledged() {
    for is_early in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let (path, backup) = (folder.path().join("db"), folder.path().join("backup"));
        let db = &Database::open_with(path, Options::new().acknowledge_early(is_early)).unwrap();
        let (acknowledged, is_over) = (&AtomicU64::new(0), &AtomicBool::new(false));
        thread::scope(|scope| {
            for seed in 0..3 {
                scope.spawn(move || {
                    let mut rng = SmallRng::seed_from_u64(seed);
                    // The bound ends the test if a check below fails.
                    for number in (1..20_000).take_while(|_| !is_over.load(Relaxed)) {
                        acknowledged.fetch_max(transfer(db, &mut rng).unwrap(), Relaxed);
                        if seed == 0 && number % 100 == 0 {
                            db.compact().unwrap();
                        }
                    }
                });
            }
            let mut rounds = 0;
            while rounds < 5 || acknowledged.load(Relaxed) < 600 {
                let before = acknowledged.load(Relaxed);
                db.backup_to(&backup).unwrap();
                assert!(transfers_in(&backup) >= before);
                rounds += 1;
            }
            is_over.store(true, Relaxed);
        });
        assert_eq!(names_in(folder.path()), ["backup", "db"]);
    }
}

/// The test runs itself as a child, with this set to a path.
const CHILD: &str = "SGT_BACKUP_CHILD";

#[test]
fn a_kill_during_a_backup_leaves_the_last_one_whole() {
    let mut rng = SmallRng::seed_from_u64(1);
    if let Ok(path) = env::var(CHILD) {
        let db = Database::in_memory().unwrap();
        loop {
            let count = (0..20).map(|_| transfer(&db, &mut rng).unwrap()).max();
            db.backup_to(&path).unwrap();
            println!("holds {} .", count.unwrap());
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("backup");
    for _ in 0..8 {
        let mut command = Command::new(env::current_exe().unwrap());
        command
            .args(["a_kill_during_a_backup", "--nocapture"])
            .env(CHILD, &path);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines
            .find(|line| line.as_ref().unwrap().ends_with("holds 40 ."))
            .unwrap()
            .unwrap();
        thread::sleep(Duration::from_micros(rng.random_range(0..30_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(transfers_in(&path) >= 40);
    }
}

#[test]
fn a_backup_is_compact_and_has_the_tables_that_were_never_opened() {
    let folder = tempfile::tempdir().unwrap();
    let (path, backup) = (folder.path().join("db"), folder.path().join("backup"));
    let db = Database::open(&path).unwrap();
    db.migrate("c", 2, |(): (), (): ()| ((), ())).unwrap();
    commit(&db, &puts("a", 0..4000, 0)).unwrap();
    commit(&db, &puts("b", 0..10, 0)).unwrap();
    commit(&db, &Vec::from_iter((10..4000).map(|key| ("a", key, None)))).unwrap();
    let state = State::of(&db);
    drop(db);
    Database::open(&path).unwrap().backup_to(&backup).unwrap();
    assert!(fs::metadata(&backup).unwrap().len() < 100_000);
    assert!(State::of(&Database::open(&backup).unwrap()) == state);
}

#[test]
fn the_backup_of_a_file_of_format_1_has_that_format() {
    let (disk, backup) = (
        Disk::holding(include_bytes!("../format-1.sgt").to_vec()),
        Disk::default(),
    );
    disk.open()
        .unwrap()
        .backup_to_backend(backup.clone())
        .unwrap();
    assert_eq!(
        [disk, backup].map(|disk| crate::files::format_of(disk.bytes())),
        [1, 1]
    );
}

#[test]
fn a_backup_replaces_only_a_database_that_nobody_is_writing() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let (db, other) = (
        Database::open(at("db")).unwrap(),
        Database::open(at("other")).unwrap(),
    );
    commit(&db, &puts("a", 0..3, 0)).unwrap();
    fs::write(at("notes"), "mine").unwrap();
    fs::hard_link(at("db"), at("alias")).unwrap();
    let refusal = |db: &Database, name: &str| match cause(&db.backup_to(at(name))) {
        error @ Error::Backup { path, cause, .. } => {
            assert!(*path == at(name) && error.to_string().contains(path.to_str().unwrap()));
            format!("{cause:?}")
        }
        error => panic!("{error}"),
    };
    for name in ["db", "./db", "alias", "other"] {
        assert_eq!(refusal(&db, name), "InUse");
    }
    assert_eq!(refusal(&db, "notes"), "Foreign");
    assert!(refusal(&db, "no/such").starts_with("Io") && refusal(&db, "").starts_with("Io"));
    assert_eq!(fs::read(at("notes")).unwrap(), b"mine");

    drop(other);
    let reader = Database::open_read_only(at("other")).unwrap();
    assert_eq!(refusal(&reader, "other"), "InUse");
    fs::write(at("empty"), "").unwrap();
    fs::write(at("damaged"), &fs::read(at("other")).unwrap()[..1000]).unwrap();
    for name in ["other", "empty", "damaged"] {
        db.backup_to(at(name)).unwrap();
        assert!(State::of(&Database::open(at(name)).unwrap()) == State::of(&db));
    }
    assert_eq!(reader.table_names(), Ok(Vec::new()));
    assert_eq!(
        names_in(folder.path()),
        ["alias", "damaged", "db", "empty", "notes", "other"]
    );
}

#[test]
fn damage_is_not_copied_and_the_old_backup_stays() {
    let (folder, disk) = (tempfile::tempdir().unwrap(), Disk::default());
    let backup = folder.path().join("backup");
    let db = disk.open().unwrap();
    commit(&db, &puts("a", 0..3, 0)).unwrap();
    db.backup_to(&backup).unwrap();
    let state = State::of(&db);
    // These are more than redb's cache holds.
    let row = |key| {
        (
            "b",
            key,
            Some(format!("balance=1000{}", "x".repeat(1_000_000))),
        )
    };
    commit(&db, &(0..20).map(row).collect()).unwrap();
    assert!(disk.replace(b"balance=1000", b"balance=9000") > 0);
    assert!(matches!(
        cause(&db.backup_to(&backup)),
        Error::Damaged { .. }
    ));
    assert!(db.stats().is_stopped);
    assert!(matches!(
        cause(&commit(&db, &puts("a", 0..1, 1))),
        Error::Damaged { .. }
    ));
    assert!(State::of(&Database::open(&backup).unwrap()) == state);
    assert_eq!(names_in(folder.path()), ["backup"]);
}

#[cfg(unix)]
#[test]
fn a_backup_is_as_private_as_its_database_and_follows_a_link() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let db = Database::open(at("db")).unwrap();
    fs::set_permissions(at("db"), fs::Permissions::from_mode(0o600)).unwrap();
    db.backup_to(at("backup")).unwrap();
    assert_eq!(
        fs::metadata(at("backup")).unwrap().permissions().mode() & 0o777,
        0o600
    );
    symlink(at("backup"), at("link")).unwrap();
    symlink(at("unmounted/backup"), at("dangling")).unwrap();
    assert!(matches!(
        cause(&db.backup_to(at("dangling"))),
        Error::Backup { .. }
    ));
    commit(&db, &puts("a", 0..3, 0)).unwrap();
    db.backup_to(at("link")).unwrap();
    assert!(State::of(&Database::open(at("backup")).unwrap()) == State::of(&db));
}
