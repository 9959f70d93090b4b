//! A panic at any call of the user's code leaves no half commit and no stuck waiter.

use std::cell::{Cell, RefCell};
use std::thread;
use std::time::Duration;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Error, Options, Scheduler, Store, scheduler, store};

use super::fuse::{Method, Touchy, at_every_call, lit};
use crate::support::assert_empty_graph;
use crate::support::threads::pause;
use crate::support::watchdog::{alone, watched};

const EVERY_METHOD: &[Method] = &[
    Method::Clone,
    Method::Hash,
    Method::Compare,
    Method::Debug,
    Method::Drop,
];

/// How far the transaction under the fuse got.
#[derive(Clone, Copy)]
enum Progress {
    InBody,
    Committing,
    Committed,
}

impl Progress {
    #[track_caller]
    fn assert_atomic<T: PartialEq + std::fmt::Debug>(self, found: T, before: T, after: T) {
        match self {
            Self::InBody => assert_eq!(found, before),
            Self::Committing => assert!(
                found == before || found == after,
                "half a commit: {found:?}"
            ),
            Self::Committed => assert_eq!(found, after),
        }
    }
}

fn entries(scan: store::Scan<'_, Touchy, Touchy>) -> Vec<(u32, u32)> {
    scan.map(Result::unwrap)
        .map(|(key, value)| (key.0, value.0))
        .collect()
}

/// Every kind of call. It leaves `0=1 1=1 3=0 7=1`.
fn change_everything(txn: &mut store::Transaction<Touchy, Touchy>) -> Result<(), Error> {
    txn.get(&Touchy(9))?;
    txn.put(Touchy(0), Touchy(5))?;
    txn.put(Touchy(0), Touchy(1))?;
    txn.update(&Touchy(1), |_| Some(Touchy(1)))?;
    txn.delete(&Touchy(2))?;
    txn.put(Touchy(7), Touchy(1))?;
    let savepoint = txn.savepoint();
    txn.put(Touchy(3), Touchy(5))?;
    txn.put(Touchy(6), Touchy(5))?;
    txn.rollback_to(&savepoint)?;
    txn.scan(Touchy(0)..Touchy(9)).nth(1).transpose()?;
    txn.scan(Touchy(2)..)
        .rev()
        .try_for_each(|entry| entry.map(drop))
}

fn store_scenario(with_readers: bool) {
    let (before, after) = (
        vec![(0, 0), (1, 0), (2, 0), (3, 0)],
        vec![(0, 1), (1, 1), (3, 0), (7, 1)],
    );
    let store = Store::with_options(Options::new().claim_wait(Duration::MAX));
    store
        .run(|txn| (0..4).try_for_each(|key| txn.put(Touchy(key), Touchy(0))))
        .unwrap();
    let mut readers = with_readers.then(|| (store.begin(), store.begin_read_only()));
    if let Some((plain, _)) = &mut readers {
        assert_eq!(entries(plain.scan(..)), before);
    }
    let mut txn = store.begin();
    txn.get_for_update(&Touchy(0)).unwrap();
    let mut waiter = store.begin();
    let waiter = thread::spawn(move || waiter.get_for_update(&Touchy(0)).map(drop));
    pause();

    let progress = Cell::new(Progress::InBody);
    lit(|| {
        change_everything(&mut txn).unwrap();
        progress.set(Progress::Committing);
        txn.commit().unwrap();
        progress.set(Progress::Committed);
    });
    waiter.join().unwrap().unwrap();
    if let Some((mut plain, mut declared)) = readers {
        lit(|| plain.get(&Touchy(1)).unwrap());
        lit(|| entries(declared.scan(..)));
        assert_eq!(
            [entries(plain.scan(..)), entries(declared.scan(..))],
            [&before[..]; 2]
        );
        lit(|| plain.commit().unwrap());
        lit(|| drop(declared));
    }

    assert_empty_graph(store.stats());
    progress
        .get()
        .assert_atomic(entries(store.begin().scan(..)), before, after);
    // Both indexes still agree on every key.
    for value in [Some(2), None, Some(3)] {
        store
            .run(|txn| (0..10).try_for_each(|key| txn.update(&Touchy(key), |_| value.map(Touchy))))
            .unwrap();
        let expected = Vec::from_iter((0..10).filter_map(|key| Some((key, value?))));
        assert_eq!(entries(store.begin().scan(..)), expected);
    }
}

