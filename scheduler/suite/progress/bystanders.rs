//! Work on other keys, or in other stores, does not notice a fight.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use sgt_scheduler::{Scheduler, Store};

use super::{attempts_of, overwrite, starved};
use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::threads::{amid, until};
use crate::support::waits::{context_switches, sleeps, waits_of};
use crate::support::watchdog::watched;

#[test]
fn a_transaction_on_another_key_never_waits_beside_sixty_slow_rivals() {
    on(FrontEnd::ALL, |front_end| {
        let (db, hot_commits) = (front_end.filled(2, 0), AtomicUsize::new(0));
        let fight = || {
            attempts_of(&*db, &mut |txn| {
                txn.get(0)?;
                sleep(Duration::from_millis(10));
                txn.add(0, 1)
            });
            hot_commits.fetch_add(1, SeqCst);
        };
        amid(60, fight, || {
            let mut commits = 0;
            let waits = waits_of(|| {
                while hot_commits.load(SeqCst) < 60 {
                    assert_eq!(attempts_of(&*db, &mut |txn| txn.add(1, 1)), 1);
                    commits += 1;
                }
            });
            assert_eq!(waits, 0);
            // Held up by each turn of priority, it would commit about once for each.
            assert!(commits > 600, "{commits} commits");
        });
    });
}

/// The winner stays behind its open rival, but a clock vertex stands for what merely comes after it.
#[test]
fn work_that_comes_after_the_winner_of_a_fight_is_not_retained() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let mut attempts = starved(&*db, 0);
        let mut winner = db.begin_attempt(&mut attempts, Calls::Block);
        let mut rival = db.begin(Calls::Block);
        rival.get(0).and(winner.add(0, 1)).unwrap();
        winner.commit().unwrap();
        assert_eq!(db.stats().retained, 1);
        overwrite(&*db, 1);
        assert_eq!(db.stats().retained, 1, "the bystander was retained");
        drop(rival);
        assert_eq!(db.stats().retained, 0);
    });
}

#[test]
fn the_winner_of_a_fight_does_not_wait_for_a_reader_of_another_key() {
    on(FrontEnd::ALL, |front_end| {
        let slept = AtomicU64::new(1);
        for _ in 0..3 {
            let db = front_end.filled(2, 0);
            let mut attempts = starved(&*db, 0);
            let mut idle = db.begin(Calls::Block);
            idle.get(1).unwrap();
            overwrite(&*db, 1);
            let mut winner = db.begin_attempt(&mut attempts, Calls::Block);
            winner.add(0, 1).unwrap();
            sleep(Duration::from_millis(50));
            slept.fetch_min(sleeps(|| winner.commit().unwrap()), SeqCst);
        }
        // Another test's use of the allocator can make one try sleep.
        assert_eq!(slept.into_inner(), 0);
    });
}

#[test]
fn a_waiter_in_another_scheduler_makes_no_store_give_up_its_core() {
    const RUNS: u64 = 5000;
    watched(|| {
        let (scheduler, store) = (Scheduler::new(), Store::new());
        let mut holder = scheduler.begin();
        holder.write(&0).unwrap();
        let wait = || {
            drop(
                scheduler
                    .begin()
                    .write_timeout(&0, Duration::from_millis(1)),
            )
        };
        let run = |_| store.run(|txn| txn.put(0, 0)).unwrap();
        let switches = amid(2, std::hint::spin_loop, || {
            amid(1, wait, || {
                until(|| scheduler.stats().waits > 0);
                context_switches(|| (0..RUNS).for_each(run))
            })
        });
        assert!(switches < RUNS / 20, "{switches} context switches");
    });
}
