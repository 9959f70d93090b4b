//! `retry`, `guard` and `retry_until` on stores and tables.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use sgt_scheduler::database::Transaction;
use sgt_scheduler::store::Reader;
use sgt_scheduler::{Database, Error, Options, Store};

use super::{Numbers, open, open_with};
use crate::database::mock_sink::{gated, waiting};
use crate::support::executors::Polled;
use crate::support::threads::{in_parallel, until};
use crate::support::watchdog::watched;
use crate::support::{Key, Value, assert_empty_graph};

const STOP: Key = 0;

/// Options under which no sleeper goes ahead only because the machine is slow.
fn patient() -> Options {
    Options::new().claim_wait(Duration::from_secs(600))
}

/// Takes the first job, or returns `None` once the row [`STOP`] is not 0.
fn take_job(jobs: &Numbers, txn: &mut Transaction) -> Result<Option<Value>, Error> {
    if jobs.get(txn, &STOP)? != Some(0) {
        return Ok(None);
    }
    let first = jobs.scan(txn, 1..).next().transpose()?;
    match first {
        Some((id, job)) => jobs.delete(txn, &id).map(|()| Some(job)),
        None => txn.retry(),
    }
}

fn workers<'d>(
    (db, jobs): (&'d Database, &'d Numbers),
    count: usize,
    runs: &'d AtomicUsize,
) -> Vec<Polled<'d, Result<Option<Value>, Error>>> {
    let body = async move |txn: &mut Transaction| {
        runs.fetch_add(1, Relaxed);
        take_job(jobs, txn)
    };
    Vec::from_iter((0..count).map(|_| Polled::waiting(db.run_async(body))))
}

#[test]
fn only_a_change_to_what_was_read_wakes_a_sleeper() {
    watched(|| {
        for (key, value, wakes) in [
            (1, Some(1), true),
            (1, None, true),
            (2, Some(1), true),
            (11, Some(1), true),
            (12, Some(1), true),
            (12, None, true),
            (3, Some(1), false),
            (13, Some(1), false),
            (14, None, false),
        ] {
            let (db, table) = open(&[(1, 0), (12, 0), (14, 0)]);
            let runs = AtomicUsize::new(0);
            let mut sleeper = vec![Polled::waiting(db.run_async(async |txn| {
                table.get(txn, &1)?;
                table.get_for_update_async(txn, &2).await?;
                table.scan(txn, 10..).next();
                table.put(txn, 3, 3)?;
                txn.guard(runs.fetch_add(1, Relaxed) > 0)
            }))];
            db.run(|txn| table.update(txn, &key, |_| value)).unwrap();
            assert_eq!(
                (sleeper[0].is_woken(), db.stats().retained),
                (wakes, 0),
                "{key}"
            );
            Polled::run_woken(&mut sleeper);
            assert_eq!(sleeper.is_empty(), wakes, "{key} = {value:?}");
            drop(sleeper);
            assert_empty_graph(db.stats());
        }
    });
}

#[test]
fn a_change_before_the_sleep_is_not_missed() {
    watched(|| {
        let (db, table) = open(&[(1, 0)]);
        let mut setter = Some(db.begin());
        let seen = db.run(|txn| {
            let old = table.get(txn, &1)?;
            if let Some(mut setter) = setter.take() {
                table
                    .put(&mut setter, 1, 7)
                    .and_then(|()| setter.commit())?;
            }
            txn.guard(old != Some(0)).map(|()| old)
        });
        assert_eq!(seen, Ok(Some(7)));
    });
}

#[test]
fn one_job_runs_one_of_any_number_of_workers() {
    watched(|| {
        for count in [100, 1000] {
            let ((db, jobs), runs) = (open_with(patient(), &[(STOP, 0)]), AtomicUsize::new(0));
            let mut workers = workers((&db, &jobs), count, &runs);
            assert!(db.stats().vertices <= 2, "they share their tripwires");
            runs.store(0, Relaxed);
            for id in 1..=10 {
                db.put(&jobs, id, 0).unwrap();
                assert_eq!(workers.iter().filter(|worker| worker.is_woken()).count(), 1);
                Polled::run_woken(&mut workers);
            }
            assert_eq!((runs.swap(0, Relaxed), workers.len()), (10, count - 10));

            db.run(|txn| (11..=50).try_for_each(|id| jobs.put(txn, id, 0)))
                .unwrap();
            Polled::run_woken(&mut workers);
            assert!((40..80).contains(&runs.load(Relaxed)) && workers.len() == count - 50);

            db.put(&jobs, STOP, 1).unwrap();
            Polled::run_woken(&mut workers);
            assert!(workers.is_empty());
            assert_empty_graph(db.stats());
        }
    });
}

#[test]
fn a_job_that_another_has_taken_runs_nobody() {
    watched(|| {
        let ((db, jobs), runs) = (open_with(patient(), &[(STOP, 0)]), AtomicUsize::new(0));
        let mut workers = workers((&db, &jobs), 3, &runs);
        db.put(&jobs, 1, 0)
            .and_then(|()| db.remove(&jobs, &1))
            .unwrap();
        Polled::run_woken(&mut workers);
        assert_eq!((runs.load(Relaxed), workers.len()), (3, 3));
    });
}

#[test]
fn a_cancelled_sleeper_passes_its_wake_up_on() {
    watched(|| {
        let ((db, jobs), runs) = (open_with(patient(), &[(STOP, 0)]), AtomicUsize::new(0));
        let mut workers = workers((&db, &jobs), 3, &runs);
        db.put(&jobs, 1, 7).unwrap();
        drop(workers.remove(0));
        assert_eq!(workers.remove(0).finish(), Ok(Some(7)));
        drop(workers);
        assert_empty_graph(db.stats());
    });
}