#[test]
fn in_a_store() {
    watched(|| at_every_call(EVERY_METHOD, || store_scenario(false)));
}

#[test]
fn in_a_store_behind_open_readers() {
    watched(|| at_every_call(EVERY_METHOD, || store_scenario(true)));
}

fn stm_scenario(with_readers: bool) {
    let vars = [(); 3].map(|()| TVar::new(Touchy(0)));
    let mut readers = with_readers.then(|| (stm::begin(), stm::begin_read_only()));
    if let Some((plain, _)) = &mut readers {
        vars[0].read(plain).unwrap();
    }
    let awaited = vars[0].clone();
    let waiter = thread::spawn(move || {
        atomically(|txn| awaited.read(txn).and_then(|value| txn.guard(value.0 != 0)))
    });
    pause();

    let progress = Cell::new(Progress::InBody);
    lit(|| {
        atomically(|txn| {
            vars[0].write(txn, Touchy(5))?;
            let dead_end = |txn: &mut _| vars[2].write(txn, Touchy(5)).and_then(|()| txn.retry());
            txn.or_else(dead_end, |txn| vars[1].modify(txn, |_| Touchy(1)))?;
            vars[0].replace(txn, Touchy(1))?;
            progress.set(Progress::Committing);
            Ok(())
        })
        .unwrap();
        progress.set(Progress::Committed);
    });
    if let Some((mut plain, mut declared)) = readers {
        lit(|| {
            (
                vars[1].read(&mut plain).unwrap(),
                vars[1].read(&mut declared).unwrap(),
            )
        });
        for var in &vars {
            assert_eq!(
                (var.read(&mut plain), var.read(&mut declared)),
                (Ok(Touchy(0)), Ok(Touchy(0)))
            );
        }
        lit(|| plain.commit().unwrap());
        lit(|| drop(declared));
    }

    let found = vars.each_ref().map(|var| var.read_atomic().0);
    progress.get().assert_atomic(found, [0, 0, 0], [1, 1, 0]);
    if found[0] == 0 {
        atomically(|txn| vars[0].write(txn, Touchy(1))).unwrap();
    }
    waiter.join().unwrap().unwrap();
    assert_empty_graph(stm::stats());
}

#[test]
fn in_the_stm() {
    alone(|| {
        for with_readers in [false, true] {
            at_every_call(&[Method::Clone, Method::Drop], || {
                stm_scenario(with_readers)
            });
        }
    });
}

fn scheduler_scenario(with_reader: bool) {
    let (scheduler, rows) = (Scheduler::new(), RefCell::new([0; 4]));
    let mut reader = with_reader.then(|| scheduler.begin());
    if let Some(reader) = &mut reader {
        reader.read(&Touchy(0), || ()).unwrap();
        reader.read_range(Touchy(1)..Touchy(4), || ()).unwrap();
    }

    let (progress, mut waiter) = (Cell::new(Progress::InBody), None);
    let body = |txn: &mut scheduler::Transaction<Touchy>, written: &mut Vec<usize>| {
        txn.read(&Touchy(1), || ())?;
        for row in [0, 1, 3] {
            txn.write(&Touchy(row as u32))?;
            rows.borrow_mut()[row] = 1;
            written.push(row);
            let scheduler = scheduler.clone();
            waiter.get_or_insert_with(|| {
                thread::spawn(move || scheduler.begin().read(&Touchy(0), || ()))
            });
            txn.read_range(Touchy(1)..Touchy(9), pause)?;
        }
        progress.set(Progress::Committing);
        Ok::<_, Error>(())
    };
    let undo =
        |written: &mut Vec<usize>| written.drain(..).for_each(|row| rows.borrow_mut()[row] = 0);
    if lit(|| scheduler.run(&mut Vec::new(), body, undo).unwrap()).is_some() {
        progress.set(Progress::Committed);
    }
    if let Some(waiter) = waiter {
        waiter.join().unwrap().unwrap();
    }
    lit(|| drop(reader));

    assert_empty_graph(scheduler.stats());
    let rows = rows.into_inner();
    progress.get().assert_atomic(rows, [0; 4], [1, 1, 0, 1]);
    assert_eq!(
        scheduler.stats().commits,
        rows[0],
        "the engine and the scheduler disagree"
    );
    // Every key is free, and range reads still see its writes.
    for key in 0..10 {
        let mut txn = scheduler.begin();
        txn.try_write(&Touchy(key)).unwrap();
        assert!(scheduler.begin().try_read_range(.., || ()).is_err());
    }
}

