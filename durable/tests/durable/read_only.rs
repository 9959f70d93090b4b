//! Opening a file without changing it.

use std::fs;

use sgt_durable::{Database, Error};

use crate::disk::{Disk, Fault};
use crate::state::{State, cause, commit, open_read_only, puts};

#[test]
fn nothing_is_written_even_after_a_crash_and_every_change_is_refused() {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    commit(&db, &puts("a", 0..3, 0)).unwrap();
    let (crashed, state) = (disk.after_restart(|| false), State::of(&db));
    drop(db);
    for disk in [crashed, Disk::holding(disk.bytes())] {
        let (before, db) = (disk.bytes(), open_read_only(&disk).unwrap());
        let refusals = [
            db.rename_table("a", "b"),
            db.drop_table("a").map(drop),
            (db.migrate("a", 1, |key: u32, value: String| (key, value))).map(drop),
            db.compact(),
            commit(&db, &puts("a", 0..5, 1)),
        ];
        assert!(
            refusals
                .iter()
                .all(|refusal| matches!(cause(refusal), Error::ReadOnly))
        );
        let backup = Disk::default();
        db.backup_to_backend(backup.clone()).unwrap();
        assert!(State::of(&db) == state && State::on(&backup) == state);
        assert_eq!((db.stats().is_stopped, db.close()), (false, Ok(())));
        assert!(disk.bytes() == before && disk.traffic().1 == 0);
    }
}

#[test]
fn readers_share_a_file_and_exclude_a_writer() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Database::open(&path).unwrap();
    assert!(matches!(
        cause(&Database::open_read_only(&path)),
        Error::InUse
    ));
    drop(db);
    let [first, second] = [(); 2].map(|()| Database::open_read_only(&path).unwrap());
    drop(first);
    assert!(matches!(cause(&Database::open(&path)), Error::InUse));
    drop(second);
    let mut permissions = fs::metadata(&path).unwrap().permissions();
    permissions.set_readonly(true);
    fs::set_permissions(&path, permissions).unwrap();
    assert_eq!(
        Database::open_read_only(&path).unwrap().table_names(),
        Ok(Vec::new())
    );
}

#[test]
fn a_missing_or_empty_file_is_not_made_a_database() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    for path in [&path, folder.path()] {
        assert!(matches!(
            cause(&Database::open_read_only(path)),
            Error::Io(_)
        ));
    }
    assert!(!path.exists());
    fs::write(&path, "").unwrap();
    assert!(matches!(
        cause(&Database::open_read_only(&path)),
        Error::Foreign
    ));
    assert!(fs::read(&path).unwrap().is_empty());
}

/// The writer is killed at each of its calls in turn, and the system's cache outlives it.
#[test]
fn what_a_reader_finds_after_a_kill_outlasts_a_power_cut() {
    let has_finished = (0..100).any(|calls| {
        let disk = Disk::default();
        let db = disk.open().unwrap();
        disk.fail_after(calls, Fault::PowerCut);
        let has_finished = commit(&db, &puts("a", 0..3, 0)).is_ok();
        drop(db);
        disk.fail_after(1 << 20, Fault::PowerCut);
        let seen = State::of(&open_read_only(&disk).unwrap());
        assert!(State::on(&disk.after_restart(|| false)) == seen, "{calls}");
        has_finished
    });
    assert!(has_finished);
}
