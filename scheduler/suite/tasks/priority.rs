//! Priority goes by keys.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use sgt_scheduler::{Attempts, Error};

use super::{lasting_priority, lasting_priority_on, patient};
use crate::support::db::{Access, Calls, Db, Txn};
use crate::support::executors::{Polled, at_once};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;
use crate::support::tasks::{add, body};
use crate::support::watchdog::watched;
use crate::support::{Key, assert_empty_graph};

/// The failures after which a transaction has priority, and one more.
const BEFORE_THE_LAST_RESORT: usize = 13;

/// Attempts that have read `shared`, and lost an update of `key`, so many times.
fn having_failed(db: &dyn Db, times: usize, shared: Key, key: Key) -> Attempts {
    after_failures(Attempts::new(), db, times, shared, key)
}

fn after_failures(
    mut attempts: Attempts,
    db: &dyn Db,
    times: usize,
    shared: Key,
    key: Key,
) -> Attempts {
    for _ in 0..times {
        let (mut txn, mut rival) = (
            db.begin_attempt(&mut attempts, Calls::Block),
            db.begin(Calls::Block),
        );
        txn.get(shared).and(txn.get(key)).unwrap();
        rival.add(key, 0).and_then(|()| rival.commit()).unwrap();
        txn.add(key, 1).and_then(|()| txn.commit()).unwrap_err();
    }
    attempts
}

fn holding_back(db: &dyn Db, key: Key) -> Polled<'_, Result<(), Error>> {
    let write = body(move |txn| txn.step(Op::Put(key, 5)).map(|done| done.map(drop)).boxed());
    Polled::waiting(db.run_task(Attempts::new(), write))
}

fn protected_reader(db: &dyn Db, key: Key) -> Box<dyn Txn> {
    let mut txn = db.begin_protected();
    txn.get(key).unwrap();
    txn
}

#[test]
fn those_who_starve_or_ask_on_other_keys_all_have_it_at_once_though_they_read_one_key() {
    const COUNT: Key = 50;
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, COUNT + 1, 0);
        let mut all = Vec::from_iter((0..COUNT).map(|key| match key % 2 {
            0 => having_failed(&*db, BEFORE_THE_LAST_RESORT - 1, COUNT, key),
            _ => lasting_priority(),
        }));
        let begin = |(attempts, key)| {
            let mut txn = at_once(db.begin_attempt_task(attempts));
            at_once(txn.step(Op::Get(COUNT))).unwrap();
            at_once(add(&mut *txn, Op::Get, key, 1)).unwrap();
            txn
        };
        for txn in Vec::from_iter(all.iter_mut().zip(0..).map(begin)) {
            at_once(txn.commit_task()).unwrap();
        }
        assert_eq!(db.settled_rows().values().sum::<i64>(), i64::from(COUNT));
    });
}

#[test]
fn those_who_starve_on_one_key_take_turns_and_each_end_wakes_only_the_next() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 1, 0);
        let mut all = Vec::from_iter((0..30).map(|_| lasting_priority_on(&*db, 0)));
        let (first, rest) = all.split_first_mut().unwrap();
        let mut txn = at_once(db.begin_attempt_task(first));
        let begin = |attempts| Polled::waiting(db.begin_attempt_task(attempts));
        let mut waiting = Vec::from_iter(rest.iter_mut().map(begin));
        while !waiting.is_empty() {
            at_once(add(&mut *txn, Op::Get, 0, 1))
                .and(at_once(txn.commit_task()))
                .unwrap();
            assert!(!waiting[1..].iter().any(Polled::is_woken));
            txn = waiting.remove(0).finish();
            // It learns when the new protection lapses.
            waiting.iter_mut().take(1).for_each(Polled::waits_again);
        }
        drop(txn);
        assert_eq!(db.settled_rows()[&0], 29);
    });
}

#[test]
fn the_last_resort_waits_for_every_earlier_protection_and_stops_no_later_one() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 3, 0);
        let mut attempts = having_failed(&*db, BEFORE_THE_LAST_RESORT, 0, 0);
        let earlier = protected_reader(&*db, 1);
        let beginning = Polled::waiting(db.begin_attempt_task(&mut attempts));
        let later = protected_reader(&*db, 2);
        drop(earlier);
        let mut txn = beginning.finish();
        at_once(add(&mut *txn, Op::Get, 2, 1))
            .and(at_once(txn.commit_task()))
            .unwrap();
        drop(later);
        assert_empty_graph(db.stats());
    });
}

#[test]
fn a_new_priority_begins_once_the_write_that_the_last_one_held_back_has_gone_on() {
    on(FrontEnd::VERSIONED, |front_end| {
        let (db, mut attempts) = (patient(front_end, 1, 0), lasting_priority());
        let reader = protected_reader(&*db, 0);
        let writing = holding_back(&*db, 0);
        drop(reader);
        let beginning = Polled::waiting(db.begin_attempt_task(&mut attempts));
        writing.finish().unwrap();
        drop(beginning.finish());
        assert_empty_graph(db.stats());
    });
}

