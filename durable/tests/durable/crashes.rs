//! Failed writes, power cuts and kills.

use std::io::{BufRead, BufReader, ErrorKind};
use std::process::{Command, Stdio};
use std::{env, thread};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_durable::Database;
use sgt_scheduler::{Error, Options};

use crate::disk::{Disk, Fault};
use crate::ledger::{Ledger, Progress, furthest};

#[derive(Clone, Copy, PartialEq)]
enum Acknowledged {
    OnDisk,
    /// Early, and believed only after a flush.
    AfterFlush,
    /// Early, and believed. This is the planted fault.
    Early,
}

/// Opens the disk, runs three writers and a reader until they finish or fail, and closes it.
fn work(disk: &Disk, when: Acknowledged) -> Progress {
    let options = Options::new().acknowledge_early(when != Acknowledged::OnDisk);
    let db = Database::open_backend(disk.clone(), options);
    let Ok(ledger) = &db.and_then(Ledger::new) else {
        assert!(disk.has_failed());
        return [0; 2];
    };
    let client = |number: usize| {
        let step = |_| {
            let seen = if number == 3 {
                ledger.read()
            } else {
                ledger.append(number % 2)
            }?;
            match when {
                Acknowledged::AfterFlush => ledger.db.flush().map(|()| seen),
                _ => Ok(seen),
            }
        };
        let outcomes = (0..4)
            .map(step)
            .inspect(|outcome| assert!(outcome.is_ok() || disk.has_failed()));
        outcomes.flatten().fold([0; 2], furthest)
    };
    thread::scope(|scope| {
        let clients = [0, 1, 2, 3].map(|number| scope.spawn(move || client(number)));
        clients
            .into_iter()
            .map(|client| client.join().unwrap())
            .fold([0; 2], furthest)
    })
}

/// Has each call to a new disk fail in turn. Returns how many there were.
fn fail_everywhere(fault: Fault, when: Acknowledged) -> Result<usize, String> {
    for calls in 0.. {
        let (disk, mut rng) = (Disk::default(), SmallRng::seed_from_u64(calls as u64));
        disk.fail_after(calls, fault);
        let acknowledged = work(&disk, when);
        for chance in [0.0, 0.5, 1.0] {
            let db = disk.after_restart(|| rng.random_bool(chance)).open();
            let ledger = db.and_then(Ledger::new).map_err(|error| error.to_string());
            (ledger.and_then(|ledger| ledger.check(acknowledged)))
                .map_err(|fault| format!("{fault}, after {calls} calls, keeping {chance}"))?;
        }
        if !disk.has_failed() {
            assert_eq!(acknowledged, [8, 4]);
            return Ok(calls);
        }
    }
    unreachable!()
}

#[test]
fn a_power_cut_at_any_write_or_sync_loses_nothing_acknowledged() {
    assert!(fail_everywhere(Fault::PowerCut, Acknowledged::OnDisk).unwrap() > 30);
}

#[test]
fn nor_does_a_failure() {
    assert!(fail_everywhere(Fault::Full, Acknowledged::OnDisk).unwrap() > 30);
}

/// The second run finds in the cache whatever a failed sync has left there.
#[test]
fn what_is_committed_after_a_failure_outlasts_the_cache() {
    let has_finished = (0..1000).any(|calls| {
        let disk = Disk::default();
        disk.fail_after(calls, Fault::Full);
        let first = work(&disk, Acknowledged::OnDisk);
        if !disk.has_failed() {
            return true;
        }
        let ledger = Ledger::new(disk.open().unwrap()).unwrap();
        let seen = ledger.check(first).unwrap();
        // To another table, so that the ledger's pages are not written again.
        ledger
            .db
            .put(&ledger.db.table("other").unwrap(), 1_u8, 1_u8)
            .unwrap();
        let while_open = disk.after_restart(|| false);
        drop(ledger);
        for restarted in [while_open, disk.after_restart(|| false)] {
            let db =
                (restarted.open()).unwrap_or_else(|error| panic!("after {calls} calls: {error}"));
            assert_eq!(
                db.get(&db.table::<u8, u8>("other").unwrap(), &1),
                Ok(Some(1))
            );
            assert_eq!(Ledger::new(db).unwrap().check(seen), Ok(seen));
        }
        false
    });
    assert!(has_finished);
}

#[test]
fn a_full_disk_still_opens_and_with_a_megabyte_free_rows_can_be_deleted() {
    for (megabytes, row_bytes) in [(1.0, 100), (1.3, 3000), (2.1, 20_000), (2.7, 700)] {
        let (disk, row) = (Disk::default(), "x".repeat(row_bytes));
        disk.set_free_space((megabytes * 1e6) as usize);
        let open = || {
            let db = disk.open().unwrap();
            (db.table::<u32, String>("rows").unwrap(), db)
        };
        let fill = |first: u32| {
            let (rows, db) = open();
            let put = |txn: &mut _, key| rows.put(txn, key, row.clone());
            let commit = |from| db.run(|txn| (from..from + 20).try_for_each(|key| put(txn, key)));
            (first..)
                .step_by(20)
                .find(|&from| commit(from).is_err())
                .unwrap()
                - first
        };
        let stored = fill(0);
        let (rows, db) = open();
        assert!(rows.scan(&mut db.begin(), ..).try_count().unwrap() >= stored as usize);
        disk.set_free_space(1 << 20);
        for end in (100..stored + 200).step_by(100) {
            db.run(|txn| rows.delete_range(txn, ..end)).unwrap();
        }
        drop((rows, db));
        disk.set_free_space(0);
        assert!(stored > 0 && fill(stored) >= stored / 4, "{row_bytes}");
    }
}

