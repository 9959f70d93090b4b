//! `Attempts`, as an engine with interactive transactions uses it.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use sgt_scheduler::Attempts;

use super::{MOST_ATTEMPTS, STARVING, lose, starved};
use crate::support::db::{Calls, Db, Txn};
use crate::support::front_end::{FrontEnd, on};
use crate::support::lapses::assert_priority_holds;
use crate::support::op::parse_rows;
use crate::support::threads::{in_parallel, pause};
use crate::support::waits::{try_until_waiting, waits_of};

fn holds_back(db: &dyn Db, mut txn: Box<dyn Txn>) -> bool {
    txn.get(1).unwrap();
    thread::scope(|scope| {
        let held = try_until_waiting(scope, || db.run(&mut |rival| rival.add(1, 1)).unwrap());
        txn.commit().unwrap();
        held.is_some()
    })
}

fn assert_holds_nobody_back(db: &dyn Db, mut txn: Box<dyn Txn>) {
    txn.get(1).unwrap();
    assert_eq!(
        waits_of(|| db.run(&mut |rival| rival.add(1, 1)).unwrap()),
        0
    );
}

#[test]
fn failures_earn_priority_for_one_transaction_and_hold_nobody_up_in_between() {
    on(FrontEnd::ALL, |front_end| {
        assert_priority_holds(|| {
            let (db, mut attempts) = (front_end.filled(2, 0), Attempts::new());
            let mut begin = || db.begin_attempt(&mut attempts, Calls::Block);
            assert_holds_nobody_back(&*db, begin());
            (0..STARVING).for_each(|_| lose(&*db, begin(), 0));
            db.begin_protected().commit().unwrap();
            let began = Instant::now();
            if !holds_back(&*db, begin()) {
                return Err(began);
            }
            assert_holds_nobody_back(&*db, begin());
            Ok(())
        });
    });
}

#[test]
fn a_long_transaction_earns_priority_with_one_failure() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let mut attempts = starved(&*db, 0);
        let txn = db.begin_attempt(&mut attempts, Calls::Block);
        assert!(holds_back(&*db, txn));
    });
}

#[test]
fn a_later_protection_waits_to_read_what_an_earlier_is_expected_to_write() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let [mut first, mut second] = [(); 2].map(|()| starved(&*db, 0));
        let mut first = db.begin_attempt(&mut first, Calls::Block);
        let mut second = db.begin_attempt(&mut second, Calls::Block);
        assert_eq!(second.get(1), Ok(Some(0)));
        thread::scope(|scope| {
            let reading = scope.spawn(|| second.get(0));
            sleep(Duration::from_millis(5));
            first.set(0, Some(7)).and_then(|()| first.commit()).unwrap();
            assert_eq!(reading.join().unwrap(), Ok(Some(7)));
        });
        second.add(0, 1).and_then(|()| second.commit()).unwrap();
    });
}

#[test]
fn so_does_its_scan_which_meanwhile_has_not_passed_the_row() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let [mut first, mut second] = [(); 2].map(|()| starved(&*db, 0));
        let mut first = db.begin_attempt(&mut first, Calls::Block);
        let mut second = db.begin_attempt(&mut second, Calls::Block);
        first.rows().unwrap();
        thread::scope(|scope| {
            let scanning = scope.spawn(|| second.rows());
            sleep(Duration::from_millis(5));
            first.set(0, Some(7)).and_then(|()| first.commit()).unwrap();
            assert_eq!(scanning.join().unwrap(), Ok(parse_rows("0=7 1=0")));
        });
        second.add(0, 1).and_then(|()| second.commit()).unwrap();
    });
}

#[test]
fn an_earlier_protection_prevails_and_the_loser_then_overlaps_none() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let mut attempts = starved(&*db, 0);
        let mut first = db.begin_protected();
        let mut second = db.begin_attempt(&mut attempts, Calls::Block);
        second.add(1, 1).and(first.add(1, 10)).unwrap();
        assert_eq!(waits_of(|| first.commit().unwrap()), 0);
        second.commit().unwrap_err();
        let mut third = db.begin_protected();
        thread::scope(|scope| {
            let again = scope.spawn(|| db.begin_attempt(&mut attempts, Calls::Block).get(1));
            sleep(Duration::from_millis(20));
            third.add(1, 10).and_then(|()| third.commit()).unwrap();
            assert_eq!(again.join().unwrap(), Ok(Some(20)));
        });
    });
}

#[test]
fn a_long_protection_does_not_stop_those_who_starve_on_other_keys() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let mut long = db.begin_protected();
        long.add(1, 1).unwrap();
        for _ in 0..5 {
            let mut txn = db.begin_attempt(&mut starved(&*db, 0), Calls::Block);
            txn.add(0, 1).and_then(|()| txn.commit()).unwrap();
        }
        long.commit().unwrap();
    });
}

#[test]
fn interactive_clients_of_one_key_all_finish() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        in_parallel(16, |_| {
            let mut attempts = Attempts::new();
            let mut attempt = || {
                let mut txn = db.begin_attempt(&mut attempts, Calls::Block);
                txn.get(0)?;
                pause();
                txn.add(0, 1)?;
                txn.commit()
            };
            for _ in 0..30 {
                assert!((0..MOST_ATTEMPTS).any(|_| attempt().is_ok()), "starved");
            }
        });
        assert_eq!(db.settled_rows(), parse_rows("0=480"));
    });
}
