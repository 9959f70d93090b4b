//! Reads for update: they save aborts by waiting, and nothing else rests on them.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use sgt_scheduler::{Error, Options, Store};

use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;
use crate::support::threads::{in_parallel, pause};
use crate::support::watchdog::watched;

fn patient_store() -> Store<u8, u32> {
    Store::with_options(Options::new().claim_wait(Duration::MAX))
}

#[test]
fn a_claim_holds_up_claims_and_nothing_else() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(1, 0);
        let [mut first, mut second] = [(); 2].map(|()| db.begin(Calls::ReturnAtOnce));
        first.claim(0).unwrap();
        let Err(Error::WouldBlock { holder, .. }) = second.claim(0) else {
            panic!("two transactions hold one claim");
        };
        assert_eq!(holder.id(), first.id());
        db.run(&mut |txn| txn.add(0, 5)).unwrap();
        first.set(0, Some(1)).unwrap();
        assert!(matches!(first.commit(), Err(Error::Conflict(_))));
        assert_eq!(second.claim(0), Ok(Some(5)));
    });
}

#[test]
fn a_claim_fails_at_once_when_its_write_could_never_commit() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let mut txn = db.begin(Calls::Block);
        txn.get(0).unwrap();
        db.run(&mut |txn| txn.add(0, 1).and(txn.add(1, 1))).unwrap();
        let error = txn.claim(1).unwrap_err();
        assert!(error.cycle().is_some());
        assert_eq!(txn.set(0, None), Err(error.clone()));
        assert_eq!(txn.commit(), Err(error));
        assert_eq!(db.settled_rows(), parse_rows("0=1 1=1"));
    });
}

#[test]
fn the_wait_for_a_forgotten_claim_is_bounded_and_loses_no_update() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(1, 0);
        let [mut forgotten, mut txn] = [(); 2].map(|()| db.begin(Calls::Block));
        forgotten.claim(0).unwrap();
        let start = Instant::now();
        assert_eq!(txn.claim(0), Ok(Some(0)));
        assert!(
            start.elapsed() >= Duration::from_millis(1),
            "it did not wait"
        );
        txn.add(0, 1).unwrap();
        forgotten.add(0, 10).unwrap();
        txn.commit().unwrap();
        assert!(forgotten.commit().is_err());
        assert_eq!(db.settled_rows(), parse_rows("0=1"));
    });
}

#[test]
fn a_waiting_claim_reads_what_the_holder_leaves() {
    watched(|| {
        for commits in [true, false] {
            let store = patient_store();
            let (mut holder, mut waiter) = (store.begin(), store.begin());
            holder.update(&1, |_| Some(7)).unwrap();
            let waiting = thread::spawn(move || waiter.get_for_update(&1));
            thread::sleep(Duration::from_millis(30));
            if commits {
                holder.commit().unwrap()
            } else {
                holder.abort()
            }
            assert_eq!(waiting.join().unwrap(), Ok(commits.then_some(7)));
        }
    });
}

#[test]
fn updates_of_one_key_take_turns_without_aborting() {
    watched(|| {
        let store = patient_store();
        let count = |old: Option<u32>| {
            pause();
            Some(old.unwrap_or(0) + 1)
        };
        in_parallel(4, |_| {
            (0..100).for_each(|_| store.run(|txn| txn.update(&1, count)).unwrap())
        });
        assert_eq!(store.stats().aborts, 0);
        assert_eq!(store.begin().get(&1), Ok(Some(400)));
    });
}

#[test]
fn crosswise_claims_do_not_deadlock() {
    watched(|| {
        for _ in 0..100 {
            let (store, both_hold) = (patient_store(), Barrier::new(2));
            let outcomes = in_parallel(2, |thread| {
                let mut txn = store.begin();
                txn.update(&(thread as u8), |_| Some(1))?;
                both_hold.wait();
                txn.update(&(1 - thread as u8), |_| Some(1))?;
                txn.commit()
            });
            assert_eq!(outcomes.iter().flatten().count(), 1, "{outcomes:?}");
        }
    });
}
