//! The cost of waking does not grow with the number of waiters, and nobody polls.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::thread::{self, sleep};
use std::time::Duration;

use sgt_scheduler::stm::{TVar, atomically};
use sgt_scheduler::{Options, Store};

use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;
use crate::support::threads::{in_parallel, pause, until};
use crate::support::waits::{context_switches, until_waiting};
use crate::support::watchdog::{alone, watched};

#[test]
#[cfg_attr(
    target_pointer_width = "32",
    ignore = "the threads' stacks take 6 GB of address space"
)]
fn one_write_wakes_three_thousand_waiters_once_each() {
    const WAITERS: usize = 3000;
    alone(|| {
        let (flag, attempts) = (TVar::new(false), AtomicUsize::new(0));
        let switches = in_parallel(WAITERS + 1, |thread| {
            if thread == WAITERS {
                until(|| attempts.load(SeqCst) == WAITERS);
                atomically(|txn| flag.write(txn, true)).unwrap();
                return 0;
            }
            context_switches(|| {
                let outcome = atomically(|txn| {
                    let is_set = flag.read(txn)?;
                    attempts.fetch_add(1, SeqCst);
                    txn.guard(is_set)
                });
                outcome.unwrap();
            })
        });
        assert_eq!(attempts.into_inner(), 2 * WAITERS);
        let each = switches.iter().sum::<u64>() / WAITERS as u64;
        assert!(each < 20, "{each} context switches for each waiter");
    });
}

#[test]
fn a_crowd_on_one_key_waits_a_few_times_each() {
    const WAITERS: usize = 300;
    on(&[FrontEnd::Scheduler, FrontEnd::Store], |front_end| {
        let options = Options::new().claim_wait(Duration::MAX);
        let db = front_end.open(options, 1, &parse_rows("0=0"));
        let mut holder = db.begin(Calls::Block);
        holder.claim(0).unwrap();
        let add = || {
            db.run(&mut |txn| {
                txn.claim(0)?;
                pause();
                txn.add(0, 1)
            })
        };
        let waits: usize = thread::scope(|scope| {
            let crowd = Vec::from_iter((0..WAITERS).map(|_| until_waiting(scope, add)));
            drop(holder);
            crowd
                .into_iter()
                .map(|waiter| waiter.join_counted().1)
                .sum()
        });
        assert!(waits <= 4 * WAITERS, "{waits} waits");
        assert_eq!(db.settled_rows(), parse_rows("0=300"));
    });
}

#[test]
fn a_waiter_deep_in_a_queue_sleeps_and_does_not_yield() {
    on(&[FrontEnd::Scheduler, FrontEnd::Store], |front_end| {
        for waiters in [20, 200] {
            let options = Options::new().claim_wait(Duration::MAX);
            let db = front_end.open(options, 1, &parse_rows("0=0"));
            let mut holder = db.begin(Calls::Block);
            holder.claim(0).unwrap();
            let add =
                || context_switches(|| db.run(&mut |txn| txn.claim(0).and(txn.add(0, 1))).unwrap());
            let mut switches = thread::scope(|scope| {
                let crowd = Vec::from_iter((0..waiters).map(|_| until_waiting(scope, add)));
                drop(holder);
                Vec::from_iter(crowd.into_iter().map(|waiter| waiter.join()))
            });
            switches.sort_unstable();
            assert!(switches[waiters / 2] < 20, "{switches:?}");
        }
    });
}

#[test]
fn a_thread_that_waits_for_a_latch_sleeps_once() {
    /// Keeps its key's latch while it is cloned for the first time.
    struct Slow(Arc<Mutex<Option<Arc<Barrier>>>>);

    impl Clone for Slow {
        fn clone(&self) -> Self {
            if let Some(latched) = self.0.lock().unwrap().take() {
                latched.wait();
                sleep(Duration::from_millis(200));
            }
            Self(Arc::clone(&self.0))
        }
    }

    watched(|| {
        let (store, latched) = (Store::new(), Arc::new(Barrier::new(2)));
        let mut txn = store.begin();
        txn.put(0, Slow(Arc::new(Mutex::new(Some(Arc::clone(&latched))))))
            .unwrap();
        txn.commit().unwrap();
        let read = || assert!(store.begin().get(&0).unwrap().is_some());
        thread::scope(|scope| {
            scope.spawn(read);
            latched.wait();
            let switches = context_switches(read);
            assert!(switches < 10, "{switches} context switches");
        });
    });
}