#[test]
fn overlapping_protections_hold_a_write_back_only_a_few_times() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = patient(front_end, 1, 0);
        let mut reader = protected_reader(&*db, 0);
        let mut writing = vec![holding_back(&*db, 0)];
        let holds = (1..100).find(|_| {
            reader = protected_reader(&*db, 0);
            Polled::run_woken(&mut writing);
            writing.is_empty()
        });
        assert_eq!(holds, Some(4));
    });
}

#[test]
fn a_write_that_has_been_held_back_often_still_waits_for_a_last_resort() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = patient(front_end, 2, 0);
        // A last resort that was only earned could lapse before the write comes to it.
        let mut attempts = after_failures(lasting_priority(), &*db, BEFORE_THE_LAST_RESORT, 1, 1);
        let mut last_resort = db.begin_attempt(&mut attempts, Calls::Block);
        let mut reader = protected_reader(&*db, 0);
        let mut writing = holding_back(&*db, 0);
        for _ in 1..4 {
            reader = protected_reader(&*db, 0);
            writing.waits_again();
        }
        last_resort.get(0).unwrap();
        drop(reader);
        writing.waits_again();
        last_resort
            .add(0, 1)
            .and_then(|()| last_resort.commit())
            .unwrap();
        writing.finish().unwrap();
    });
}

#[test]
fn a_later_protection_never_wounds_an_earlier() {
    let db = patient(FrontEnd::Scheduler, 2, 0);
    let [mut earlier, mut later] =
        [(); 2].map(|()| at_once(db.begin_attempt_task(&mut lasting_priority())));
    at_once(earlier.step(Op::Put(0, 1)))
        .and(at_once(later.step(Op::Put(1, 2))))
        .unwrap();
    let waiting = Polled::waiting(earlier.step(Op::Put(1, 1)));
    assert!(
        at_once(later.step(Op::Put(0, 2)))
            .unwrap_err()
            .is_retryable()
    );
    drop(later);
    waiting.finish().unwrap();
}

#[test]
fn a_run_of_protected_writers_takes_turns_with_those_who_wait() {
    let db = patient(FrontEnd::Scheduler, 1, 0);
    let (db, served) = (&*db, &Mutex::new(String::new()));
    let mut holder = db.begin(Calls::Block);
    holder.claim(0).unwrap();
    let write = |name: char| {
        let mut txn = match name.is_uppercase() {
            true => at_once(db.begin_attempt_task(&mut lasting_priority())),
            false => db.begin_task(),
        };
        Polled::waiting(async move {
            txn.step(Op::Put(0, 1)).await.unwrap();
            served.lock().unwrap().push(name);
        })
    };
    let mut calls = Vec::from_iter("abABCD".chars().map(write));
    drop(holder);
    Polled::run_woken(&mut calls);
    assert_eq!(&served.lock().unwrap()[..4], "AaBb");
}

#[test]
fn a_commit_waits_for_every_protected_transaction_that_it_has_come_to_follow() {
    let db = patient(FrontEnd::Scheduler, 2, 0);
    let [first, second] = [0, 1].map(|key| protected_reader(&*db, key));
    let mut writer = at_once(db.begin_attempt_task(&mut Attempts::new()));
    (0..2).for_each(|key| drop(Polled::waiting(writer.step(Op::Put(key, 1)))));
    let mut committing = Polled::waiting(writer.commit_task());
    drop(first);
    committing.waits_again();
    drop(second);
    committing.finish().unwrap();
}

#[test]
fn a_nested_call_takes_its_last_resort_under_the_priority_that_it_shares() {
    watched(|| {
        let db = patient(FrontEnd::Store, 1, 0);
        let (db, mut attempts) = (&*db, 0);
        let mut earlier = Vec::from_iter((0..20).map(|_| db.begin_protected()));
        thread::scope(|scope| {
            let mut increment = |txn: &mut dyn Access| {
                attempts += 1;
                txn.get(0)?;
                // Each earlier one prevails, so it could fail an attempt.
                if let Some(mut rival) = earlier.pop() {
                    rival.set(0, Some(1)).and_then(|()| rival.commit())?;
                }
                if attempts == BEFORE_THE_LAST_RESORT {
                    let rest = std::mem::take(&mut earlier);
                    scope.spawn(move || {
                        thread::sleep(Duration::from_millis(20));
                        for mut rival in rest {
                            rival.set(0, Some(7)).and_then(|()| rival.commit()).unwrap();
                        }
                    });
                }
                txn.add(0, 1)
            };
            db.run_with(lasting_priority(), &mut |_| db.run(&mut increment))
                .unwrap();
        });
        assert_eq!(
            (attempts, db.settled_rows()[&0]),
            (BEFORE_THE_LAST_RESORT + 1, 8)
        );
    });
}
