//! Failure, undo, `prepare` and the retry helper: no key is released before its write is undone.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler};

use super::{awaited, no_load, no_undo, writer_of};
use crate::support::assert_empty_graph;
use crate::support::watchdog::watched;

fn is_held(scheduler: &Scheduler<u32>, key: u32) -> bool {
    matches!(
        scheduler.begin().try_read(&key, || ()),
        Err(Error::WouldBlock { .. })
    )
}

/// Fails `txn` by having another thread overwrite key 9 between two reads of it.
fn conflict(scheduler: &Scheduler<u32>, txn: &mut Transaction<u32>) -> Error {
    txn.read(&9, || ()).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| writer_of(scheduler, 9).commit(no_undo).unwrap());
    });
    txn.read(&9, no_load).unwrap_err()
}

#[test]
fn a_failed_transaction_repeats_its_error_and_holds_its_keys_until_it_ends() {
    watched(|| {
        let scheduler = Scheduler::new();
        let mut txn = writer_of(&scheduler, 1);
        let error = conflict(&scheduler, &mut txn);
        assert!(error.is_retryable());
        assert_eq!(txn.read(&5, no_load), Err(error.clone()));
        assert_eq!(txn.read_range(5..6, no_load), Err(error.clone()));
        assert_eq!(txn.write(&1), Err(error.clone()));
        assert_eq!(txn.prepare().err(), Some(error));

        let mut other = scheduler.begin();
        assert_eq!(awaited(other.try_read(&1, no_load)), txn.id());
        assert_eq!(awaited(other.try_read_range(..2, no_load)), txn.id());
        assert_eq!(awaited(other.try_write(&1)), txn.id());
        txn.abort();
        assert_eq!(other.try_write(&1), Ok(()));
    });
}

#[test]
fn a_failed_commit_undoes_before_it_releases() {
    watched(|| {
        let scheduler = Scheduler::new();
        let mut txn = writer_of(&scheduler, 1);
        let error = conflict(&scheduler, &mut txn);
        let mut held_during_undo = false;
        assert_eq!(
            txn.commit(|| held_during_undo = is_held(&scheduler, 1)),
            Err(error)
        );
        assert!(held_during_undo);
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

#[test]
fn a_prepared_transaction_holds_its_keys_until_it_commits() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (mut txn, mut rival) = (writer_of(&scheduler, 1), scheduler.begin());
        txn.read(&2, || ()).unwrap();
        let prepared = txn.prepare().unwrap();
        assert!(is_held(&scheduler, 1));
        rival.write(&2).unwrap();
        awaited(rival.try_read(&1, no_load));
        prepared.commit();
        assert!(!is_held(&scheduler, 1));
        rival.commit(no_undo).unwrap();

        assert_eq!(txn.write(&4), Err(Error::Closed));
        assert_eq!(txn.prepare().err(), Some(Error::Closed));
        drop(txn);
        assert_eq!(scheduler.stats().commits, 2);
        assert_empty_graph(scheduler.stats());
    });
}

#[test]
fn a_cycle_through_a_prepared_transaction_fails_the_other() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (mut txn, mut rival) = (scheduler.begin(), scheduler.begin());
        rival.read(&1, || ()).unwrap();
        txn.write(&1).unwrap();
        txn.read(&2, || ()).unwrap();
        let prepared = txn.prepare().unwrap();
        assert!(matches!(rival.write(&2), Err(Error::Conflict(_))));
        prepared.commit();
        drop(txn);
        assert_eq!(scheduler.stats().commits, 1);
    });
}

#[test]
fn a_dropped_preparation_can_be_committed_or_aborted_but_not_extended() {
    watched(|| {
        for commits in [false, true] {
            let scheduler = Scheduler::new();
            let mut txn = writer_of(&scheduler, 1);
            drop(txn.prepare().unwrap());
            assert!(is_held(&scheduler, 1));
            assert_eq!(txn.read(&2, no_load), Err(Error::Closed));
            assert_eq!(txn.write(&2), Err(Error::Closed));
            if commits {
                txn.commit(no_undo).unwrap()
            } else {
                txn.abort()
            }
            assert_eq!(scheduler.stats().commits, u64::from(commits));
            assert_eq!(scheduler.tracked_keys(), 0);
        }
    });
}

#[derive(Debug, PartialEq)]
enum Own {
    Refused,
    Sgt(Error),
}

impl From<Error> for Own {
    fn from(error: Error) -> Self {
        Self::Sgt(error)
    }
}

/// Runs `rest` after a write of key 1. Returns the outcome, unless it panicked, and the order of
/// attempts and undos.
fn run_logged(
    mut rest: impl FnMut(&Scheduler<u32>, &mut Transaction<u32>, usize) -> Result<(), Own>,
) -> (Option<Result<(), Own>>, String) {
    let (scheduler, mut log) = (Scheduler::new(), Vec::new());
    let body = |txn: &mut Transaction<u32>, log: &mut Vec<&str>| {
        txn.write(&1)?;
        log.push("try");
        rest(&scheduler, txn, log.len() / 2)
    };
    let undo = |log: &mut Vec<&str>| {
        log.push(if is_held(&scheduler, 1) {
            "undo"
        } else {
            "late"
        })
    };
    let outcome = catch_unwind(AssertUnwindSafe(|| scheduler.run(&mut log, body, undo)));
    assert_empty_graph(scheduler.stats());
    assert_eq!(scheduler.tracked_keys(), 0);
    (outcome.ok(), log.join(" "))
}

#[test]
fn run_undoes_between_attempts_whatever_the_body_makes_of_a_conflict() {
    watched(|| {
        let (outcome, log) = run_logged(|scheduler, txn, attempt| match attempt {
            0 => Err(conflict(scheduler, txn).into()),
            1 => Err(conflict(scheduler, txn)).map_err(|_| Own::Refused),
            2 => Err(conflict(scheduler, txn)).or(Ok(())),
            _ => Ok(()),
        });
        assert_eq!(outcome, Some(Ok(())));
        assert_eq!(log, "try undo try undo try undo try");
    });
}

#[test]
fn run_undoes_after_an_own_error_or_a_panic() {
    watched(|| {
        let refused = run_logged(|_, _, _| Err(Own::Refused));
        assert_eq!(refused, (Some(Err(Own::Refused)), "try undo".to_owned()));
        assert_eq!(
            run_logged(|_, _, _| panic!("planted")),
            (None, "try undo".to_owned())
        );
    });
}

#[test]
fn a_body_may_prepare_and_commit_for_itself() {
    watched(|| {
        let committed = run_logged(|_, txn, _| {
            txn.prepare()?.commit();
            Ok(())
        });
        assert_eq!(committed, (Some(Ok(())), "try".to_owned()));
        let log_write_failed = run_logged(|_, txn, _| {
            let _prepared = txn.prepare()?;
            Err(Own::Refused)
        });
        assert_eq!(
            log_write_failed,
            (Some(Err(Own::Refused)), "try undo".to_owned())
        );
    });
}
