//! Who waits for whom, in the blocking, non-blocking and timed forms.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler};

use super::{awaited, no_load, no_undo, writer_of};
use crate::support::assert_empty_graph;
use crate::support::threads::{in_parallel, until};
use crate::support::watchdog::watched;

const MOMENT: Duration = Duration::from_millis(5);

/// An access to key 1, with its load.
type Call = fn(&mut Transaction<u32>, &mut dyn FnMut()) -> Result<(), Error>;

const READS: [Call; 2] = [
    |txn, load| txn.read(&1, load),
    |txn, load| txn.read_range(0..2, load),
];

#[test]
fn the_try_forms_name_the_writer_and_can_be_repeated() {
    watched(|| {
        let scheduler = Scheduler::new();
        let (writer, mut txn) = (writer_of(&scheduler, 1), scheduler.begin());
        assert_eq!(awaited(txn.try_read(&1, no_load)), writer.id());
        assert_eq!(awaited(txn.try_read_range(.., no_load)), writer.id());
        assert_eq!(awaited(txn.try_write(&1)), writer.id());
        assert_eq!(txn.try_read(&2, || 'x'), Ok('x'));
        writer.commit(no_undo).unwrap();
        assert_eq!(txn.try_read(&1, || 'y'), Ok('y'));
        assert_eq!(txn.try_read_range(.., || 'z'), Ok('z'));
        assert_eq!(txn.try_write(&1), Ok(()));
        txn.commit(no_undo).unwrap();
        assert_eq!(scheduler.stats().waits, 3);
    });
}

#[test]
fn the_timed_forms_wait_their_time_and_can_be_repeated() {
    type Timed = fn(&mut Transaction<u32>, Duration) -> Result<(), Error>;
    const FORMS: [Timed; 3] = [
        |txn, timeout| txn.read_timeout(&1, timeout, || ()),
        |txn, timeout| txn.read_range_timeout(1..=1, timeout, || ()),
        |txn, timeout| txn.write_timeout(&1, timeout),
    ];
    watched(|| {
        for call in FORMS {
            let scheduler = Scheduler::new();
            let (writer, mut txn) = (writer_of(&scheduler, 1), scheduler.begin());
            for timeout in [Duration::ZERO, MOMENT] {
                let start = Instant::now();
                let Err(Error::TimedOut { holder, .. }) = call(&mut txn, timeout) else {
                    panic!("it did not time out");
                };
                assert!(start.elapsed() >= timeout);
                assert_eq!(holder.id(), writer.id());
            }
            writer.abort();
            assert_eq!(call(&mut txn, Duration::ZERO), Ok(()));
            txn.commit(no_undo).unwrap();
        }
    });
}

#[test]
fn a_blocked_call_goes_on_however_the_writer_ends() {
    const OTHERS: [Call; 3] = [
        |txn, load| txn.write(&1).map(|()| load()),
        |txn, load| txn.write_timeout(&1, Duration::MAX).map(|()| load()),
        |txn, load| txn.read_timeout(&1, Duration::from_secs(3600), load),
    ];
    const ENDINGS: [fn(Transaction<u32>); 4] = [
        |txn| txn.commit(no_undo).unwrap(),
        |mut txn| txn.prepare().unwrap().commit(),
        Transaction::abort,
        drop,
    ];
    watched(|| {
        for (call, end) in READS
            .into_iter()
            .chain(OTHERS)
            .flat_map(|c| ENDINGS.map(|e| (c, e)))
        {
            let (scheduler, ending) = (Scheduler::new(), AtomicBool::new(false));
            let (writer, mut txn) = (writer_of(&scheduler, 1), scheduler.begin());
            thread::scope(|scope| {
                scope.spawn(|| call(&mut txn, &mut || assert!(ending.load(SeqCst))).unwrap());
                until(|| scheduler.stats().edges == 1);
                thread::sleep(MOMENT);
                ending.store(true, SeqCst);
                end(writer);
            });
            txn.commit(no_undo).unwrap();
            assert_eq!(scheduler.stats().waits, 1);
            assert_empty_graph(scheduler.stats());
        }
    });
}

#[test]
fn a_deadlock_is_a_cycle_with_one_victim() {
    watched(|| {
        for threads in [2, 3, 8].repeat(20) {
            let (scheduler, all_hold) = (Scheduler::new(), Barrier::new(threads));
            let outcomes = in_parallel(threads, |thread| {
                let mut txn = writer_of(&scheduler, thread as u32);
                all_hold.wait();
                txn.write(&(((thread + 1) % threads) as u32))?;
                txn.commit(no_undo)
            });
            let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
            assert_eq!(errors.len(), 1, "{errors:?}");
            assert_eq!(errors[0].cycle().unwrap().edges().len(), threads);
            assert_empty_graph(scheduler.stats());
        }
    });
}

#[test]
fn a_reader_keeps_a_writer_out_only_during_its_load() {
    watched(|| {
        for read in READS {
            let scheduler = Scheduler::new();
            let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
            let reader_id = reader.id();
            let mut load = || {
                assert_eq!(awaited(writer.try_write(&1)), reader_id);
                let timed = writer.write_timeout(&1, MOMENT);
                assert!(matches!(timed, Err(Error::TimedOut { .. })));
                assert_eq!(writer.try_write(&2), Ok(()));
                assert_eq!(scheduler.begin().try_read(&1, || ()), Ok(()));
            };
            read(&mut reader, &mut load).unwrap();
            assert_eq!(writer.try_write(&1), Ok(()));
            writer.commit(no_undo).unwrap();
            reader.commit(no_undo).unwrap();
        }
    });
}

#[test]
fn a_writer_parked_on_a_load_wakes_when_it_returns_or_panics() {
    watched(|| {
        for (read, panics) in READS
            .into_iter()
            .flat_map(|read| [(read, false), (read, true)])
        {
            let (scheduler, loaded) = (Scheduler::new(), AtomicBool::new(false));
            let mut reader = scheduler.begin();
            thread::scope(|scope| {
                let mut load = || {
                    scope.spawn(|| {
                        scheduler.begin().write(&1).unwrap();
                        assert!(loaded.load(SeqCst), "the write was granted during the load");
                    });
                    until(|| scheduler.stats().edges == 1);
                    thread::sleep(MOMENT);
                    loaded.store(true, SeqCst);
                    assert!(!panics, "planted");
                };
                let outcome = catch_unwind(AssertUnwindSafe(|| read(&mut reader, &mut load)));
                assert_eq!(outcome.ok(), (!panics).then_some(Ok(())));
            });
        }
    });
}

#[test]
fn a_transaction_never_waits_for_itself() {
    watched(|| {
        let scheduler = Scheduler::new();
        let mut txn = writer_of(&scheduler, 1);
        for read in READS {
            read(&mut txn, &mut || ()).unwrap();
            txn.write(&1).unwrap();
        }
        txn.commit(no_undo).unwrap();
        assert_eq!((scheduler.stats().waits, scheduler.tracked_keys()), (0, 0));
    });
}
