//! Who waits for the sink, and what it is given.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::executor::block_on;
use sgt_scheduler::database::{Change, CommitSink, Transaction};
use sgt_scheduler::{Attempts, Database, Error, Options, Table};

use super::mock_sink::{RECORD_BYTES, gated, open, waiting};
use crate::support::executors::at_once;
use crate::support::tables::Failure;
use crate::support::threads::{in_parallel, pause};
use crate::support::watchdog::watched;

fn increment<'d>(
    db: &'d Database,
    table: &'d Table<u32, i64>,
) -> impl Future<Output = Result<(), Error>> + Send + 'd {
    db.run_async(async move |txn| table.update_async(txn, &0, |old| Some(old? + 1)).await)
}

#[test]
fn a_hot_keys_commits_queue_behind_a_write_and_go_together() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let first = waiting(increment(&db, &table));
        assert_eq!(gate.batch(), [[(0, Some(1))]]);
        let mut rest = [(); 3].map(|()| Box::pin(waiting(increment(&db, &table))));
        gate.pass();
        block_on(first).unwrap();
        assert_eq!(gate.batch(), [2, 3, 4].map(|count| [(0, Some(count))]));
        assert!(rest.iter_mut().all(|call| call.now_or_never().is_none()));
        gate.pass();
        assert_eq!(rest.map(block_on), [Ok(()), Ok(()), Ok(())]);
    });
}

#[test]
fn the_sink_gets_what_merges_made_and_a_refusal_waits_for_what_it_met() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let add = |amount: i64| {
            let mut txn = db.begin();
            table.put(&mut txn, 1, amount.abs()).unwrap();
            let change = move |old: Option<&i64>| Some(old? + amount).filter(|&sum| sum <= 5);
            table.checked_merge(&mut txn, 0, change).unwrap();
            txn.commit_async()
        };
        let (first, second, refused, unencodable) = (add(2), add(3), add(1), add(-9));
        let first = waiting(first);
        assert_eq!(gate.batch(), [[(0, Some(2)), (1, Some(2))]]);
        let (second, mut refused) = (waiting(second), Box::pin(waiting(refused)));
        assert!(matches!(at_once(unencodable), Err(Error::Sink(_))));
        gate.pass();
        assert_eq!(gate.batch(), [[(0, Some(5)), (1, Some(3))]]);
        assert!((&mut refused).now_or_never().is_none());
        gate.pass();
        assert_eq!([block_on(first), block_on(second)], [Ok(()), Ok(())]);
        assert!(matches!(block_on(refused), Err(Error::Refused { .. })));
        assert_eq!(db.get(&table, &0), Ok(Some(5)));
    });
}

#[test]
fn every_read_of_an_unwritten_deletion_waits_for_it() {
    type Read = fn(&Table<u32, i64>, &mut Transaction) -> Result<bool, Error>;
    const READS: [Read; 9] = [
        |table, txn| Ok(table.get(txn, &0)?.is_some()),
        |table, txn| table.contains_key(txn, &0),
        |table, txn| Ok(table.get_for_update(txn, &0)?.is_some()),
        |table, txn| Ok(at_once(table.get_for_update_async(txn, &0))?.is_some()),
        |table, txn| Ok(table.remove(txn, &0)?.is_some()),
        |table, txn| Ok(table.first(txn)?.is_some()),
        |table, txn| Ok(table.scan(txn, ..).keys().next().is_some()),
        |table, txn| Ok(table.cursor(txn, ..).next_back(txn)?.is_some()),
        |table, txn| Ok(table.delete_range(txn, ..)? > 0),
    ];
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let mut earlier = db.begin_read_only();
        assert_eq!(table.get(&mut earlier, &1), Ok(None));
        let deletion = waiting(db.remove_async(&table, &0));
        gate.batch();
        at_once(earlier.commit_async()).unwrap();
        assert_eq!(db.tracked_keys(), 0, "it has left no trace");
        let commits = READS.map(|read| {
            let mut txn = db.begin();
            assert_eq!(read(&table, &mut txn), Ok(false));
            waiting(txn.commit_async())
        });
        let mut aborted = db.begin();
        table.get(&mut aborted, &0).unwrap();
        let abort = waiting(aborted.abort_confirmed_async());
        let get = waiting(db.get_async(&table, &0));
        let refusal = waiting(db.run_async(async |txn| table.get(txn, &0)?.ok_or(Error::Closed)));
        gate.pass();
        assert!(commits.into_iter().all(|commit| block_on(commit).is_ok()));
        assert_eq!((block_on(deletion), block_on(get)), (Ok(Some(0)), Ok(None)));
        assert_eq!(
            (block_on(refusal), block_on(abort)),
            (Err(Error::Closed), Ok(()))
        );
    });
}

