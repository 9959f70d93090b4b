//! A waiter keeps its place.

use std::hint::spin_loop;
use std::iter;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Attempts, Error, Scheduler};

use super::{awaited, no_undo, writer_of};
use crate::support::assert_empty_graph;
use crate::support::threads::{amid, in_parallel, pause, until};
use crate::support::waits::until_waiting;
use crate::support::watchdog::watched;

type Try = fn(&mut Transaction<u32>) -> Result<(), Error>;

const TRY_WRITE: Try = |txn| txn.try_write(&2);

/// A holds key 1, and wants key 2 through `wants`. B takes `first` and then 2, fails on key 1, and
/// begins again before A's next call. Returns A, and B's retry once that is refused.
fn retry_until_refused(
    scheduler: &Scheduler<u32>,
    wants: Try,
    first: &[u32],
) -> [Transaction<u32>; 2] {
    let mut a = writer_of(scheduler, 1);
    for _ in 0..4 {
        let mut b = scheduler.begin();
        first.iter().for_each(|key| b.try_write(key).unwrap());
        if let refused @ Err(_) = b.try_write(&2) {
            assert_eq!(awaited(refused), a.id());
            return [a, b];
        }
        assert!(matches!(
            wants(&mut a),
            Err(Error::WouldBlock { .. } | Error::TimedOut { .. })
        ));
        assert!(b.try_write(&1).unwrap_err().is_retryable());
    }
    panic!("the retry always takes the key first");
}

#[test]
fn one_that_would_block_gets_the_key_before_a_victims_retry() {
    const FORMS: [Try; 4] = [
        TRY_WRITE,
        |txn| txn.try_read(&2, || ()),
        |txn| txn.try_read_range(2..5, || ()),
        |txn| txn.write_timeout(&2, Duration::from_millis(1)),
    ];
    watched(|| {
        for (wants, first) in FORMS
            .into_iter()
            .flat_map(|form| [(form, &[][..]), (form, &[7])])
        {
            let scheduler = Scheduler::new();
            let [mut a, mut b] = retry_until_refused(&scheduler, wants, first);
            wants(&mut a).and_then(|()| a.commit(no_undo)).unwrap();
            b.try_write(&2)
                .and(b.try_write(&1))
                .and_then(|()| b.commit(no_undo))
                .unwrap();
            assert_empty_graph(scheduler.stats());
            assert_eq!(scheduler.tracked_keys(), 0);
        }
    });
}

#[test]
fn a_place_that_is_not_taken_up_lapses_and_never_stops_a_read_or_a_blocking_write() {
    watched(|| {
        let scheduler = Scheduler::new();
        let [a, mut b] = retry_until_refused(&scheduler, TRY_WRITE, &[]);
        assert_eq!(scheduler.stats().edges, 0);
        scheduler.begin().try_read(&2, || ()).unwrap();
        assert!((0..4).any(|_| b.try_write(&2).is_ok()));
        drop((a, b));
        let [_a, mut b] = retry_until_refused(&scheduler, TRY_WRITE, &[]);
        b.write(&2).unwrap();
    });
}

#[test]
fn a_deadlock_through_a_kept_place_lets_the_writer_pass() {
    watched(|| {
        let scheduler = Scheduler::new();
        let [mut a, mut b] = retry_until_refused(&scheduler, TRY_WRITE, &[7]);
        assert_eq!(awaited(a.try_write(&7)), b.id());
        b.try_write(&2).unwrap();
    });
}

#[test]
fn parked_calls_are_served_in_order_and_before_a_newcomer() {
    watched(|| {
        let (scheduler, order) = (&Scheduler::new(), &Mutex::new(Vec::new()));
        let access = move |number| {
            let (mut txn, note) = (scheduler.begin(), || order.lock().unwrap().push(number));
            match number % 3 {
                1 => txn.read(&1, note),
                _ => txn.write(&1).map(|()| note()),
            }
            .and_then(|()| txn.commit(no_undo))
            .unwrap();
        };
        let holder = writer_of(scheduler, 1);
        thread::scope(|scope| {
            (0..9).for_each(|number| drop(until_waiting(scope, move || access(number))));
            holder.commit(no_undo).unwrap();
            access(9);
        });
        assert_eq!(*order.lock().unwrap(), Vec::from_iter(0..10));
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

#[test]
fn a_waiter_that_times_out_lets_the_next_go_on() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (holder, mut impatient) = (writer_of(&scheduler, 1), scheduler.begin());
        thread::scope(|scope| {
            let first = until_waiting(scope, || {
                impatient.write_timeout(&1, Duration::from_millis(50))
            });
            let second = until_waiting(scope, || scheduler.begin().write(&1));
            assert!(matches!(first.join(), Err(Error::TimedOut { .. })));
            drop(holder);
            second.join().unwrap();
        });
    });
}

