//! Renaming, dropping and migrating tables, compacting, and closing.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use futures::executor::block_on;
use serde::{Deserialize, Serialize};
use sgt_durable::{Database, Error, FileOptions};
use sgt_scheduler::Error::Stopped;
use sgt_scheduler::Options;

use crate::disk::Disk;
use crate::state::{State, cause, commit, puts};
use crate::types::{holding, rows};

fn with_tables(names: &[&'static str]) -> Disk {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    (names.iter()).for_each(|name| commit(&db, &puts(name, 0..3, 0)).unwrap());
    disk
}

fn unchanged(key: u32, value: String) -> (u32, String) {
    (key, value)
}

#[test]
fn each_refusal_names_its_cause_and_changes_nothing() {
    let disk = with_tables(&["a", "b"]);
    let (state, db) = (State::on(&disk), disk.open().unwrap());
    db.table::<u32, String>("b").unwrap();
    db.table::<u32, String>("c").unwrap();
    #[derive(Clone, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Unreadable {
        Big(u128),
    }
    let open = |table| {
        format!("the table {table:?} is open: rename, drop or migrate a table before opening it")
    };
    let refusals = [
        (db.rename_table("b", "new"), open("b")),
        (db.rename_table("a", "c"), open("c")),
        (db.drop_table("b").map(drop), open("b")),
        (db.migrate("b", 1, unchanged).map(drop), open("b")),
        (
            db.rename_table("old", "new"),
            r#"the file has no table "old""#.into(),
        ),
        (
            db.rename_table("a", "a"),
            r#"the file already has a table "a""#.into(),
        ),
        (
            db.migrate("a", 1, |key: u32, value: String| (key / 2, value))
                .map(drop),
            r#"the migration of the table "a" gives two rows the key 0"#.into(),
        ),
        (
            db.migrate("a", 1, |key: u32, value: u8| (key, value))
                .map(drop),
            r#"wrong types for the table "a": the value of 0"#.into(),
        ),
        (
            db.migrate("a", 1, |key: u32, _: String| {
                (key, Unreadable::Big(u128::MAX))
            })
            .map(drop),
            r#"cannot store a row of the table "a": 0"#.into(),
        ),
    ];
    for (outcome, message) in refusals {
        assert!(matches!(outcome, Err(sgt_scheduler::Error::Sink(_))));
        assert!(
            cause(&outcome).to_string().starts_with(&message),
            "{outcome:?}"
        );
    }
    let panicking = || {
        db.migrate("a", 1, |_: u32, _: String| -> (u32, u32) {
            panic!("planted")
        })
    };
    assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
    assert_eq!(db.drop_table("missing"), Ok(false));
    assert!(State::of(&db) == state && State::on(&disk) == state && !db.stats().is_stopped);
}

#[test]
fn a_version_follows_the_rows_and_no_name_loses_its_own() {
    let disk = with_tables(&["a"]);
    let db = disk.open().unwrap();
    let migrate = |name, version| db.migrate(name, version, unchanged).unwrap();
    assert_eq!(
        [0, 2, 2, 1].map(|version| migrate("a", version)),
        [false, true, false, false]
    );
    db.rename_table("a", "b").unwrap();
    assert!(migrate("c", 5));
    db.rename_table("b", "c").unwrap();
    assert_eq!(State::on(&disk).versions, [2, 2, 5]);
    assert_eq!([(); 2].map(|()| db.drop_table("c")), [Ok(true), Ok(false)]);
    assert_eq!(State::on(&disk).versions, [2, 2, 5]);
}

#[test]
fn a_program_may_migrate_and_rename_at_every_start() {
    for disk in [with_tables(&["a"]), Disk::default()] {
        let start = || {
            let db = disk.open().unwrap();
            let mark = |key: u32, value: String| (key, value + "!");
            db.migrate("a", 1, mark).unwrap();
            let renamed = db.rename_table("a", "b");
            assert!(renamed.is_ok() || matches!(cause(&renamed), Error::NoSuchTable { .. }));
            db.migrate("b", 2, mark).unwrap();
            db
        };
        let db = start();
        commit(&db, &puts("b", 7..8, 1)).unwrap();
        let state = State::of(&db);
        drop(db);
        assert!(State::of(&start()) == state);
    }
}