#[test]
fn in_a_scheduler() {
    watched(|| {
        for with_reader in [false, true] {
            at_every_call(EVERY_METHOD, || scheduler_scenario(with_reader));
        }
    });
}

#[test]
#[should_panic = "half a commit"]
fn the_search_finds_a_commit_that_is_not_atomic() {
    at_every_call(&[Method::Clone], || {
        let (value, mut rows) = (Touchy(1), [0, 0]);
        lit(|| rows.iter_mut().for_each(|row| *row = value.clone().0));
        Progress::Committing.assert_atomic(rows, [0, 0], [1, 1]);
    });
}

/// Enough keys to split and empty the leaves of the ordered index.
#[test]
fn as_keys_come_and_go_in_the_ordered_index() {
    let scenario = |has_snapshot: bool| {
        let store = Store::with_options(Options::new().ordered_index(true));
        let set = |key, value: Option<u32>| {
            store.run(|txn| txn.update(&Touchy(key), |_| value.map(Touchy)))
        };
        (0..64).for_each(|key| set(key, Some(0)).unwrap());
        lit(|| set(64, Some(0)));
        (33..65).for_each(|key| set(key, None).unwrap());
        let snapshot = has_snapshot.then(|| store.begin_read_only());
        lit(|| set(32, None));
        set(31, None).unwrap();
        lit(|| set(30, None));
        lit(|| drop(snapshot));
        (0..70).for_each(|key| set(key, Some(1)).unwrap());
        assert_eq!(
            entries(store.begin().scan(..)),
            Vec::from_iter((0..70).map(|key| (key, 1)))
        );
    };
    watched(move || {
        [false, true]
            .into_iter()
            .for_each(|has| at_every_call(EVERY_METHOD, || scenario(has)))
    });
}

/// A transaction may catch the panic and go on, so each range that it had read must still count.
#[test]
fn as_a_transactions_ranges_are_joined() {
    watched(|| {
        at_every_call(EVERY_METHOD, || {
            let store = Store::<Touchy, ()>::new();
            let mut txn = store.begin();
            let starts = [0, 2, 10, 1, 11, 3, 20, 9, 30];
            let mut scan = |start| txn.scan(Touchy(start)..Touchy(start + 2)).count();
            let read = Vec::from_iter(
                starts
                    .into_iter()
                    .filter(|&start| lit(|| scan(start)).is_some()),
            );
            let mut keys = Vec::from_iter(read.iter().flat_map(|&start| [start, start + 1]));
            keys.sort_unstable();
            keys.dedup();
            // A writer that began after another's commit would follow the clock, and need no edge from the reader.
            let writers = Vec::from_iter(keys.iter().map(|&key| (key, store.begin())));
            for (key, mut writer) in writers {
                writer.put(Touchy(key), ()).unwrap();
                writer.commit().unwrap();
            }
            let from_reader = format!("  {} ->", txn.id());
            assert_eq!(
                store.to_dot().matches(&from_reader).count(),
                keys.len(),
                "{}",
                store.to_dot()
            );
        });
    });
}

