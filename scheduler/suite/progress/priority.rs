//! What priority protects, whom it holds back, and when it ends.

use std::ops::Bound::Included;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use sgt_scheduler::stm::{TVar, atomically, atomically_with};
use sgt_scheduler::{Attempts, Error, Options, Scheduler};

use super::{attempts_of, lose, overwrite};
use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Walk, parse_rows};
use crate::support::threads::{amid, in_parallel, until};
use crate::support::waits::{until_waiting, waits_of};
use crate::support::watchdog::{alone, watched};

const FOR_GOOD: Duration = Duration::MAX;

#[test]
fn it_holds_back_writes_to_its_keys_and_ranges_and_no_others() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.open(Options::new(), 8, &parse_rows("0=0 3=0 6=0"));
        let mut protected = db.begin_protected();
        protected.get(0).and(protected.get(1)).unwrap();
        protected
            .scan((Included(3), Included(5)), Walk::WHOLE)
            .unwrap();
        let unrelated = || {
            let attempts = attempts_of(&*db, &mut |txn| {
                txn.get(0).and(txn.add(2, 1)).and(txn.add(6, 1))
            });
            assert_eq!(attempts, 1);
        };
        assert_eq!(waits_of(unrelated), 0);
        thread::scope(|scope| {
            let db = &*db;
            let held = [0, 1, 3, 4]
                .map(|key| until_waiting(scope, move || db.run(&mut |txn| txn.set(key, Some(7)))));
            assert_eq!(protected.rows(), Ok(parse_rows("0=0 2=1 3=0 6=1")));
            protected
                .add(0, 1)
                .and_then(|()| protected.commit())
                .unwrap();
            held.into_iter().for_each(|held| held.join().unwrap());
        });
        assert_eq!(db.settled_rows(), parse_rows("0=7 1=7 2=1 3=7 4=7 6=1"));
    });
}

#[test]
fn it_holds_back_an_attempt_that_was_under_way_and_takes_its_claim() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.open(Options::new().claim_wait(FOR_GOOD), 1, &parse_rows("0=0"));
        let mut earlier = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        earlier.claim(0).and(earlier.add(0, 10)).unwrap();
        let mut protected = db.begin_protected();
        assert_eq!(waits_of(|| assert_eq!(protected.claim(0), Ok(Some(0)))), 0);
        thread::scope(|scope| {
            let held = until_waiting(scope, || earlier.commit());
            protected
                .add(0, 1)
                .and_then(|()| protected.commit())
                .unwrap();
            assert!(held.join().unwrap_err().is_retryable());
        });
        assert_eq!(db.settled_rows(), parse_rows("0=1"));
    });
}

#[test]
fn a_commit_that_could_only_fail_is_not_held_back() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(1, 0);
        let mut stale = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        stale.add(0, 1).unwrap();
        overwrite(&*db, 0);
        let mut protected = db.begin_protected();
        protected.get(0).unwrap();
        assert_eq!(waits_of(|| assert!(stale.commit().is_err())), 0);
    });
}

#[test]
fn it_has_no_hold_over_a_bare_transaction() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        lose(&*db, db.begin_protected(), 0);
    });
}

#[test]
fn every_end_of_the_protected_transaction_lets_the_held_go_on() {
    on(FrontEnd::ALL, |front_end| {
        for end in ["commit", "drop", "failure"] {
            let db = front_end.filled(2, 0);
            let mut protected = db.begin_protected();
            protected.get(0).unwrap();
            thread::scope(|scope| {
                let held = until_waiting(scope, || db.run(&mut |txn| txn.add(0, 1)));
                match end {
                    "commit" => protected.commit().unwrap(),
                    "drop" => drop(protected),
                    _ => {
                        protected.get(1).unwrap();
                        overwrite(&*db, 1);
                        protected.claim(1).unwrap_err();
                        // Before the failed transaction is dropped.
                        return held.join().unwrap();
                    }
                }
                held.join().unwrap();
            });
        }
    });
}

#[test]
fn those_held_back_go_before_the_next_protection() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        for round in 1..=30 {
            let mut first = db.begin_protected();
            first.get(0).unwrap();
            thread::scope(|scope| {
                until_waiting(scope, || {
                    db.run(&mut |txn| txn.set(0, Some(round))).unwrap()
                });
                first.commit().unwrap();
                assert_eq!(db.begin_protected().get(0), Ok(Some(round)));
            });
        }
    });
}

#[test]
fn it_lapses_for_a_closure_that_waits_for_one_that_it_holds_back() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let outcome = db.run_with(
            Attempts::with_priority(Duration::from_millis(20)),
            &mut |txn| {
                txn.get(0)?;
                in_parallel(1, |_| db.run(&mut |rival| rival.add(0, 1)).unwrap());
                txn.add(1, 1)
            },
        );
        assert_eq!(
            (outcome, db.settled_rows()),
            (Ok(()), parse_rows("0=1 1=1"))
        );
    });
}

