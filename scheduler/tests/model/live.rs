//! Sleepers, watches, indexes and feeds against a commit. A lost wake-up shows as a deadlock.

use std::time::Duration;

use sgt_scheduler::database::{Reader, Transaction};
use sgt_scheduler::{Database, Error, Options, Table};

use crate::explore::{explore_up_to, thread};

type Rows = Table<u8, u8>;

fn open(rows: &[(u8, u8)]) -> (Database, Rows) {
    let db = Database::with_options(Options::new().ordered_index(true).claim_wait(Duration::MAX));
    let table = db.table("rows").unwrap();
    rows.iter()
        .for_each(|&(key, value)| db.put(&table, key, value).unwrap());
    (db, table)
}

fn all(table: &Rows, txn: &mut impl Reader) -> Result<Vec<(u8, u8)>, Error> {
    table.scan(txn, ..).collect()
}

/// Commits one write on a second thread while `main` runs on this one.
fn beside_a_write<T>(
    (db, table): &(Database, Rows),
    (key, value): (u8, Option<u8>),
    main: impl FnOnce() -> T,
) -> T {
    let mut txn = db.begin();
    match value {
        Some(value) => table.put(&mut txn, key, value).unwrap(),
        None => table.delete(&mut txn, &key).unwrap(),
    }
    let writer = thread::spawn(move || txn.commit().unwrap());
    let result = main();
    writer.join().unwrap();
    result
}

/// A sleeper that has scanned the one row `(1, 0)` must wake for `write`.
fn sleeper_against(write: (u8, Option<u8>)) {
    explore_up_to(1, move || {
        let opened @ (db, table) = &open(&[(1, 0)]);
        let await_change =
            |txn: &mut Transaction| all(table, txn).and_then(|rows| txn.guard(rows != [(1, 0)]));
        beside_a_write(opened, write, || db.run(await_change).unwrap());
        assert_eq!(db.stats().vertices, 0);
    });
}

#[test]
fn a_sleeper_wakes_for_an_overwrite() {
    sleeper_against((1, Some(1)));
}

#[test]
fn a_sleeper_wakes_for_an_insert_into_its_range() {
    sleeper_against((2, Some(0)));
}

#[test]
fn a_sleeper_wakes_for_a_delete() {
    sleeper_against((1, None));
}

#[test]
fn a_watch_misses_no_overwrite_insert_or_delete() {
    for write in [(1, Some(1)), (2, Some(0)), (1, None)] {
        explore_up_to(1, move || {
            let opened @ (db, table) = &open(&[(1, 0)]);
            let mut watch = db.watch(|txn| all(table, txn));
            beside_a_write(opened, write, || while watch.next().unwrap() == [(1, 0)] {});
        });
    }
}

#[test]
fn an_index_that_is_declared_beside_a_commit_has_its_write() {
    for write in [(1, Some(1)), (2, Some(2)), (1, None)] {
        explore_up_to(1, move || {
            let opened @ (db, table) = &open(&[(1, 0)]);
            let declare = || table.unique_index("value", |_, &value| [value]).unwrap();
            let index = beside_a_write(opened, write, declare);
            let rows = db.run(|txn| all(table, txn)).unwrap();
            assert_eq!(db.tracked_keys(), 2 * rows.len() + 1);
            assert_eq!(
                db.run(|txn| index.scan(txn, ..).collect::<Result<_, _>>()),
                Ok(rows)
            );
        });
    }
}

#[test]
fn a_commit_beside_a_subscription_is_in_the_feed_or_in_a_later_snapshot() {
    explore_up_to(2, || {
        let opened @ (db, table) = &open(&[(1, 0)]);
        let (mut feed, seen) = beside_a_write(opened, (1, Some(1)), || {
            (
                db.subscribe(table).unwrap(),
                table.get(&mut db.begin_read_only(), &1),
            )
        });
        assert!(seen == Ok(Some(1)) || feed.next().is_ok());
    });
}

#[cfg(not(sgt_loom))]
mod many_threads {
    use super::*;
    use crate::explore::sample;

    #[test]
    fn workers_in_one_line_take_each_job_once() {
        sample(300, || {
            let (db, jobs) = open(&[]);
            let worker = |_| {
                let (db, jobs) = (db.clone(), jobs.clone());
                let take = move |txn: &mut Transaction| match jobs.first(txn)? {
                    Some((id, _)) => jobs.delete(txn, &id).map(|()| id),
                    None => txn.retry(),
                };
                thread::spawn(move || db.run(take).unwrap())
            };
            let workers = Vec::from_iter((0..3).map(worker));
            (0..3).for_each(|id| db.put(&jobs, id, 0).unwrap());
            let mut taken =
                Vec::from_iter(workers.into_iter().map(|worker| worker.join().unwrap()));
            taken.sort_unstable();
            assert_eq!((taken, db.stats().vertices), (vec![0, 1, 2], 0));
        });
    }

    #[test]
    fn of_racing_writes_of_one_unique_key_one_commits() {
        sample(300, || {
            let (db, table) = open(&[(0, 0)]);
            table.unique_index("value", |_, &value| [value]).unwrap();
            let writer = |key| {
                let (db, table) = (db.clone(), table.clone());
                thread::spawn(move || db.put(&table, key, 7))
            };
            let outcomes = [0, 1, 2].map(writer).map(|writer| writer.join().unwrap());
            let refused = outcomes
                .iter()
                .filter(|outcome| matches!(outcome, Err(Error::Duplicate { .. })));
            assert!(
                refused.count() == 2 && outcomes.contains(&Ok(())),
                "{outcomes:?}"
            );
        });
    }
}
