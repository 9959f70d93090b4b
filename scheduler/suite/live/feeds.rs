//! Feeds of a table's commits.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures::FutureExt;
use sgt_scheduler::database::{Commit, Feed};
use sgt_scheduler::{Database, Error, Options};

use super::{all_rows, committed_rows, open, open_with};
use crate::database::mock_sink::{gated, waiting};
use crate::support::threads::amid;
use crate::support::watchdog::watched;
use crate::support::{Key, LEVELS, Rows, Value};

fn changes(commit: &Commit<Key, Value>) -> Vec<(Key, Option<Value>)> {
    let mut changes = Vec::from_iter(commit.changes().map(|(&key, value)| (key, value.copied())));
    changes.sort_unstable();
    changes
}

/// Applies all that `feed` has now to `rows`, and shows `check` each state.
pub(super) fn replay(feed: &mut Feed<Key, Value>, rows: &mut Rows, check: impl Fn(&Rows)) {
    let mut last = None;
    while let Some(commit) = feed.next_timeout(Duration::ZERO).unwrap() {
        assert!(
            last.replace(commit.number())
                .is_none_or(|last| last + 1 == commit.number())
        );
        for (key, value) in changes(&commit) {
            rows.remove(&key);
            rows.extend(value.map(|value| (key, value)));
        }
        check(rows);
    }
}

#[test]
fn a_feed_has_each_later_commit_that_changes_its_table() {
    let (db, table) = open(&[(1, 10), (2, 20)]);
    let (other, mut open_before) = (db.table::<Key, Value>("other").unwrap(), db.begin());
    table.put(&mut open_before, 3, 30).unwrap();
    let mut feeds = [(); 2].map(|()| db.subscribe(&table).unwrap());
    open_before.commit().unwrap();
    db.put(&other, 1, 1)
        .and_then(|()| db.run(|txn| table.delete(txn, &9)))
        .unwrap();
    let refused = db.run(|txn| {
        table
            .put(txn, 4, 0)
            .and_then(|()| table.checked_merge(txn, 1, |_| None))
    });
    assert!(refused.is_err());
    let mixed = db.run(|txn| {
        table.merge(txn, 1, |old| old.unwrap() + 1)?;
        table.delete(txn, &2)?;
        other.put(txn, 2, 2)
    });
    mixed.unwrap();
    for feed in &mut feeds {
        let [first, second] = [(); 2].map(|()| feed.next().unwrap());
        assert_eq!((first.number(), changes(&first)), (1, vec![(3, Some(30))]));
        assert_eq!(
            (second.number(), changes(&second)),
            (2, vec![(1, Some(11)), (2, None)])
        );
        assert!(
            feed.next_timeout(Duration::from_millis(1))
                .unwrap()
                .is_none()
        );
    }
    assert!(matches!(
        Database::new().subscribe(&table),
        Err(Error::ForeignTable { .. })
    ));
}

#[test]
fn a_feed_that_falls_behind_says_so_and_a_snapshot_starts_it_again() {
    let (db, table) = open_with(Options::new().feed_bytes(4000), &[]);
    let [mut stalled, mut keeping_up] = [(); 2].map(|()| db.subscribe(&table).unwrap());
    db.run(|txn| (0..1000).try_for_each(|key| table.put(txn, key, 0)))
        .unwrap();
    db.put(&table, 0, 1).unwrap();
    assert_eq!(keeping_up.next().unwrap().changes().len(), 1000);
    for value in 2..200 {
        db.put(&table, 0, value).unwrap();
        assert_eq!(changes(&keeping_up.next().unwrap()), [(0, Some(value - 1))]);
    }
    for _ in 0..2 {
        assert!(matches!(stalled.next(), Err(Error::Lagged { .. })));
    }
    let mut rows = stalled.snapshot().unwrap();
    db.remove(&table, &5).unwrap();
    replay(&mut stalled, &mut rows, |_| {});
    assert_eq!(rows, committed_rows(&db, &table));
}

