//! Live queries.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures::executor::block_on;
use sgt_scheduler::{Error, Options};

use super::{all_rows, open, open_with};
use crate::database::mock_sink::{gated, waiting};
use crate::support::threads::in_parallel;
use crate::support::watchdog::watched;
use crate::support::{Key, LEVELS, Value, assert_empty_graph};

const NOW: Duration = Duration::ZERO;

#[test]
fn a_watch_runs_only_after_a_change_to_what_it_read() {
    let ((db, table), runs) = (open(&[(5, 50), (7, 70)]), AtomicUsize::new(0));
    let mut first = db.watch(|txn| {
        runs.fetch_add(1, Relaxed);
        table.first(txn)
    });
    assert_eq!(first.next(), Ok(Some((5, 50))));
    db.put(&table, 6, 60)
        .and_then(|()| db.put(&table, 7, 71))
        .unwrap();
    assert_eq!((first.next_timeout(NOW), runs.load(Relaxed)), (Ok(None), 1));
    db.put(&table, 4, 40)
        .and_then(|()| db.put(&table, 3, 30))
        .unwrap();
    assert_eq!((db.stats().retained, runs.load(Relaxed)), (0, 1));
    assert_eq!(first.next(), Ok(Some((3, 30))));
    db.remove(&table, &3).unwrap();
    assert_eq!(block_on(first.next_async()), Ok(Some((4, 40))));
    drop(first);
    assert_empty_graph(db.stats());
    assert_eq!(db.stats().aborts, 0, "a tripwire is no abort");
}

#[test]
fn a_change_during_the_query_is_not_missed() {
    let (db, table) = open(&[(1, 0)]);
    let mut watch = db.watch(|txn| {
        let value = table.get(txn, &1)?;
        if value == Some(0) {
            db.put(&table, 1, 1)?;
        }
        Ok::<_, Error>(value)
    });
    let results = [(); 3].map(|()| watch.next_timeout(NOW).unwrap());
    assert_eq!(results, [Some(Some(0)), Some(Some(1)), None]);
}

/// The read-only anomaly of Fekete, O'Neil and O'Neil, with the watch as the reader.
#[test]
fn what_a_watch_has_shown_stays_part_of_a_serial_order() {
    let (db, table) = open(&[(1, 0), (2, 0)]);
    let mut withdrawal = db.begin();
    table.get(&mut withdrawal, &2).unwrap();
    db.put(&table, 2, 20).unwrap();
    let mut watch = db.watch(|txn| all_rows(&table, txn));
    assert_eq!(Vec::from_iter(watch.next().unwrap()), [(1, 0), (2, 20)]);
    table.put(&mut withdrawal, 1, -11).unwrap();
    assert!(matches!(withdrawal.commit(), Err(Error::Conflict(_))));
}

#[test]
fn a_watch_goes_on_after_its_own_error_or_an_expiry() {
    let (db, table) = open_with(Options::new().retention_limit(4), &[]);
    let mut writes = 1..100;
    let mut watch = db.watch(|txn| -> Result<Value, Box<dyn std::error::Error>> {
        let value = table.get(txn, &0)?.ok_or("absent")?;
        for key in writes.by_ref() {
            table.get(txn, &key)?;
            db.run(|txn| {
                table
                    .get(txn, &(key - 1))
                    .and_then(|_| table.put(txn, key, 0))
            })?;
        }
        Ok(value)
    });
    assert_eq!(watch.next().unwrap_err().to_string(), "absent");
    db.put(&table, 0, 7).unwrap();
    assert_eq!(watch.next().unwrap(), 7);

    let mut blind = db.watch(|_| Ok::<_, Error>(()));
    assert_eq!(
        [blind.next(), blind.next()],
        [Ok(()), Err(Error::NothingToWaitFor)]
    );
}

#[test]
fn a_query_that_expires_is_run_again_as_a_snapshot() {
    let (db, table) = open_with(Options::new().retention_bytes(20_000), &[(0, 7)]);
    let runs = AtomicUsize::new(0);
    let mut watch = db.watch(|txn| {
        let old = table.get(txn, &0)?;
        if runs.fetch_add(1, Relaxed) == 0 {
            (0..2000).try_for_each(|key| db.put(&table, key, 8))?;
        }
        table.get(txn, &1).map(|_| old)
    });
    assert_eq!((watch.next(), runs.load(Relaxed)), (Ok(Some(8)), 2));
    assert_eq!(
        [(); 2].map(|()| watch.next_timeout(NOW)),
        [Ok(Some(Some(8))), Ok(None)]
    );
}

#[test]
fn watches_beside_transfers_show_only_balanced_states_and_the_last() {
    const TRANSFERS: Key = 2000;
    watched(|| {
        for level in LEVELS {
            let (db, table) = open_with(Options::new().isolation(level), &[]);
            in_parallel(4, |thread| {
                if thread < 2 {
                    let mut watch = db.watch(|txn| all_rows(&table, txn));
                    loop {
                        let mut rows = watch.next().unwrap();
                        let done = rows.remove(&0);
                        assert_eq!(rows.values().sum::<Value>(), 0);
                        if done == Some(2 * Value::from(TRANSFERS)) {
                            return;
                        }
                    }
                }
                for number in 0..TRANSFERS {
                    let transfer = db.run(|txn| {
                        let add = |amount| {
                            move |old: Option<Value>| {
                                Some(old.unwrap_or(0) + amount).filter(|&new| new != 0)
                            }
                        };
                        table.update(txn, &(1 + number % 5), add(1))?;
                        table.update(txn, &(1 + number * thread as Key % 7), add(-1))?;
                        table.merge(txn, 0, |done| done.unwrap_or(&0) + 1)
                    });
                    transfer.unwrap();
                }
            });
            assert_empty_graph(db.stats());
        }
    });
}

#[test]
fn a_result_waits_until_it_is_safe_and_a_dropped_call_loses_nothing() {
    watched(|| {
        for is_early in [false, true] {
            let (db, table, gate) = gated(Options::new().acknowledge_early(is_early));
            let mut watch = db.watch(|txn| table.get(txn, &0));
            assert_eq!(watch.next(), Ok(Some(0)));
            drop(futures::FutureExt::now_or_never(db.put_async(&table, 0, 1)));
            gate.batch();
            drop(waiting(watch.next_async()));
            gate.pass();
            assert_eq!(watch.next(), Ok(Some(1)));

            let other = db.table::<Key, Value>("other").unwrap();
            gate.replies.send(Err("full")).unwrap();
            let _in_doubt = db.put(&other, 1, 1);
            assert!(matches!(watch.next(), Err(Error::Stopped(_))));
        }
    });
}