#[test]
fn after_a_failed_write_nothing_is_acknowledged_or_run_again() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let written = waiting(increment(&db, &table));
        gate.batch();
        let queued = waiting(increment(&db, &table));
        gate.replies.send(Err("disk on fire")).unwrap();
        for error in [block_on(written), block_on(queued)].map(Result::unwrap_err) {
            assert_eq!(
                error.to_string(),
                "a restart may or may not find this commit: disk on fire"
            );
        }
        let errors = [
            db.put(&table, 1, 1).err(),
            db.get(&table, &0).err(),
            db.run(|txn| table.get(txn, &0).and(Err::<(), _>(Error::Closed)))
                .err(),
            db.run_read_only(|txn| table.get(txn, &0).and(Err::<(), _>(Error::Closed)))
                .err(),
            db.flush().err(),
        ];
        assert!(
            errors
                .iter()
                .all(|error| matches!(error, Some(Error::Stopped(_)))),
            "{errors:?}"
        );
        let rows = Result::<Vec<_>, _>::from_iter(table.scan(&mut db.begin(), ..));
        assert_eq!(rows.unwrap(), [(0, 2)]);
        drop(db);
        assert!(
            gate.batches.recv().is_err(),
            "the sink got more, or was not dropped"
        );
    });
}

#[test]
fn a_panic_in_the_sink_is_a_failure() {
    let (db, table) = open(Options::new(), |_| panic!("planted"));
    assert!(matches!(db.put(&table, 1, 1), Err(Error::InDoubt(_))));
    assert!(matches!(db.put(&table, 1, 1), Err(Error::Stopped(_))));
}

#[test]
fn what_the_sink_refuses_beforehand_changes_nothing() {
    let (db, table) = open(Options::new(), |_| Ok(()));
    let refused = db.run(|txn| table.put(txn, 1, 1).and(table.put(txn, 2, -1)));
    assert!(matches!(refused, Err(Error::Sink(cause)) if cause.to_string() == "negative"));
    assert_eq!(
        db.table::<u32, i64>("missing").unwrap_err().to_string(),
        "no such table"
    );
    assert_eq!(
        db.table::<u8, u8>("later").unwrap_err().to_string(),
        "other types"
    );
    assert_eq!(
        (db.tracked_keys(), table.scan(&mut db.begin(), ..).count()),
        (1, 1)
    );
    // The ordered index exists by now.
    let later = db.table::<u32, i64>("later").unwrap();
    assert_eq!(later.first(&mut db.begin()), Ok(Some((0, 0))));
}

#[test]
fn a_sink_that_uses_its_database_gets_an_error() {
    watched(|| {
        let own = Arc::new(OnceLock::<(Database, Table<u32, i64>)>::new());
        let weak = Arc::downgrade(&own);
        let (db, table) = own.get_or_init(|| {
            open(Options::new(), move |_| {
                let own = weak.upgrade().unwrap();
                let (db, table) = own.get().unwrap();
                assert_eq!(
                    [db.put(table, 2, 2), db.flush()],
                    [Err(Error::Nested), Err(Error::Nested)]
                );
                Ok(())
            })
        });
        db.put(table, 1, 1).unwrap();
        assert_eq!(db.get(table, &2), Ok(None));
    });
}