#[test]
fn a_scan_still_returns_the_row_whose_clone_panicked() {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

    static CLONES: AtomicU32 = AtomicU32::new(0);
    struct EveryOther;
    impl Clone for EveryOther {
        fn clone(&self) -> Self {
            if CLONES.fetch_add(1, Relaxed).is_multiple_of(2) {
                std::panic::resume_unwind(Box::new(()));
            }
            Self
        }
    }
    let store = Store::from_iter((0..40).map(|key| (key, EveryOther)));
    let mut txn = store.begin();
    let mut scan = txn.scan(..);
    let tries =
        (0..80).map(|_| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| scan.next())));
    let keys = tries.flatten().flatten().map(|row| row.unwrap().0);
    assert_eq!(Vec::from_iter(keys), Vec::from_iter(0..40));
}

#[test]
fn a_cursor_that_steps_back_after_a_panic_still_covers_what_it_passed() -> Result<(), Error> {
    use sgt_scheduler::store::Readable;

    thread_local!(static CLONES_LEFT: Cell<i32> = const { Cell::new(-1) });
    #[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
    struct Key(u32);
    impl Clone for Key {
        fn clone(&self) -> Self {
            if CLONES_LEFT.replace(CLONES_LEFT.get() - 1) == 0 {
                std::panic::resume_unwind(Box::new(()));
            }
            Self(self.0)
        }
    }
    for clones in 0..20 {
        let store = Store::from_iter([1, 2, 3, 10].map(|key| (Key(key), ())));
        let (mut txn, mut other) = (store.begin(), store.begin());
        [1, 2, 3]
            .iter()
            .try_for_each(|&key| txn.delete(&Key(key)))?;
        let mut cursor = txn.cursor(..);
        CLONES_LEFT.set(clones);
        let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cursor.next(&mut txn)));
        CLONES_LEFT.set(-1);
        txn.put(Key(5), ()).and(cursor.next(&mut txn))?;
        other
            .get(&Key(5))
            .and(other.put(Key(7), ()))
            .and(other.commit())?;
        let saw_it = cursor.next(&mut txn)?.is_some_and(|row| row.0 == Key(7));
        assert!(
            saw_it || txn.commit().is_err(),
            "write skew after {clones} clones"
        );
    }
    Ok(())
}

/// Merges that run at a read, at once, and at the commit, where two are in a row and one inserts.
fn merge_scenario(with_reader: bool) {
    let store = Store::from_iter((0..3).map(|key| (Touchy(key), Touchy(0))));
    let (before, after) = (
        vec![(0, 0), (1, 0), (2, 0)],
        vec![(0, 2), (1, 2), (2, 0), (5, 1)],
    );
    let mut reader = with_reader.then(|| store.begin());
    if let Some(reader) = &mut reader {
        assert_eq!(entries(reader.scan(..)), before);
    }
    let progress = Cell::new(Progress::InBody);
    lit(|| {
        let mut txn = store.begin();
        let increment = |txn: &mut store::Transaction<_, _>, key| {
            let one = Touchy(1);
            let change =
                move |old: Option<&Touchy>| Touchy(old.map_or(0, |old| old.0) + one.clone().0);
            txn.merge(Touchy(key), change).unwrap();
        };
        [0, 1, 1, 5]
            .into_iter()
            .for_each(|key| increment(&mut txn, key));
        let savepoint = txn.savepoint();
        [1, 2].into_iter().for_each(|key| increment(&mut txn, key));
        txn.get_for_update(&Touchy(1)).unwrap();
        txn.rollback_to(&savepoint).unwrap();
        txn.get(&Touchy(0)).unwrap();
        increment(&mut txn, 0);
        progress.set(Progress::Committing);
        txn.commit().unwrap();
        progress.set(Progress::Committed);
    });
    drop(reader);
    assert_empty_graph(store.stats());
    let found = entries(store.begin().scan(..));
    progress.get().assert_atomic(found, before, after);
}

#[test]
fn in_a_merge() {
    for with_reader in [false, true] {
        watched(move || at_every_call(EVERY_METHOD, || merge_scenario(with_reader)));
    }
}