#[test]
fn a_migration_reaches_the_disk_after_the_commits_of_its_closure() {
    let disk = holding((0..300_u32).map(|key| (key, key)));
    let db = Database::open_backend(disk.clone(), Options::new().acknowledge_early(true)).unwrap();
    let side = db.table::<u32, u32>("side").unwrap();
    let move_aside = |key: u32, value: u32| (key, db.put(&side, key, value).unwrap());
    db.migrate("rows", 1, move_aside).unwrap();
    let restarted = disk.after_restart(|| false).open().unwrap();
    restarted.table::<u32, u32>("side").unwrap();
    assert_eq!(restarted.tracked_keys(), 300);
}

#[test]
fn of_two_migrations_that_use_each_others_tables_one_is_told_so() {
    let (db, both) = (with_tables(&["a", "b"]).open().unwrap(), Barrier::new(2));
    let is_told = |own, other| {
        let mut is_told = false;
        let convert = |key: u32, value: String| {
            if key == 0 {
                both.wait();
                is_told = db.table::<u32, String>(other).is_err();
            }
            (key, value)
        };
        db.migrate(own, 1, convert).unwrap();
        is_told
    };
    thread::scope(|scope| {
        let there = scope.spawn(|| is_told("a", "b"));
        assert_ne!(is_told("b", "a"), there.join().unwrap());
    });
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct LaterUser {
    name: String,
    email: Option<String>,
}

fn later_users() -> Disk {
    let user = |id: u32| LaterUser {
        name: format!("user {id}"),
        email: Some("a@example.org".to_owned()),
    };
    holding((0..2).map(|id| (id, user(id))))
}

#[test]
fn an_option_opens_unknown_fields_and_only_a_written_row_loses_them() {
    let disk = later_users();
    assert!(matches!(
        cause(&disk.open().unwrap().table::<u32, User>("rows")),
        Error::WrongType { .. }
    ));
    let options = FileOptions::new().ignore_unknown_fields(true);
    let db = Database::open_backend_as(disk.clone(), options).unwrap();
    let users = db.table::<u32, User>("rows").unwrap();
    db.run(|txn| users.update(txn, &1, |user| user)).unwrap();
    drop(db);
    let later = rows::<u32, LaterUser>(&disk).unwrap();
    assert_eq!(
        Vec::from_iter(later.iter().map(|(_, user)| user.email.is_some())),
        [true, false]
    );
}

#[test]
fn a_migration_drops_a_field_only_if_its_old_type_reads_it() {
    #[derive(Deserialize)]
    struct Forgetful {
        name: String,
    }
    let disk = later_users();
    let db = disk.open().unwrap();
    let refused = db.migrate("rows", 1, |id: u32, Forgetful { name }| (id, User { name }));
    assert!(
        cause(&refused)
            .to_string()
            .ends_with("the type has no field `email`")
    );
    let convert = |id: u32, LaterUser { name, .. }| (u64::from(id) << 32, User { name });
    assert_eq!(db.migrate("rows", 1, convert), Ok(true));
    drop(db);
    let name = "user 1".to_owned();
    assert_eq!(
        rows::<u64, User>(&disk).unwrap()[1],
        (1 << 32, User { name })
    );
}

#[test]
fn threads_that_start_together_migrate_once_and_all_open_the_new_rows() {
    let disk = holding((0..20_000_u32).map(|key| (key, key)));
    let (db, calls) = (disk.open().unwrap(), AtomicUsize::new(0));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let numbered = |key: u32, _: u32| (key, calls.fetch_add(1, Relaxed).to_string());
                db.migrate("rows", 1, numbered).unwrap();
                let table = db.table::<u32, String>("rows").unwrap();
                assert_eq!(db.get(&table, &19_999).unwrap().unwrap(), "19999");
            });
        }
    });
    assert_eq!(calls.into_inner(), 20_000);
}