#[test]
fn a_snapshot_and_its_feed_lose_nothing_amid_writers() {
    watched(|| {
        for (level, round) in LEVELS
            .into_iter()
            .flat_map(|level| (0..20).map(move |round| (level, round)))
        {
            let (db, table) =
                open_with(Options::new().isolation(level).feed_bytes(usize::MAX), &[]);
            let next = AtomicU32::new(0);
            let transfer = || {
                let number = next.fetch_add(1, Relaxed);
                let add = |amount| {
                    move |old: Option<Value>| {
                        Some(old.unwrap_or(0) + amount).filter(|&new| new != 0)
                    }
                };
                let outcome = db.run(|txn| {
                    table.update(txn, &(number % 41), add(1))?;
                    table.update(txn, &(number % 29), add(-1))
                });
                outcome.unwrap();
            };
            // At the strict level, a plain read after subscribing misses nothing either.
            let is_plain = level == LEVELS[0] && round % 2 == 0;
            let is_balanced = |rows: &Rows| assert!(is_plain || rows.values().sum::<Value>() == 0);
            let (mut feed, mut rows) = amid(2, transfer, || {
                crate::support::threads::until(|| next.load(Relaxed) > 100);
                let mut feed = db.subscribe(&table).unwrap();
                let rows = match is_plain {
                    true => db.run_read_only(|txn| all_rows(&table, txn)),
                    false => feed.snapshot(),
                };
                (feed, rows.unwrap())
            });
            is_balanced(&rows);
            replay(&mut feed, &mut rows, is_balanced);
            assert_eq!(rows, committed_rows(&db, &table));
        }
    });
}

#[test]
fn a_cancelled_commit_comes_once_it_is_safe_and_one_that_never_is_does_not() {
    watched(|| {
        for is_early in [false, true] {
            let (db, table, gate) = gated(Options::new().acknowledge_early(is_early));
            let mut feed = db.subscribe(&table).unwrap();
            drop(db.put_async(&table, 1, 1).now_or_never());
            gate.batch();
            drop(db.put_async(&table, 2, 2).now_or_never());
            drop(waiting(feed.next_async()));
            drop(waiting(feed.snapshot_async()));
            gate.pass();
            gate.replies.send(Err("full")).unwrap();
            assert_eq!(changes(&feed.next().unwrap()), [(1, Some(1))]);
            assert!(matches!(feed.next(), Err(Error::Stopped(_))));
        }
    });
}

/// A commit's end drops the value that it has replaced, which here runs a closure.
#[test]
fn a_snapshot_does_not_replay_a_slow_commit_over_one_that_no_feed_saw() {
    struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);
    impl Drop for OnDrop {
        fn drop(&mut self) {
            self.0.take().into_iter().for_each(|run| run());
        }
    }
    let (db, table) = open(&[]);
    let hooks = db.table::<Key, Arc<OnDrop>>("hooks").unwrap();
    let (first, (send, found)) = (db.subscribe(&table).unwrap(), mpsc::channel());
    let own = (db.clone(), table.clone());
    let during_the_commit = move || {
        let (db, table) = own;
        drop(first);
        db.put(&table, 1, 2).unwrap();
        let [mut first, mut second] = [(); 2].map(|()| db.subscribe(&table).unwrap());
        let repeated = second.next_timeout(Duration::ZERO).unwrap().is_some();
        send.send((first.snapshot().unwrap(), repeated)).unwrap();
    };
    db.put(
        &hooks,
        0,
        Arc::new(OnDrop(Some(Box::new(during_the_commit)))),
    )
    .unwrap();
    db.run(|txn| table.put(txn, 1, 1).and_then(|()| hooks.delete(txn, &0)))
        .unwrap();
    assert_eq!(found.try_recv(), Ok((Rows::from([(1, 2)]), false)));
}
