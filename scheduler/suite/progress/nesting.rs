//! `Nested` is only for what would happen on every attempt.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread::{self, sleep};
use std::time::Duration;

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::stm::{TVar, atomically};
use sgt_scheduler::{Attempts, Error, Options, Scheduler};

use super::{attempts_of, overwrite};
use crate::support::db::{Access, Calls};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;
use crate::support::threads::{amid, in_parallel, until};
use crate::support::waits::{until_waiting, waits_of};
use crate::support::watchdog::{alone, watched};

#[test]
fn a_rivals_commit_before_a_read_atomic_is_an_ordinary_conflict() {
    alone(|| {
        let (x, y, mut attempts) = (TVar::new(0), TVar::new(0), 0);
        let outcome = atomically(|txn| {
            attempts += 1;
            if x.read(txn)? == 0 {
                in_parallel(1, |_| atomically(|rival| x.write(rival, 1)).unwrap());
            }
            y.write(txn, y.read_atomic() + 1)
        });
        assert_eq!((outcome, attempts, y.read_atomic()), (Ok(()), 2, 1));
    });
}

#[test]
fn a_cycle_that_starts_with_a_rival_is_retried_even_under_priority() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let outcome = db.run_with(Attempts::with_priority(Duration::MAX), &mut |txn| {
            if txn.get(0)? == Some(0) {
                overwrite(&*db, 0);
            }
            let mut inner = db.begin(Calls::Block);
            inner.get(1).and_then(|_| inner.commit())?;
            txn.add(1, 1)
        });
        assert_eq!(
            (outcome, db.settled_rows()),
            (Ok(()), parse_rows("0=100 1=1"))
        );
    });
}

#[test]
fn a_cycle_of_the_closures_own_making_is_nested_at_once_or_under_priority() {
    on(FrontEnd::ALL, |front_end| {
        for (through_a_rival, most_attempts) in [(false, 1), (true, super::STARVING + 1)] {
            let (db, mut attempts) = (front_end.filled(2, 0), 0);
            let outcome = db.run(&mut |txn| {
                attempts += 1;
                assert!(attempts <= most_attempts);
                txn.get(0)?;
                let mut inner = db.begin(Calls::Block);
                inner.add(0, 1).and_then(|()| inner.commit())?;
                if through_a_rival {
                    overwrite(&*db, 1);
                }
                txn.set(through_a_rival.into(), None)
            });
            assert_eq!(
                (outcome, attempts > 1),
                (Err(Error::Nested), through_a_rival)
            );
        }
    });
}

#[test]
fn a_nested_call_shares_the_priority_around_it() {
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(2, 0);
        let for_good = || Attempts::with_priority(Duration::MAX);
        thread::scope(|scope| {
            let outcome = db.run_with(for_good(), &mut |outer| {
                outer.get(1)?;
                db.run_with(for_good(), &mut |inner| {
                    inner.get(0)?;
                    until_waiting(scope, || {
                        db.run(&mut |rival| rival.set(0, Some(7))).unwrap()
                    });
                    inner.add(1, 1)
                })
            });
            outcome.unwrap();
        });
        assert_eq!(db.settled_rows(), parse_rows("0=7 1=1"));
    });
}

#[test]
fn a_nested_write_waits_for_another_threads_attempt() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(1, 0);
        let mut holder = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        holder.add(0, 10).unwrap();
        thread::scope(|scope| {
            let nested = || attempts_of(&*db, &mut |_| db.run(&mut |inner| inner.add(0, 1)));
            let waiting = until_waiting(scope, nested);
            holder.commit().unwrap();
            assert_eq!(waiting.join(), 1);
        });
        assert_eq!(db.settled_rows(), parse_rows("0=11"));
    });
}

#[test]
fn a_nested_write_does_not_wait_for_a_bare_holder_which_may_be_its_own_threads() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(1, 0);
        let mut holder = db.begin(Calls::Block);
        holder.add(0, 10).unwrap();
        assert_eq!(
            db.run(&mut |_| db.run(&mut |inner| inner.add(0, 1))),
            Err(Error::Nested)
        );
    });
}

#[test]
fn a_deadlock_through_nested_calls_fails_one_outer_attempt() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let (db, both_hold) = (front_end.filled(2, 0), Barrier::new(2));
        let attempts = in_parallel(2, |thread| {
            let (mine, mut is_first) = (thread as u32, true);
            attempts_of(&*db, &mut |outer| {
                outer.add(mine, 1)?;
                if std::mem::take(&mut is_first) {
                    both_hold.wait();
                }
                db.run(&mut |inner| inner.add(1 - mine, 10))
            })
        });
        assert!(attempts.iter().sum::<usize>() > 2, "{attempts:?}");
        assert_eq!(db.settled_rows(), parse_rows("0=11 1=11"));
    });
}

#[test]
fn nested_writers_do_not_pass_a_plain_one_for_ever() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let (db, commits) = (front_end.filled(1, 0), AtomicUsize::new(0));
        let nested = || {
            let mut add =
                |inner: &mut dyn Access| inner.add(0, 1).map(|()| sleep(Duration::from_millis(1)));
            db.run(&mut |_| db.run(&mut add)).unwrap();
            commits.fetch_add(1, SeqCst);
        };
        let passed_by = amid(4, nested, || {
            until(|| commits.load(SeqCst) > 4);
            let before = commits.load(SeqCst);
            db.run(&mut |txn| txn.set(0, Some(0))).unwrap();
            commits.load(SeqCst) - before
        });
        assert!(passed_by < 200, "passed by {passed_by}");
    });
}

