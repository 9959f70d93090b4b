//! Memory as the allocator counts it. Each test runs alone, so that no other allocates meanwhile.

#![cfg(not(any(sgt_loom, sgt_shuttle)))]

use std::alloc::System;
use std::thread;

use sgt_harness::support::db::Calls;
use sgt_harness::support::front_end::FrontEnd;
use sgt_harness::support::watchdog::alone;
use sgt_harness::support::{Key, Rows};
use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Options, Store};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Covers the test harness, pooled workspaces and garbage that awaits its epoch.
const SLACK: usize = 512 << 10;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

fn on_each(test: fn(FrontEnd)) {
    for &front_end in FrontEnd::ALL {
        println!("on {front_end:?}");
        alone(move || test(front_end));
    }
}

/// Calls `step` with `0..steps`. After a tenth of them, memory must not rise.
fn assert_flat(steps: Key, mut step: impl FnMut(Key)) {
    (0..steps / 10).for_each(&mut step);
    let warm = bytes_in_use();
    for n in steps / 10..steps {
        step(n);
        let now = bytes_in_use();
        assert!(
            now < warm + SLACK,
            "memory grew from {warm} to {now} by step {n}"
        );
    }
}

#[test]
#[should_panic = "memory grew"]
fn a_leak_of_one_byte_a_step_is_caught() {
    alone(|| {
        let mut history = Vec::new();
        assert_flat(1_000_000, |n| history.push(n as u8));
    });
}

fn assert_no_allocations(name: &str, transfer: impl Fn(usize, usize)) {
    const TRANSFERS: usize = 20_000;
    /// The harness starts and reports other tests meanwhile.
    const STRAY: usize = 500;
    let blocks = || ALLOCATOR.stats().allocations + ALLOCATOR.stats().reallocations;
    let transfers = |count| (0..count).for_each(|n| transfer(n % 100, (n + 37) % 100));
    transfers(100);
    let before = blocks();
    transfers(TRANSFERS);
    let allocated = blocks() - before;
    println!("{name}: {allocated} allocations in {TRANSFERS} transfers");
    assert!(allocated <= STRAY);
}

#[test]
fn an_uncontended_transfer_allocates_nothing() {
    alone(|| {
        let store = Store::<usize, u64>::new();
        store
            .run(|txn| (0..100).try_for_each(|key| txn.put(key, 1000)))
            .unwrap();
        assert_no_allocations("store, update", |from, to| {
            store
                .run(|txn| {
                    txn.update(&from, |balance| Some(balance? - 1))?;
                    txn.update(&to, |balance| Some(balance? + 1))
                })
                .unwrap();
        });
        assert_no_allocations("store, get and put", |from, to| {
            let mut txn = store.begin();
            let [a, b] = [from, to].map(|key| txn.get(&key).unwrap().unwrap());
            txn.put(from, a - 1).and(txn.put(to, b + 1)).unwrap();
            txn.commit().unwrap();
        });
        let vars = [1000_u64; 100].map(TVar::new);
        assert_no_allocations("stm", |from, to| {
            atomically(|txn| {
                vars[from].modify(txn, |balance| balance - 1)?;
                vars[to].modify(txn, |balance| balance + 1)
            })
            .unwrap();
        });
    });
}

#[test]
fn a_million_overlapping_transactions_stay_flat() {
    on_each(|front_end| {
        let db = front_end.filled(16, 0);
        let mut last = db.begin(Calls::ReturnAtOnce);
        assert_flat(1_000_000, |n| {
            let mut next = db.begin(Calls::ReturnAtOnce);
            next.get(n % 8).unwrap();
            // Now and then the last one overwrites that read, and is retained behind the next.
            let written = if n % 7 == 0 { n % 8 } else { 8 + n % 8 };
            last.set(written, Some(1)).unwrap();
            std::mem::replace(&mut last, next).commit().unwrap();
        });
    });
}

#[test]
fn reading_a_key_again_takes_no_memory() {
    on_each(|front_end| {
        let db = front_end.filled(1, 0);
        let mut reader = db.begin(Calls::ReturnAtOnce);
        assert_flat(200_000, |_| assert_eq!(reader.get(0), Ok(Some(0))));
    });
}

#[test]
fn aborts_behind_an_open_reader_leave_nothing() {
    on_each(|front_end| {
        let db = front_end.filled(2, 0);
        let mut reader = db.begin(Calls::ReturnAtOnce);
        reader.get(0).unwrap();
        db.run(&mut |txn| txn.add(0, 1)).unwrap();
        assert_flat(50_000, |_| {
            let mut txn = db.begin(Calls::ReturnAtOnce);
            txn.rows().and(txn.add(0, 1)).unwrap();
        });
    });
}

/// An open write keeps the key's cell in the store while its value comes and goes.
#[test]
fn a_forgotten_snapshot_keeps_no_trace_of_each_return_of_a_key() {
    alone(|| {
        let store = Store::new();
        let (_forgotten, mut keeper) = (store.begin_read_only(), store.begin());
        keeper.put(0, ()).unwrap();
        assert_flat(200_000, |_| {
            store.run(|txn| txn.put(0, ())).unwrap();
            store.run(|txn| txn.delete(&0)).unwrap();
        });
    });
}