#[test]
fn early_acknowledgement_loses_only_a_suffix_since_the_last_flush() {
    assert!(fail_everywhere(Fault::PowerCut, Acknowledged::AfterFlush).unwrap() > 30);
}

#[test]
fn a_planted_early_acknowledgement_is_caught() {
    let fault = fail_everywhere(Fault::PowerCut, Acknowledged::Early).unwrap_err();
    assert!(fault.starts_with("lost"), "{fault}");
}

#[test]
fn a_power_cut_during_recovery_loses_nothing() {
    let disk = Disk::default();
    let ledger = Ledger::new(disk.open().unwrap()).unwrap();
    let acknowledged = ledger.append(0).unwrap();
    let has_recovered = (0..1000).any(|calls| {
        let crashed = disk.after_restart(|| false);
        crashed.fail_after(calls, Fault::PowerCut);
        drop(crashed.open());
        for survives in [false, true] {
            let ledger = Ledger::new(crashed.after_restart(|| survives).open().unwrap());
            assert_eq!(ledger.unwrap().check(acknowledged), Ok(acknowledged));
        }
        !crashed.has_failed()
    });
    assert!(has_recovered);
}

#[test]
fn a_full_disk_is_named_and_stops_the_database_until_it_is_opened_again() {
    let disk = Disk::default();
    let ledger = Ledger::new(disk.open().unwrap()).unwrap();
    ledger.append(0).unwrap();
    disk.fail_after(0, Fault::Full);
    let (Err(Error::InDoubt(cause)), Err(Error::Stopped(again))) =
        (ledger.append(0), ledger.append(0))
    else {
        panic!("other errors");
    };
    assert_eq!(cause, again);
    let cause = cause.downcast_ref().unwrap();
    assert!(
        matches!(cause, sgt_durable::Error::Io(error) if error.kind() == ErrorKind::StorageFull)
    );
    drop(ledger);
    assert_eq!(
        Ledger::new(disk.open().unwrap()).unwrap().append(0),
        Ok([2, 0])
    );
}

/// The test runs itself as a child, with this set to a path.
const CHILD: &str = "SGT_DURABLE_CHILD";

fn append_until_killed(path: &str) {
    let ledger = &Ledger::new(Database::open(path).unwrap()).unwrap();
    thread::scope(|scope| {
        for number in 0..8 {
            scope.spawn(move || {
                loop {
                    let [a, b] = if number == 0 {
                        ledger.read()
                    } else {
                        ledger.append(number % 2)
                    }
                    .unwrap();
                    println!("acknowledged {a} {b} .");
                }
            });
        }
    });
}

#[test]
fn kills_during_concurrent_commits_lose_nothing_acknowledged() {
    if let Ok(path) = env::var(CHILD) {
        return append_until_killed(&path);
    }
    let folder = tempfile::tempdir().unwrap();
    let (path, mut rng, mut left) = (folder.path().join("db"), SmallRng::seed_from_u64(1), [0; 2]);
    for _ in 0..12 {
        let mut command = Command::new(env::current_exe().unwrap());
        let command = command
            .args(["kills_during", "--nocapture"])
            .env(CHILD, &path);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap);
        let mut reports = lines.filter_map(|line| {
            let (a, b) = line
                .split_once("acknowledged ")?
                .1
                .strip_suffix(" .")?
                .split_once(' ')?;
            Some([a, b].map(|count| count.parse().unwrap()))
        });
        let acknowledged = reports
            .by_ref()
            .take(rng.random_range(1..300))
            .fold(left, furthest);
        let second = Database::open(&path).unwrap_err();
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(
            matches!(
                sgt_durable::Error::of(&second),
                Some(sgt_durable::Error::InUse)
            ),
            "{second:?}"
        );
        let ledger = Ledger::new(Database::open(&path).unwrap()).unwrap();
        left = ledger.check(reports.fold(acknowledged, furthest)).unwrap();
    }
    assert!(left[0] > 12 && left[1] > 12, "{left:?}");
}

/// A commit fails, and then the recovery or what follows it, with the cache kept throughout.
#[test]
fn two_failures_in_a_row_lose_nothing() {
    let start = Disk::default();
    drop(Ledger::new(start.open().unwrap()).unwrap());
    let run = |disk: &Disk, calls, fault, seen| {
        disk.fail_after(calls, fault);
        let appended = (disk.open().and_then(Ledger::new)).and_then(|ledger| ledger.append(0));
        appended.map_or(seen, |appended| furthest(seen, appended))
    };
    for first in 0..1000 {
        for second in 0..1000 {
            let disk = Disk::holding(start.bytes());
            let seen = run(&disk, first, Fault::Full, [0; 2]);
            if !disk.has_failed() {
                return;
            }
            let seen = run(&disk, second, Fault::Full, seen);
            let has_failed = disk.has_failed();
            let check = |disk: Disk, seen| {
                let ledger = disk.open().and_then(Ledger::new);
                let ledger = ledger.unwrap_or_else(|error| panic!("{first}, {second}: {error}"));
                (ledger.check(seen)).unwrap_or_else(|error| panic!("{first}, {second}: {error}"))
            };
            check(disk.after_restart(|| false), seen);
            disk.fail_after(1 << 20, Fault::Full);
            let seen = check(disk.clone(), seen);
            check(disk.after_restart(|| false), seen);
            if !has_failed {
                break;
            }
        }
    }
    unreachable!()
}