#[test]
fn a_range_read_that_was_overtaken_keeps_new_writers_out() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (first, mut reader) = (writer_of(&scheduler, 1), scheduler.begin());
        let reader_id = reader.id();
        thread::scope(|scope| {
            let reading = until_waiting(scope, || reader.read_range(1..9, || ()));
            let mut second = writer_of(&scheduler, 2);
            drop(first);
            until(|| scheduler.to_dot().contains("on 2"));
            assert_eq!(awaited(scheduler.begin().try_write(&3)), reader_id);
            // The reader waits for this one, which must therefore go on.
            second
                .try_write(&4)
                .and_then(|()| second.commit(no_undo))
                .unwrap();
            reading.join().unwrap();
        });
        writer_of(&scheduler, 3).abort();
    });
}

#[test]
fn a_write_that_waits_for_a_load_keeps_new_loads_out() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
        let (writer_id, writer) = (writer.id(), &mut writer);
        thread::scope(|scope| {
            let scheduler = &scheduler;
            let load = move || {
                until_waiting(scope, move || writer.write(&1).unwrap());
                assert_eq!(awaited(scheduler.begin().try_read(&1, || ())), writer_id);
                assert_eq!(
                    awaited(scheduler.begin().try_read_range(.., || ())),
                    writer_id
                );
            };
            reader.read_range(..5, load).unwrap();
        });
    });
}

#[test]
fn an_engines_own_immediate_retry_does_not_livelock() {
    const COMMITS: usize = 500;
    watched(|| {
        let scheduler = Scheduler::new();
        let tries = in_parallel(8, |thread| {
            let mut rng = SmallRng::seed_from_u64(thread as u64);
            let commit = |_| {
                let first = rng.random_range(0..8);
                let second = (first + rng.random_range(1..8)) % 8;
                let attempt = || {
                    let (mut txn, began) = (scheduler.begin(), Instant::now());
                    txn.write(&first)?;
                    while began.elapsed() < Duration::from_micros(2) {
                        spin_loop();
                    }
                    txn.write(&second).and_then(|()| txn.commit(no_undo))
                };
                (1..).find(|_| attempt().is_ok()).unwrap()
            };
            Vec::<usize>::from_iter((0..COMMITS).map(commit))
        })
        .concat();
        let (all, most) = (tries.iter().sum::<usize>(), tries.iter().max().unwrap());
        assert!(
            all < 2 * tries.len() && *most < 100,
            "{all} tries, {most} for one"
        );
    });
}

#[test]
fn a_loop_of_range_reads_does_not_starve_a_write_far_away() {
    watched(|| {
        let (scheduler, reads) = (Scheduler::new(), AtomicUsize::new(0));
        let reader = Mutex::new(scheduler.begin());
        (0..1000).for_each(|key| reader.lock().unwrap().write(&key).unwrap());
        let read = || {
            let count = || reads.fetch_add(1, SeqCst);
            reader.lock().unwrap().read_range(0..1000, count).unwrap();
        };
        let reads_during_a_write = |_| {
            let earlier = reads.load(SeqCst);
            until(|| reads.load(SeqCst) > earlier);
            let (mut txn, before) = (scheduler.begin(), reads.load(SeqCst));
            txn.try_write(&1_000_000).unwrap();
            reads.load(SeqCst) - before
        };
        let mut counts = amid(1, read, || {
            Vec::from_iter((0..21).map(reads_during_a_write))
        });
        counts.sort_unstable();
        assert!(counts[10] <= 20, "{counts:?}");
    });
}

#[test]
fn a_place_that_was_given_up_makes_no_cycle() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (holder, mut impatient) = (writer_of(&scheduler, 1), scheduler.begin());
        thread::scope(|scope| {
            let first = until_waiting(scope, || {
                impatient.write_timeout(&1, Duration::from_millis(100))
            });
            let second =
                until_waiting(scope, || writer_of_when_free(&scheduler, 1).commit(no_undo));
            first.join().unwrap_err();
            holder.commit(no_undo).and(second.join()).unwrap();
        });
        impatient
            .write(&1)
            .and_then(|()| impatient.commit(no_undo))
            .unwrap();
        assert_empty_graph(scheduler.stats());
    });
}