#[test]
fn a_forgotten_snapshot_keeps_no_trace_of_a_crowd_that_came_and_went() {
    const CROWD: u32 = 100_000;
    alone(|| {
        let store = Store::new();
        let _forgotten = (store.begin_read_only(), stm::begin_read_only());
        let idle = bytes_in_use();
        (0..CROWD).for_each(|key| store.run(|txn| txn.put(key, ())).unwrap());
        assert_falls_back(idle, || {
            (0..CROWD).for_each(|key| store.run(|txn| txn.delete(&key)).unwrap())
        });
        let idle = bytes_in_use();
        let vars = Vec::from_iter((0..CROWD).map(TVar::new));
        vars.iter()
            .for_each(|var| atomically(|txn| var.write(txn, 0)).unwrap());
        assert_falls_back(idle, || drop(vars));
    });
}

#[test]
fn memory_falls_back_when_many_snapshots_end() {
    alone(|| {
        let store = Store::new();
        let write_all = |value| store.run(|txn| (0..500).try_for_each(|key| txn.put(key, value)));
        write_all(0).unwrap();
        let idle = bytes_in_use();
        let open_and_overwrite = |round| {
            let snapshot = store.begin_read_only();
            write_all(round).map(|()| snapshot).unwrap()
        };
        let snapshots = Vec::from_iter((0..200).map(open_and_overwrite));
        assert_falls_back(idle, || drop(snapshots));
    });
}

#[test]
fn threads_that_come_and_go_leak_nothing() {
    on_each(|front_end| {
        const THREADS: Key = 3000;
        let db = front_end.open(Options::new(), THREADS + 1, &Rows::new());
        assert_flat(THREADS, |n| {
            let work = || {
                let mut reader = db.begin(Calls::Block);
                reader.get(n).unwrap();
                db.run(&mut |txn| txn.set(n, None).and(txn.set(n + 1, Some(1))))
                    .unwrap();
            };
            thread::scope(|scope| scope.spawn(work).join().unwrap());
        });
    });
}

/// Nothing runs after `end`, so nothing may be left for later calls to free.
fn assert_falls_back(idle: usize, end: impl FnOnce()) {
    let peak = bytes_in_use().saturating_sub(idle);
    end();
    let left = bytes_in_use().saturating_sub(idle);
    println!("{peak} bytes fell to {left}");
    assert!(left < SLACK + peak / 20);
}

#[test]
fn memory_falls_back_when_a_long_reader_ends() {
    on_each(|front_end| {
        let db = front_end.filled(100, 0);
        let idle = bytes_in_use();
        let mut reader = db.begin(Calls::Block);
        reader.get(0).unwrap();
        // Each begins before the last has committed, and conflicts with it, so none is contracted.
        let mut next = db.begin(Calls::Block);
        for _ in 0..100_000 {
            let mut txn = std::mem::replace(&mut next, db.begin(Calls::Block));
            txn.add(0, 1).and(txn.commit()).unwrap();
        }
        assert_eq!(db.stats().retained, 100_000);
        assert_falls_back(idle, || reader.commit().unwrap());
    });
}

#[test]
fn memory_falls_back_when_ten_thousand_open_transactions_end() {
    on_each(|front_end| {
        let db = front_end.filled(1, 0);
        let idle = bytes_in_use();
        let mut open = Vec::from_iter((0..10_000).map(|_| db.begin(Calls::Block)));
        open.iter_mut().for_each(|txn| drop(txn.rows().unwrap()));
        db.run(&mut |txn| txn.add(0, 1)).unwrap();
        assert_falls_back(idle, || drop(open));
    });
}

#[test]
fn a_transaction_of_a_million_keys_commits() {
    const KEYS: Key = 1_000_000;
    on_each(|front_end| {
        let db = front_end.open(Options::new(), KEYS, &Rows::new());
        db.run(&mut |txn| (0..KEYS).try_for_each(|key| txn.add(key, 1)))
            .unwrap();
        assert!(
            db.settled_rows()
                .into_iter()
                .eq((0..KEYS).map(|key| (key, 1)))
        );
    });
}

#[test]
fn memory_falls_back_after_a_huge_transaction() {
    const KEYS: Key = 100_000;
    on_each(|front_end| {
        let db = front_end.open(Options::new(), KEYS, &Rows::new());
        let idle = bytes_in_use();
        db.run(&mut |txn| (0..KEYS).try_for_each(|key| txn.set(key, Some(1))))
            .unwrap();
        let mut txn = db.begin(Calls::Block);
        for key in 0..KEYS {
            assert_eq!(txn.get(key), Ok(Some(1)));
            txn.set(key, None).unwrap();
        }
        assert_falls_back(idle, || txn.commit().unwrap());
        assert_eq!(db.surplus_keys(0), 0);
    });
}
