//! Feeds, watches, sleepers and indexes on a file.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::task::{Context, Waker};
use std::{env, pin, thread};

use sgt_durable::Database;
use sgt_scheduler::database::Transaction;
use sgt_scheduler::{Error, Options, Table};

use crate::disk::{Disk, Fault};

/// A test runs itself as the child, with this set to the file's path.
const CHILD: &str = "SGT_FEED_FILE";

/// How many rows the table keeps.
const WINDOW: u64 = 4;

type Rows = BTreeMap<usize, u64>;

/// The table after `count` commits of [`step`].
fn rows_after(count: u64) -> Rows {
    let window = (count.saturating_sub(WINDOW) + 1..=count).map(|number| (number as usize, number));
    window.chain((count > 0).then_some((0, count))).collect()
}

fn step(table: &Table<usize, u64>, txn: &mut Transaction) -> Result<(), Error> {
    let number = table.get_for_update(txn, &0)?.unwrap_or(0) + 1;
    table.put(txn, 0, number)?;
    table.put(txn, number as usize, number)?;
    match number > WINDOW {
        true => table.delete(txn, &((number - WINDOW) as usize)),
        false => Ok(()),
    }
}

/// Commits a step in a task that is cancelled as soon as it waits for the disk.
fn step_and_cancel(db: &Database, table: &Table<usize, u64>) {
    let call = pin::pin!(db.run_async(async |txn| step(table, txn)));
    let _ = call.poll(&mut Context::from_waker(Waker::noop()));
}

/// Replays a feed onto its snapshot until it fails or has had `most` commits, and shows `tell` the
/// count of each state. Every state must be a whole prefix.
fn follow(
    db: &Database,
    table: &Table<usize, u64>,
    most: u64,
    mut tell: impl FnMut(u64),
) -> Result<(), Error> {
    let mut feed = db.subscribe(table)?;
    let mut rows = feed.snapshot()?;
    loop {
        let count = rows.get(&0).copied().unwrap_or(0);
        assert_eq!(rows, rows_after(count));
        tell(count);
        if count >= most {
            return Ok(());
        }
        for (&key, value) in feed.next()?.changes() {
            rows.remove(&key);
            rows.extend(value.map(|&value| (key, value)));
        }
    }
}

/// The count that `db` has, which must be a whole prefix.
fn count_in(db: &Database) -> u64 {
    let table = db.table::<usize, u64>("rows").unwrap();
    let rows = db
        .run_read_only(|txn| table.scan(txn, ..).collect::<Result<Rows, _>>())
        .unwrap();
    let count = rows.get(&0).copied().unwrap_or(0);
    assert_eq!(rows, rows_after(count));
    count
}

#[test]
fn a_feed_shows_nothing_that_a_failed_disk_takes_back() {
    for (calls, is_early) in (0..16).flat_map(|calls| [(calls, false), (calls, true)]) {
        let disk = Disk::default();
        let db = Database::open_backend(disk.clone(), Options::new().acknowledge_early(is_early))
            .unwrap();
        let (table, mut shown) = (db.table("rows").unwrap(), 0);
        disk.fail_after(calls, Fault::Full);
        thread::scope(|scope| {
            scope.spawn(|| (0..6).for_each(|_| step_and_cancel(&db, &table)));
            let outcome = follow(&db, &table, 6, |count| shown = count);
            assert!(outcome.is_ok() || disk.has_failed(), "{outcome:?}");
        });
        assert!(count_in(&disk.after_restart(|| false).open().unwrap()) >= shown);
    }
}

#[test]
fn a_feed_replayed_onto_a_snapshot_is_a_prefix_of_what_a_kill_leaves() {
    if let Ok(path) = env::var(CHILD) {
        let db = Database::open(path).unwrap();
        let table = db.table("rows").unwrap();
        let writer = (db.clone(), table.clone());
        thread::spawn(move || {
            loop {
                step_and_cancel(&writer.0, &writer.1);
                writer.0.run(|txn| step(&writer.1, txn)).unwrap();
            }
        });
        return follow(&db, &table, u64::MAX, |count| println!("shown {count} .")).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let (path, mut left) = (folder.path().join("db"), 0);
    for lines in [1, 30, 7, 90] {
        let mut command = Command::new(env::current_exe().unwrap());
        let command = command
            .args(["a_feed_replayed", "--nocapture"])
            .env(CHILD, &path);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap);
        let mut shown = output.filter_map(|line| {
            line.split_once("shown ")?
                .1
                .strip_suffix(" .")?
                .parse::<u64>()
                .ok()
        });
        let before = Vec::from_iter(shown.by_ref().take(lines));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(before.len() == lines && before[0] >= left, "{before:?}");
        left = count_in(&Database::open(&path).unwrap());
        assert!(shown.chain(before).all(|count| count <= left));
    }
}

#[test]
fn closing_the_file_ends_every_wait_after_the_last_commit() {
    let db = Database::in_memory().unwrap();
    let table = db.table::<usize, u64>("rows").unwrap();
    let (mut feed, mut watch) = (
        db.subscribe(&table).unwrap(),
        db.watch(|txn| table.get(txn, &9)),
    );
    assert_eq!(watch.next(), Ok(None));
    db.put(&table, 1, 1).unwrap();
    let errors = thread::scope(|scope| {
        let waits = [
            scope.spawn(|| db.run(|txn| table.get(txn, &9).and_then(|_| txn.retry()))),
            scope.spawn(|| watch.next().map(drop)),
            scope.spawn(|| {
                feed.next()
                    .map(|commit| commit.number())
                    .map(|_| feed.next().map(drop))
                    .unwrap()
            }),
        ];
        db.clone().close().unwrap();
        waits.map(|wait| wait.join().unwrap())
    });
    assert!(
        errors
            .iter()
            .all(|error| matches!(error, Err(Error::Stopped(_)))),
        "{errors:?}"
    );
}

#[test]
fn an_index_is_no_part_of_the_file_and_is_built_again_from_its_rows() {
    let disk = Disk::default();
    for key in 0..2 {
        let db = disk.open().unwrap();
        let table = db.table::<usize, u64>("rows").unwrap();
        let index = table.unique_index("value", |_, &value| [value]).unwrap();
        assert_eq!(db.put(&table, key, 7).is_ok(), key == 0);
        assert_eq!(db.run_read_only(|txn| index.get(txn, &7)), Ok(Some((0, 7))));
        assert_eq!(db.table_names().unwrap(), ["rows"]);
    }
}