fn writer_of_when_free(scheduler: &Scheduler<u32>, key: u32) -> Transaction<u32> {
    let mut txn = scheduler.begin();
    txn.write(&key).unwrap();
    txn
}

/// It has no outgoing edge until it is granted the key, so a cycle could only be the queue's doing.
#[test]
fn a_transaction_that_only_writes_one_key_never_fails() {
    watched(|| {
        let scheduler = Scheduler::new();
        in_parallel(9, |thread| {
            for _ in 0..300 {
                let mut txn = scheduler.begin();
                let outcome = match thread % 4 {
                    0 => txn.write(&1),
                    1 => iter::repeat_with(|| txn.write_timeout(&1, Duration::from_micros(50)))
                        .find(|outcome| !matches!(outcome, Err(Error::TimedOut { .. })))
                        .unwrap(),
                    2 => txn.read(&1, pause).and_then(|()| txn.write(&1)),
                    _ => txn.read_range(..5, pause).and_then(|()| txn.write(&1)),
                };
                pause();
                assert!(thread % 4 > 1 || outcome.is_ok(), "{outcome:?}");
                let _may_fail = txn.commit(|| {});
            }
        });
        assert_empty_graph(scheduler.stats());
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

#[test]
fn a_panic_in_a_queued_call_leaves_no_place() {
    static IS_ARMED: AtomicBool = AtomicBool::new(false);

    #[derive(Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
    struct Key;

    impl Clone for Key {
        fn clone(&self) -> Self {
            assert!(!IS_ARMED.swap(false, SeqCst), "planted");
            Self
        }
    }

    watched(|| {
        let scheduler = Scheduler::<Key>::new();
        let mut holder = scheduler.begin();
        holder.write(&Key).unwrap();
        thread::scope(|scope| {
            let write = || catch_unwind(AssertUnwindSafe(|| scheduler.begin().write(&Key)));
            let waiting = until_waiting(scope, write);
            IS_ARMED.store(true, SeqCst);
            drop(holder);
            waiting.join().unwrap_err();
        });
        assert_eq!(scheduler.tracked_keys(), 0);
    });
}

#[test]
fn a_place_given_up_behind_a_protected_waiter_holds_no_commit_back() {
    watched(|| {
        let scheduler = Scheduler::new();
        let holder = writer_of(&scheduler, 1);
        let mut impatient = scheduler.begin_attempt(&mut Attempts::new());
        impatient.write(&2).unwrap();
        thread::scope(|scope| {
            let protected = until_waiting(scope, || {
                let mut txn = scheduler.begin_attempt(&mut Attempts::with_priority(Duration::MAX));
                txn.write(&1)?;
                txn.write(&2)?;
                txn.commit(no_undo)
            });
            let outcome = impatient.write_timeout(&1, Duration::from_millis(50));
            assert!(matches!(outcome, Err(Error::TimedOut { .. })));
            holder.commit(no_undo).unwrap();
            impatient.commit(no_undo).and(protected.join()).unwrap();
        });
        assert_empty_graph(scheduler.stats());
    });
}

#[test]
fn a_place_that_a_nested_transaction_gave_up_does_not_fail_the_outer_one() {
    watched(|| {
        let scheduler = Scheduler::new();
        let mut rivals = Some((writer_of(&scheduler, 1), scheduler.begin()));
        let body = |outer: &mut Transaction<u32>, _: &mut ()| {
            let (holder, mut second) = rivals.take().unwrap();
            outer.read(&2, || ())?;
            let mut inner = writer_of(&scheduler, 2);
            thread::scope(|scope| {
                scope.spawn(move || {
                    thread::sleep(Duration::from_millis(20));
                    second.write(&1).unwrap();
                    second.commit(no_undo).unwrap();
                });
                (inner.write_timeout(&1, Duration::from_millis(150))).unwrap_err();
                inner.commit(no_undo).and(holder.commit(no_undo)).unwrap();
            });
            outer.write(&1)
        };
        let attempts = Attempts::with_priority(Duration::MAX);
        assert_eq!(scheduler.run_with(attempts, &mut (), body, |()| {}), Ok(()));
    });
}