#[test]
fn a_commit_that_is_dropped_while_it_waits_is_written() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        for count in 1..=2 {
            drop(waiting(increment(&db, &table)));
            assert_eq!(gate.batch(), [[(0, Some(count))]]);
            gate.pass();
        }
    });
}

#[test]
fn early_commits_wait_only_for_room_and_go_with_a_flush_or_a_drop() {
    watched(|| {
        let options = Options::new()
            .acknowledge_early(true)
            .commit_queue_bytes(5 * RECORD_BYTES);
        let (db, table, gate) = gated(options);
        at_once(increment(&db, &table)).unwrap();
        assert_eq!(gate.batch().len(), 1);
        let queued = (0..100).take_while(|_| increment(&db, &table).now_or_never().is_some());
        assert_eq!(queued.count(), 5);
        assert_eq!(
            db.get(&table, &0),
            Ok(Some(6)),
            "the one that gave up has not committed"
        );
        let (mut flush, full) = (
            Box::pin(waiting(db.flush_async())),
            waiting(increment(&db, &table)),
        );
        gate.pass();
        assert_eq!(gate.batch().len(), 5);
        block_on(full).unwrap();
        assert!((&mut flush).now_or_never().is_none());
        gate.pass();
        block_on(flush).unwrap();
        assert_eq!(gate.batch(), [[(0, Some(7))]]);
        db.put(&table, 1, 1).unwrap();
        let _open = db.begin();
        let dropping = thread::spawn(move || drop(db));
        gate.pass();
        assert_eq!(gate.batch(), [[(1, Some(1))]]);
        assert!(!dropping.is_finished());
        gate.pass();
        dropping.join().unwrap();
    });
}

/// Each commit copies a counter that others increment, and increments one of its own.
#[test]
fn every_commit_comes_after_those_that_it_read_or_overwrote() {
    const THREADS: usize = 6;
    const ROUNDS: i64 = 400;
    watched(|| {
        let replica = Arc::new(Mutex::new([0; 3]));
        let counters = Arc::clone(&replica);
        let (db, table) = open(Options::new(), move |commits| {
            pause();
            let mut counters = counters.lock().unwrap();
            for commit in commits {
                let [(own, Some(count)), (other, Some(seen))] = commit[..] else {
                    return Err("a commit is not whole".into());
                };
                assert_eq!(counters[own as usize] + 1, count);
                assert!(counters[other as usize % 3] >= seen);
                counters[own as usize] = count;
            }
            Ok(())
        });
        in_parallel(THREADS, |thread| {
            let (own, other) = (thread as u32 % 3, (thread as u32 + 1) % 3);
            let work = |txn: &mut Transaction| {
                let seen = table.get(txn, &other)?.unwrap_or(0);
                let count = table.get(txn, &own)?.unwrap_or(0) + 1;
                table.put(txn, own, count)?;
                table.put(txn, 3 + other, seen).map(|()| count)
            };
            for _ in 0..ROUNDS {
                let count = match thread % 2 {
                    0 => db.run(work),
                    _ => block_on(db.run_async(async |txn| work(txn))),
                };
                assert!(replica.lock().unwrap()[own as usize] >= count.unwrap());
            }
        });
        assert_eq!(*replica.lock().unwrap(), [2 * ROUNDS; 3]);
    });
}