#[test]
fn a_nested_wait_for_one_that_waits_for_this_threads_bare_transaction_ends() {
    for has_failed in [false, true] {
        on(&[FrontEnd::Scheduler], move |front_end| {
            let db = front_end.filled(3, 0);
            thread::scope(|scope| {
                let mut mine = db.begin(Calls::Block);
                mine.set(0, None).and(mine.get(2)).unwrap();
                if has_failed {
                    overwrite(&*db, 2);
                    mine.get(2).unwrap_err();
                }
                until_waiting(scope, || {
                    db.run(&mut |txn| txn.set(1, None).and_then(|()| txn.set(0, None)))
                });
                assert_eq!(
                    db.run(&mut |_| db.begin(Calls::Block).set(1, None)),
                    Err(Error::Nested)
                );
            });
        });
    }
}

#[test]
fn a_nested_call_waits_although_its_outer_transaction_has_committed_or_expired() {
    watched(|| {
        for commits in [true, false] {
            let limit = if commits { 100 } else { 0 };
            let scheduler = &Scheduler::with_options(Options::new().retention_limit(limit));
            let mut reader = scheduler.begin();
            let mut outcomes = Vec::new();
            let body = |outer: &mut Transaction<u8>, _: &mut ()| {
                if commits {
                    reader.read(&0, || ()).and(outer.write(&0))?;
                    outer.prepare()?.commit();
                } else {
                    outer.read(&0, || ())?;
                    let overwrite = || scheduler.run(&mut (), |txn, ()| txn.write(&0), |()| {});
                    in_parallel(1, |_| overwrite().unwrap());
                }
                let hold = || {
                    let mut holder = scheduler.begin_attempt(&mut Attempts::new());
                    holder.write(&1).map(|()| holder)
                };
                thread::scope(|scope| {
                    let holder = scope.spawn(hold).join().unwrap().unwrap();
                    scope.spawn(move || (sleep(Duration::from_millis(50)), drop(holder)));
                    let waits = waits_of(|| outcomes.push(scheduler.begin().write(&1)));
                    assert!(waits <= 2, "it looped {waits} times");
                });
                Err::<(), _>(Error::Closed)
            };
            scheduler.run(&mut (), body, |()| {}).unwrap_err();
            assert_eq!(outcomes, [Ok(())]);
        }
    });
}

#[test]
fn a_nested_wait_outlasts_a_holder_that_follows_a_bare_writer_without_waiting_for_it() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(3, 0);
        let mut bare = db.begin(Calls::Block);
        bare.get(0).and_then(|_| bare.set(1, None)).unwrap();
        let mut holder = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        holder
            .set(0, None)
            .and_then(|()| holder.set(2, None))
            .unwrap();
        thread::scope(|scope| {
            let nested = until_waiting(scope, || {
                db.run(&mut |_| db.begin(Calls::Block).set(2, None))
            });
            sleep(Duration::from_millis(150));
            holder.commit().and(nested.join()).unwrap();
        });
    });
}

#[test]
fn a_nested_call_wounds_no_outer_transaction_that_is_prepared_or_shares_its_priority() {
    watched(|| {
        let scheduler = Scheduler::new();
        thread::scope(|scope| {
            let rival = || {
                scheduler.run(
                    &mut (),
                    |txn, ()| txn.write(&2).and_then(|()| txn.write(&1)),
                    |()| {},
                )
            };
            let body = |outer: &mut Transaction<u8>, _: &mut ()| {
                outer.write(&1)?;
                let prepared = outer.prepare()?;
                until_waiting(scope, rival);
                assert_eq!(scheduler.begin().write(&2), Err(Error::Nested));
                prepared.commit();
                Ok::<_, Error>(())
            };
            scheduler
                .run(&mut (), body, |()| panic!("it failed"))
                .unwrap();
        });
        let body = |outer: &mut Transaction<u8>, _: &mut ()| {
            let mut inner = scheduler.begin();
            inner.read(&1, || ()).and(outer.write(&1))?;
            assert!(inner.try_read(&1, || ()).unwrap_err().is_retryable());
            Ok::<_, Error>(())
        };
        let attempts = Attempts::with_priority(Duration::MAX);
        (scheduler.run_with(attempts, &mut (), body, |()| panic!("it failed"))).unwrap();
    });
}

#[test]
fn a_nested_call_does_not_wait_for_ever_for_the_priority_of_one_that_waits_for_its_outer() {
    on(&[FrontEnd::Scheduler], |front_end| {
        let db = front_end.filled(2, 0);
        let for_good = || Attempts::with_priority(Duration::MAX);
        thread::scope(|scope| {
            let outcome = db.run(&mut |outer| {
                outer.add(0, 1)?;
                until_waiting(scope, || db.run_with(for_good(), &mut |txn| txn.add(0, 10)));
                db.run_with(for_good(), &mut |inner| inner.add(1, 1))
            });
            outcome.unwrap();
        });
        assert_eq!(db.settled_rows(), parse_rows("0=11 1=1"));
    });
}