#[test]
fn sleepers_that_read_the_same_and_wait_for_different_things_all_get_their_turn() {
    watched(|| {
        let (db, table) = open_with(patient(), &[]);
        let table = &table;
        let wait_for = |wanted| {
            Polled::waiting(db.run_async(async move |txn| {
                let found = table
                    .scan(txn, ..)
                    .any(|row| row.is_ok_and(|row| row.1 == wanted));
                txn.guard(found)
            }))
        };
        let mut sleepers = Vec::from_iter((0..20).map(wait_for));
        for (key, wanted) in [(1, 19), (2, 7), (2, 8), (1, 0)] {
            let before = sleepers.len();
            db.put(table, key, wanted).unwrap();
            Polled::run_woken(&mut sleepers);
            assert_eq!(sleepers.len(), before - 1);
        }
    });
}

#[test]
fn a_woken_body_that_waits_for_another_sleeper_holds_it_up_only_for_a_time() {
    watched(|| {
        let (store, arrived) = (Store::<Key, Value>::new(), AtomicUsize::new(0));
        in_parallel(4, |thread| {
            if thread == 0 {
                until(|| store.stats().waits == 3);
                return store.put(1, 1).unwrap();
            }
            let outcome = store.run(|txn| {
                let is_there = txn.contains_key(&1)?;
                txn.guard(is_there)?;
                arrived.fetch_add(1, Relaxed);
                until(|| arrived.load(Relaxed) == 3);
                Ok::<_, Error>(())
            });
            outcome.unwrap();
        });
    });
}

#[test]
fn threads_take_each_job_once() {
    watched(|| {
        let (db, jobs) = open(&[(STOP, 0)]);
        let taken = in_parallel(9, |thread| {
            if thread > 0 {
                return Vec::from_iter(std::iter::from_fn(|| {
                    db.run(|txn| take_job(&jobs, txn)).unwrap()
                }));
            }
            for id in 1..=2000 {
                db.put(&jobs, id, id.into()).unwrap();
                (id % 7 == 0).then(thread::yield_now);
            }
            let stop = db.run(|txn| {
                let left = jobs.scan(txn, 1..).try_count()?;
                txn.guard(left == 0).and_then(|()| jobs.put(txn, STOP, 1))
            });
            stop.map(|()| Vec::new()).unwrap()
        });
        let mut taken = taken.concat();
        taken.sort_unstable();
        assert_eq!(taken, Vec::from_iter(1..=2000));
        assert_empty_graph(db.stats());
    });
}

#[test]
fn a_deadline_gives_the_body_one_more_attempt() {
    watched(|| {
        let store = Store::<Key, Value>::new();
        let (due, runs) = (
            Instant::now() + Duration::from_millis(20),
            AtomicUsize::new(0),
        );
        let when_due = store.run_async(async |txn| match Instant::now() >= due {
            true => Ok(()),
            false => txn.retry_until(due),
        });
        assert_eq!(block_on(when_due), Ok(()));
        let never = store.run(|txn| {
            runs.fetch_add(1, Relaxed);
            txn.get(&1).and_then(|_| txn.retry_until::<()>(due))
        });
        assert_eq!((never, runs.into_inner()), (Err(Error::DeadlinePassed), 2));
        assert_empty_graph(store.stats());
    });
}

#[test]
fn a_sleep_that_could_not_work_is_refused() {
    watched(|| {
        let store = Store::<Key, Value>::new();
        let blind = store.run(|txn| txn.put(1, 1).and_then(|()| txn.retry::<()>()));
        assert_eq!(blind, Err(Error::NothingToWaitFor));
        let nested = store.run(|_| store.run(|txn| txn.get(&1).and_then(|_| txn.retry::<()>())));
        assert_eq!(nested, Err(Error::Nested));
        let mut bare = store.begin();
        assert_eq!(
            (bare.guard(false), bare.commit()),
            (Err(Error::Retry), Err(Error::Retry))
        );
    });
}

#[test]
fn a_failed_sink_wakes_every_sleeper() {
    watched(|| {
        let ((db, jobs, gate), runs) = (gated(patient()), AtomicUsize::new(0));
        let (workers, other) = (
            workers((&db, &jobs), 3, &runs),
            db.table::<Key, Value>("other").unwrap(),
        );
        let put = waiting(db.put_async(&other, 1, 1));
        gate.replies.send(Err("full")).unwrap();
        assert!(block_on(put).is_err());
        for worker in workers {
            until(|| worker.is_woken());
            assert!(matches!(worker.finish(), Err(Error::Stopped(_))));
        }
    });
}

#[test]
fn a_sleeper_whose_deadline_has_passed_holds_up_nobody() {
    watched(|| {
        let (db, jobs) = open_with(patient(), &[]);
        let (deadline, runs) = (
            Instant::now() + Duration::from_millis(20),
            AtomicUsize::new(0),
        );
        let mut timed = Polled::waiting(db.run_async(async |txn| {
            if runs.fetch_add(1, Relaxed) > 0 {
                std::future::pending::<()>().await;
            }
            jobs.first(txn)
                .and_then(|_| txn.retry_until::<()>(deadline))
        }));
        let await_job =
            async |txn: &mut Transaction| jobs.first(txn).and_then(|job| txn.guard(job.is_some()));
        let behind = Polled::waiting(db.run_async(await_job));
        while runs.load(Relaxed) < 2 {
            until(|| timed.is_woken());
            timed.waits_again();
        }
        db.put(&jobs, 1, 1).unwrap();
        assert_eq!(behind.finish(), Ok(()));
    });
}