#[test]
fn an_early_commit_that_was_held_back_past_a_failure_is_in_doubt() {
    watched(|| {
        let (db, table, gate) = gated(Options::new().acknowledge_early(true));
        db.put(&table, 1, 1).unwrap();
        gate.batch();
        let mut reader = db.begin_attempt(&mut Attempts::with_priority(Duration::MAX));
        table.get(&mut reader, &0).unwrap();
        let held_back = waiting(db.put_async(&table, 0, 1));
        gate.replies.send(Err("disk on fire")).unwrap();
        assert!(matches!(db.flush(), Err(Error::Stopped(_))));
        drop(reader);
        assert!(matches!(block_on(held_back), Err(Error::InDoubt(_))));
    });
}

#[test]
fn writers_that_outrun_the_sink_all_finish_and_no_batch_grows() {
    const THREADS: usize = 4;
    watched(|| {
        let options = Options::new()
            .acknowledge_early(true)
            .commit_queue_bytes(10 * RECORD_BYTES);
        let (db, table) = open(options, |commits| {
            thread::sleep(Duration::from_micros(200));
            assert!(commits.len() <= 10 + 2 * THREADS, "{}", commits.len());
            Ok(())
        });
        // Each goes on until all have made their share, so one that starved would never finish.
        let unfinished = AtomicUsize::new(THREADS);
        in_parallel(THREADS, |thread| {
            for count in (1..).take_while(|_| unfinished.load(Relaxed) > 0) {
                db.put(&table, thread as u32, count).unwrap();
                unfinished.fetch_sub(usize::from(count == 500), Relaxed);
            }
        });
        db.flush().unwrap();
    });
}

#[test]
fn a_reader_waits_only_for_the_keys_and_the_scanned_tables_that_it_read() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let other = db.table::<u32, i64>("other").unwrap();
        let large =
            waiting(db.run_async(async |txn| (1..5000).try_for_each(|key| table.put(txn, key, 1))));
        gate.batch();
        for key in (5000..10_000).chain([0]) {
            assert_eq!(
                at_once(db.get_async(&table, &key)),
                Ok((key == 0).then_some(0))
            );
        }
        let elsewhere =
            db.run_async(async |txn| Ok::<_, Error>((other.get(txn, &1)?, other.last(txn)?)));
        assert_eq!(at_once(elsewhere), Ok((None, Some((0, 0)))));

        let mut txn = db.begin();
        assert_eq!(
            [0, 1, 0].map(|key| table.get(&mut txn, &key)),
            [Ok(Some(0)), Ok(Some(1)), Ok(Some(0))]
        );
        let unsafe_then_safe = waiting(txn.commit_async());
        gate.pass();
        assert_eq!(
            [block_on(large), block_on(unsafe_then_safe)],
            [Ok(()), Ok(())]
        );
    });
}

#[test]
fn a_key_stays_unsafe_until_its_last_write_is_safe() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let first = waiting(increment(&db, &table));
        gate.batch();
        let second = waiting(increment(&db, &table));
        gate.pass();
        gate.batch();
        let read = waiting(db.get_async(&table, &0));
        gate.pass();
        assert_eq!(
            (block_on(first), block_on(second), block_on(read)),
            (Ok(()), Ok(()), Ok(Some(2)))
        );
    });
}

#[test]
fn a_scan_waits_for_a_commit_that_it_meets_on_its_way() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let mut txn = db.begin();
        let mut cursor = table.cursor(&mut txn, ..);
        assert_eq!(cursor.next(&mut txn), Ok(Some((0, 0))));
        let insert = waiting(db.put_async(&table, 9, 9));
        gate.batch();
        assert_eq!(cursor.next(&mut txn), Ok(Some((9, 9))));
        let end = waiting(txn.commit_async());
        gate.pass();
        assert_eq!([block_on(insert), block_on(end)], [Ok(()), Ok(())]);
    });
}

#[test]
fn a_check_that_an_overwrite_runs_is_a_read() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let mut txn = db.begin();
        let only_from_zero = |old: Option<&i64>| old.filter(|&&old| old == 0).copied();
        table.checked_merge(&mut txn, 0, only_from_zero).unwrap();
        let write = waiting(increment(&db, &table));
        gate.batch();
        assert!(matches!(
            table.put(&mut txn, 0, 5),
            Err(Error::Refused { .. })
        ));
        let abort = waiting(txn.abort_confirmed_async());
        gate.pass();
        assert_eq!([block_on(write), block_on(abort)], [Ok(()), Ok(())]);
    });
}