#[test]
fn a_migration_may_use_other_tables_but_not_its_own() {
    let db = with_tables(&["a", "b"]).open().unwrap();
    let convert = |key: u32, value: String| {
        commit(&db, &puts("b", key + 10..key + 11, 1)).unwrap();
        assert!(matches!(
            cause(&db.table::<u32, String>("a")),
            Error::TableBusy { .. }
        ));
        assert!(matches!(
            cause(&db.drop_table("a")),
            Error::TableBusy { .. }
        ));
        (key, value)
    };
    assert_eq!(db.migrate("a", 1, convert), Ok(true));
    assert_eq!(State::of(&db).rows.len(), 9);
}

#[test]
fn compaction_gives_back_the_room_of_deleted_rows() {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    commit(&db, &puts("a", 0..8000, 0)).unwrap();
    let deleted = Vec::from_iter(
        (0..8000)
            .filter(|key| key % 100 > 0)
            .map(|key| ("a", key, None)),
    );
    (deleted.chunks(500)).for_each(|writes| commit(&db, &writes.to_vec()).unwrap());
    let (before, state) = (disk.bytes().len(), State::of(&db));
    db.compact().unwrap();
    let after = disk.bytes().len();
    assert!(before > 4_000_000 && after < 150_000, "{before} to {after}");
    assert!(State::on(&disk) == state);
}

#[test]
fn closing_frees_the_file_and_keeps_every_commit_that_succeeded_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Database::open_with(&path, Options::new().acknowledge_early(true)).unwrap();
    let (table, clone) = (db.table::<u32, u32>("rows").unwrap(), db.clone());
    let committed = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            (0..)
                .take_while(|&key| clone.put(&table, key, 0).is_ok())
                .count()
        });
        while db.get(&table, &100).unwrap().is_none() {}
        db.close().unwrap();
        writer.join().unwrap()
    });
    let reopened = Database::open(&path).unwrap();
    reopened.table::<u32, u32>("rows").unwrap();
    assert_eq!(reopened.tracked_keys(), committed);
    let refused = clone.put(&table, 0, 1);
    assert!(matches!(
        (&refused, cause(&refused)),
        (Err(Stopped(_)), Error::Closed)
    ));
    assert!(matches!(
        cause(&clone.table::<u32, u32>("other")),
        Error::Closed
    ));
    assert!(matches!(cause(&clone.drop_table("other")), Error::Closed));
    assert_eq!(
        (clone.get(&table, &0), clone.stats().is_stopped),
        (Ok(Some(0)), true)
    );
}

#[test]
fn closing_reports_an_early_commit_that_was_lost() {
    let disk = Disk::default();
    let db = Database::open_backend(disk.clone(), Options::new().acknowledge_early(true)).unwrap();
    disk.fail_after(0, crate::disk::Fault::Full);
    let _acknowledged_or_in_doubt = commit(&db, &puts("a", 0..1, 0));
    assert!(matches!(db.close(), Err(Stopped(_))));
}

#[test]
fn each_operation_has_a_twin_for_tasks() {
    let folder = tempfile::tempdir().unwrap();
    let backup = folder.path().join("backup");
    let db = with_tables(&["a", "b"]).open().unwrap();
    let task = async {
        assert!(db.drop_table_async("b").await?);
        db.rename_table_async("a", "c").await?;
        assert!(
            db.migrate_async("c", 1, |key: u32, value: String| (key + 1, value))
                .await?
        );
        db.compact_async().await?;
        db.backup_to_async(&backup).await?;
        db.clone().close_async().await
    };
    thread::scope(|scope| scope.spawn(|| block_on(task)).join().unwrap()).unwrap();
    let state = State::of(&Database::open(&backup).unwrap());
    assert!(state.rows.into_keys().eq([1, 2, 3].map(|key| ("c", key))));
    assert_eq!(state.versions, [0, 0, 1]);

    let db = with_tables(&["a"]).open().unwrap();
    let panicking = db.migrate_async("a", 1, |_: u32, _: String| -> (u32, u32) {
        panic!("planted")
    });
    assert!(catch_unwind(AssertUnwindSafe(|| block_on(panicking))).is_err());
}