#[test]
fn one_that_is_too_short_grows_until_the_transaction_fits() {
    on(FrontEnd::ALL, |front_end| {
        let (db, mut attempts) = (front_end.filled(1, 0), 0);
        let hammer = || db.run(&mut |txn| txn.add(0, 1)).unwrap();
        amid(2, hammer, || {
            db.run_with(Attempts::with_priority(Duration::ZERO), &mut |txn| {
                attempts += 1;
                txn.get(0)?;
                thread::sleep(Duration::from_millis(100));
                txn.add(0, 1)
            })
        })
        .unwrap();
        assert!(attempts <= 4, "{attempts} attempts");
    });
}

#[test]
fn retry_gives_it_up() {
    alone(|| {
        let (flag, attempts) = (TVar::new(false), Mutex::new(0));
        thread::scope(|scope| {
            scope.spawn(|| {
                atomically_with(Attempts::with_priority(FOR_GOOD), |txn| {
                    let is_set = flag.read(txn)?;
                    *attempts.lock().unwrap() += 1;
                    txn.guard(is_set)
                })
            });
            until(|| *attempts.lock().unwrap() == 1);
            atomically_with(Attempts::with_priority(FOR_GOOD), |_| Ok::<_, Error>(())).unwrap();
            atomically(|txn| flag.write(txn, true)).unwrap();
        });
        assert_eq!(attempts.into_inner().unwrap(), 2);
    });
}

#[test]
fn a_deadlock_with_it_fails_the_other_whoever_closes_the_cycle() {
    on(&[FrontEnd::Scheduler], |front_end| {
        for is_attempt in [true, false] {
            let db = front_end.filled(2, 0);
            let mut protected = db.begin_protected();
            let mut other = match is_attempt {
                true => db.begin_attempt(&mut Attempts::new(), Calls::Block),
                false => db.begin(Calls::Block),
            };
            let other_id = other.id();
            protected
                .set(0, Some(1))
                .and(other.set(1, Some(2)))
                .unwrap();
            thread::scope(|scope| {
                let waiting = until_waiting(scope, move || other.set(0, Some(2)));
                assert_eq!(protected.get(1), Ok(Some(0)));
                let error = waiting.join().unwrap_err();
                let cycle = error.cycle().unwrap();
                assert_eq!((cycle.aborted().id(), cycle.edges().len()), (other_id, 2));
            });
            protected.commit().unwrap();
            assert_eq!(db.settled_rows(), parse_rows("0=1 1=0"));
        }
    });
}

#[test]
fn it_never_fails_a_prepared_transaction_or_a_bare_one_between_calls() {
    watched(|| {
        for is_prepared in [true, false] {
            let scheduler = Scheduler::new();
            let mut protected = scheduler.begin_attempt(&mut Attempts::with_priority(FOR_GOOD));
            protected.read(&0, || ()).unwrap();
            let mut bare = scheduler.begin();
            bare.write(&0).unwrap();
            let mut other = bare;
            if is_prepared {
                // An attempt that follows the protected transaction only through a committed one.
                other.commit(|| {}).unwrap();
                other = scheduler.begin_attempt(&mut Attempts::new());
                other.write(&0).unwrap();
                drop(other.prepare().unwrap());
            }
            let error = protected.try_write(&0).unwrap_err();
            assert_eq!(error.cycle().unwrap().aborted().id(), protected.id());
            other.commit(|| panic!("it failed")).unwrap();
        }
    });
}

#[test]
fn an_attempt_that_gave_up_waiting_for_it_cannot_commit_into_its_way() {
    watched(|| {
        for prepares in [true, false] {
            let scheduler = Scheduler::new();
            let mut other = scheduler.begin_attempt(&mut Attempts::new());
            // This one had priority once, and stays in the graph behind the reader.
            let mut earlier = scheduler.begin_attempt(&mut Attempts::with_priority(FOR_GOOD));
            let mut reader = scheduler.begin();
            reader.read(&2, || ()).and(earlier.write(&2)).unwrap();
            earlier.commit(|| {}).unwrap();
            let mut protected = scheduler.begin_attempt(&mut Attempts::with_priority(FOR_GOOD));
            protected.read(&0, || ()).and(other.write(&1)).unwrap();
            assert!(matches!(other.try_write(&0), Err(Error::WouldBlock { .. })));
            other.read(&2, || ()).unwrap();
            thread::scope(|scope| {
                let committing = until_waiting(scope, move || match prepares {
                    true => other.prepare().map(|prepared| prepared.commit()),
                    false => other.commit(|| {}),
                });
                protected.read(&1, || ()).unwrap();
                assert!(committing.join().unwrap_err().is_retryable());
            });
            protected.commit(|| panic!("it failed")).unwrap();
        }
    });
}