#[test]
fn the_counters_follow_the_sink_and_safe_rows_outlast_its_failure() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let first = waiting(db.put_async(&table, 1, 1));
        gate.batch();
        let second = waiting(db.put_async(&table, 2, 2));
        let stats = db.stats();
        assert_eq!((stats.queued_bytes / RECORD_BYTES, stats.batches), (2, 0));
        thread::sleep(Duration::from_millis(2));
        gate.pass();
        gate.batch();
        let stats = db.stats();
        assert_eq!(
            (
                stats.queued_bytes / RECORD_BYTES,
                stats.batches,
                stats.is_stopped
            ),
            (1, 1, false)
        );
        assert!(stats.sync_time >= Duration::from_millis(2));
        gate.replies.send(Err("disk on fire")).unwrap();
        assert!(block_on(first).is_ok() && block_on(second).is_err());
        assert_eq!((db.stats().batches, db.stats().is_stopped), (1, true));
        assert_eq!(db.get(&table, &1), Ok(Some(1)));
        assert!(matches!(db.get(&table, &2), Err(Error::Stopped(_))));
    });
}

/// It notes the keys of each call of `encode`, and hands each commit's to a thread that takes them.
struct Joining(Arc<Mutex<Vec<Vec<u32>>>>, SyncSender<Vec<u32>>);

impl CommitSink for Joining {
    type Record = Vec<u32>;

    const JOIN: Option<fn(&mut Vec<u32>, Vec<u32>)> = Some(|keys, rest| keys.extend(rest));

    fn encode(&self, changes: &[Change<'_>]) -> Result<Vec<u32>, Failure> {
        let keys = Vec::from_iter(
            changes
                .iter()
                .map(|change| *change.row::<u32, i64>().unwrap().0),
        );
        self.0.lock().unwrap().push(keys.clone());
        Ok(keys)
    }

    fn size(_: &Vec<u32>) -> usize {
        0
    }

    fn write(&self, commits: Vec<Vec<u32>>) -> Result<(), Failure> {
        Ok(commits.into_iter().try_for_each(|keys| self.1.send(keys))?)
    }
}

#[test]
fn a_sink_that_joins_records_encodes_only_the_merged_rows_under_latches() {
    watched(|| {
        let (calls, (sender, commits)) = (Arc::<Mutex<Vec<_>>>::default(), sync_channel(0));
        let db = Database::with_sink(Options::new(), Joining(Arc::clone(&calls), sender)).unwrap();
        let (table, mut txn) = (db.table::<u32, i64>("rows").unwrap(), db.begin());
        let (commits, seen_by_merge) = (commits, Arc::clone(&calls));
        let count_calls = move |_: Option<&i64>| seen_by_merge.lock().unwrap().len() as i64;
        table.put(&mut txn, 1, 1).unwrap();
        table.merge(&mut txn, 2, count_calls).unwrap();
        table.put(&mut txn, 3, 3).unwrap();
        let commit = waiting(txn.commit_async());
        assert_eq!(*calls.lock().unwrap(), [vec![1, 3], vec![2]]);
        // This thread is the channel's consumer, and can read what is safe.
        assert_eq!(db.get(&table, &4), Ok(None));
        let [put, merged] = [&1, &2].map(|key| waiting(db.get_async(&table, key)));
        assert_eq!(commits.recv().unwrap(), [1, 3, 2]);
        assert_eq!((block_on(commit), block_on(put)), (Ok(()), Ok(Some(1))));
        assert_eq!(
            block_on(merged),
            Ok(Some(1)),
            "the merge ran between the two calls"
        );
    });
}
