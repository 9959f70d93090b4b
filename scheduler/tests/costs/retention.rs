//! What is retained stays within the limit in bytes, and is freed a little at a time.

use std::cell::Cell;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::store::{Readable, Transaction};
use sgt_scheduler::{Error, Isolation, Options, Scheduler, Store};

use crate::meter::{SLACK, alone, bytes_in_use, cost_of, peak_of};
use crate::relay::Relay;

/// The manual's figure for a limit of 10,000 transactions.
const LIMIT: usize = 10_000;
const BYTES: usize = 20_000_000;

/// Near the limit on both sides: a count that was far too high would expire transactions needlessly.
#[track_caller]
fn assert_near_the_limit(name: &str, peak: usize) {
    println!("{name}: {peak} bytes");
    assert!(
        (BYTES / 5..BYTES + SLACK).contains(&peak),
        "{name}: {peak} bytes"
    );
}

#[test]
fn a_forgotten_transaction_holds_no_more_than_the_limit_whatever_commits_in_a_store() {
    type Shape = fn(&mut Transaction<u32, u64>, u32) -> Result<(), Error>;
    let _alone = alone();
    let shapes: [(&str, u32, Shape); 7] = [
        ("one write", 15_000, |txn, _| txn.put(0, 0)),
        ("100 writes", 3000, |txn, _| {
            (0..100).try_for_each(|key| txn.put(key, 0))
        }),
        ("100 reads", 3000, |txn, _| {
            (0..100).try_for_each(|key| txn.get(&key).map(drop))
        }),
        ("100 absent keys", 1500, |txn, n| {
            (1..=100).try_for_each(|key| txn.get(&(100 * n + key)).map(drop))
        }),
        ("100 ranges", 1500, |txn, n| {
            let starts = (1..=100).map(|range| 2 * (100 * n + range));
            starts
                .into_iter()
                .try_for_each(|start| txn.scan(start..=start).try_count().map(drop))
        }),
        ("a queue", 15_000, |txn, n| {
            txn.put(100 + n, 0).and(txn.first()).and(txn.delete(&n))
        }),
        ("a wide queue", 1500, |txn, n| {
            (1..=100).try_for_each(|key| txn.put(100 * n + 99 + key, 0))?;
            txn.delete_range(..100 * n + 100).map(drop)
        }),
    ];
    for (name, commits, shape) in shapes {
        let store = Store::with_options(Options::new().retention_limit(LIMIT));
        (0..100).for_each(|key| store.put(key, 0).unwrap());
        let (mut forgotten, mut relay) = (store.begin(), Relay::new(&store));
        forgotten.get(&u32::MAX).unwrap();
        let commit = |n| relay.run(|txn| shape(txn, n).and(txn.put(u32::MAX, 0)));
        assert_near_the_limit(name, peak_of(commits, commit));
        assert!(
            matches!(forgotten.commit(), Err(Error::Expired { .. })),
            "{name}"
        );
    }
}

#[test]
fn nor_when_contracted_commits_touch_ever_new_keys() {
    type Shape = fn(&mut Transaction<u32, u64>, u32) -> Result<(), Error>;
    let _alone = alone();
    let shapes: [(&str, u32, Shape); 3] = [
        ("absent keys", 1000, |txn, key| txn.get(&key).map(drop)),
        ("ranges", 3000, |txn, key| {
            txn.scan(2 * key..=2 * key).try_count().map(drop)
        }),
        ("a queue", 1000, |txn, key| {
            txn.put(key + 100, 0).and(txn.delete(&key))
        }),
    ];
    for (name, commits, shape) in shapes {
        let store = Store::with_options(Options::new().retention_limit(LIMIT));
        let mut forgotten = store.begin();
        forgotten.get(&0).and(store.put(0, 1)).unwrap();
        let wide = |txn: &mut _, n| (1..=100).try_for_each(|key| shape(txn, 100 * n + key));
        let commit = |n| store.run(|txn| wide(txn, n)).unwrap();
        assert_near_the_limit(name, peak_of(commits, commit));
        assert!(
            matches!(forgotten.commit(), Err(Error::Expired { .. })),
            "{name}"
        );
    }
}

#[test]
fn nor_in_a_scheduler() {
    let _alone = alone();
    for (width, commits, is_retained) in [(1, 15_000, true), (100, 2000, true), (100, 2500, false)]
    {
        let scheduler = Scheduler::with_options(Options::new().retention_limit(LIMIT));
        let mut forgotten = scheduler.begin();
        forgotten.read_range(..1, || ()).unwrap();
        let mut next = scheduler.begin();
        let peak = peak_of(commits, |n| {
            let mut txn = std::mem::replace(&mut next, scheduler.begin());
            is_retained.then(|| txn.write(&0).unwrap());
            (0..width).for_each(|key| txn.write(&(width * n + key)).unwrap());
            txn.commit(|| {}).unwrap();
        });
        assert_near_the_limit("scheduler", peak);
        assert!(forgotten.commit(|| {}).is_err());
    }
}

#[test]
fn weighed_values_count_against_the_limit_in_bytes() {
    let _alone = alone();
    let page = || vec![0_u8; 64 << 10];
    let options = Options::new().retention_bytes(BYTES);
    let store = Store::with_weigher(options, |_, page: &Vec<u8>| page.len());
    let overwrite = |key| store.put(key, page()).unwrap();
    (0..1000).for_each(overwrite);
    let mut forgotten = store.begin();
    forgotten.get(&0).unwrap();
    assert_near_the_limit("store", peak_of(1000, overwrite));

    let vars = Vec::from_iter((0..1000).map(|_| TVar::new(page()).weighed_by(Vec::len)));
    let mut forgotten = stm::begin();
    stm::set_retention_bytes(BYTES);
    vars[0].read(&mut forgotten).unwrap();
    let overwrite = |n| atomically(|txn| vars[n as usize].write(txn, page())).unwrap();
    let peak = peak_of(1000, overwrite);
    stm::set_retention_bytes(500_000_000);
    assert_near_the_limit("stm", peak);
}

#[test]
fn a_weigher_may_return_anything() {
    let _alone = alone();
    let store = Store::with_weigher(Options::new(), |_, ()| usize::MAX);
    let mut forgotten = store.begin();
    forgotten.get(&0).unwrap();
    (0..3).for_each(|_| store.run(|txn| txn.put(0, ()).and(txn.put(1, ()))).unwrap());
    assert!(forgotten.commit().is_err());
    assert_eq!(store.stats().retained, 0);
}

thread_local!(static DROPS: Cell<usize> = const { Cell::new(0) });

/// Counts its drops on each thread, and its copies that are alive.
#[derive(Clone)]
struct Tracked(#[expect(dead_code, reason = "only dropped")] Arc<()>);

impl Drop for Tracked {
    fn drop(&mut self) {
        DROPS.set(DROPS.get() + 1);
    }
}

fn drops_of(work: impl FnOnce()) -> usize {
    DROPS.set(0);
    work();
    DROPS.get()
}

#[test]
fn no_commit_frees_a_whole_backlog_but_the_counters_fall_at_once_and_the_memory_follows() {
    const BACKLOG: usize = 40_000;
    let _alone = alone();
    for later_commits in [0, BACKLOG] {
        let (store, token) = (
            Store::with_options(Options::new().retention_limit(BACKLOG)),
            Arc::new(()),
        );
        let idle = bytes_in_use();
        let mut forgotten = store.begin();
        forgotten.get(&0).unwrap();
        let mut relay = Relay::new(&store);
        let commit = |_| drops_of(|| relay.put(0, Tracked(Arc::clone(&token))));
        let most = (0..=BACKLOG + later_commits).map(commit).max().unwrap();
        assert!(most < BACKLOG / 100, "one commit dropped {most} values");
        assert!(matches!(forgotten.get(&0), Err(Error::Expired { .. })));
        let stats = store.stats();
        assert_eq!((stats.retained, stats.edges), (0, 0));
        // Nothing more is asked of the store.
        let is_freed =
            || Arc::strong_count(&token) == 2 && bytes_in_use() < idle + SLACK + BACKLOG * 100;
        let mut waits = (0..60_000).inspect(|_| thread::sleep(Duration::from_millis(1)));
        assert!(
            waits.any(|_| is_freed()),
            "{} bytes are left",
            bytes_in_use() - idle
        );
    }
}

#[test]
fn nor_while_the_transaction_that_held_it_ends() {
    const BACKLOG: usize = 40_000;
    let _alone = alone();
    let (store, token) = (Store::new(), Arc::new(()));
    let mut relay = Relay::new(&store);
    let mut commit = || drops_of(|| relay.put(0, Tracked(Arc::clone(&token))));
    let mut reader = store.begin();
    reader.get(&0).unwrap();
    assert_eq!((0..BACKLOG).map(|_| commit()).sum::<usize>(), 0);
    thread::scope(|scope| {
        let ending = scope.spawn(|| reader.commit().unwrap());
        while !ending.is_finished() {
            assert!(commit() < BACKLOG / 100);
        }
    });
    assert_eq!((store.stats().retained, Arc::strong_count(&token)), (0, 2));
}

#[test]
fn a_store_that_is_dropped_while_it_frees_a_backlog_drops_every_value() {
    let _alone = alone();
    let (store, token) = (
        Store::with_options(Options::new().retention_limit(LIMIT)),
        Arc::new(()),
    );
    let mut forgotten = store.begin();
    forgotten.get(&0).unwrap();
    let mut relay = Relay::new(&store);
    (0..=LIMIT).for_each(|_| relay.put(0, Arc::clone(&token)));
    drop(relay);
    drop((forgotten, store));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_backlog_too_large_to_walk_expires_its_holder_and_spares_younger_ones() {
    const LIMIT: usize = 30_000;
    let _alone = alone();
    let store = Store::with_options(Options::new().retention_limit(LIMIT));
    let mut relay = Relay::new(&store);
    let reader_then_commits = |commits| {
        let mut reader = store.begin();
        reader.get(&0).unwrap();
        (0..commits).for_each(|_| relay.put(0, ()));
        reader
    };
    let readers = [LIMIT / 3, LIMIT / 3, LIMIT / 3, 1].map(reader_then_commits);
    assert_eq!(store.stats().retained, LIMIT / 3 + 1);
    assert_eq!(
        readers.map(|reader| reader.commit().is_ok()),
        [false, false, true, true]
    );
}

/// Each clock vertex of the middle backlog has one before it, and the whole of the last backlog after it.
#[test]
fn a_backlog_between_two_others_is_freed_at_a_linear_cost() {
    let _alone = alone();
    let [small, large] = [500, 5000].map(|commits| {
        let store = Store::new();
        let [_first, middle, _last] = [0, 1, 2].map(|key| {
            let (mut reader, mut relay) = (store.begin(), Relay::new(&store));
            reader.get(&key).unwrap();
            (0..commits).for_each(|_| relay.put(key, ()));
            reader
        });
        // A search allocates for what it visits.
        let [_, bytes] = cost_of(|| drop(middle));
        assert_eq!(store.stats().retained, 2 * commits);
        bytes
    });
    assert!(large < 25 * small, "{small} bytes grew to {large}");
}

#[test]
fn a_reader_that_holds_back_little_is_spared_whether_it_is_older_or_younger() {
    let _alone = alone();
    let cases = [
        (
            Isolation::Serializable,
            [(20, 0), (30_000, 0)],
            [true, false],
        ),
        (
            Isolation::Serializable,
            [(9000, 0), (21_001, 0)],
            [true, false],
        ),
        (
            Isolation::Serializable,
            [(25_000, 0), (5001, 0)],
            [false, true],
        ),
        (
            Isolation::StrictSerializable,
            [(101, 900_000), (12_000, 0)],
            [false, true],
        ),
    ];
    for (isolation, backlogs, spared) in cases {
        let options = Options::new().isolation(isolation).retention_limit(30_000);
        let store = Store::with_weigher(options.retention_bytes(100_000_000), |_, &weight| weight);
        let readers = [0, 1].map(|key| {
            let ((commits, weight), mut reader) = (backlogs[key], store.begin());
            reader.get(&key).unwrap();
            let mut relay = Relay::new(&store);
            (0..commits).for_each(|_| relay.put(key, weight));
            reader
        });
        assert_eq!(
            readers.map(|reader| reader.commit().is_ok()),
            spared,
            "{backlogs:?}"
        );
    }
}

#[test]
fn a_huge_commit_is_not_blamed_on_a_reader_that_it_does_not_follow() {
    let _alone = alone();
    let store = Store::with_weigher(Options::new().retention_bytes(100 << 20), |_, &weight| {
        weight
    });
    store.put(0, 200 << 20).unwrap();
    let [mut guilty, mut innocent, mut huge] = [(); 3].map(|()| store.begin());
    guilty.get(&0).and(innocent.get(&1)).unwrap();
    let mut relay = Relay::new(&store);
    (0..10_000).for_each(|_| relay.put(1, 0));
    huge.put(0, 0).and(huge.commit()).unwrap();
    let error = guilty.commit().unwrap_err().to_string();
    assert!(error.contains("more than 104857600 bytes"), "{error}");
    assert_eq!(
        (innocent.commit(), store.stats().retained_bytes),
        (Ok(()), 0)
    );
}

#[test]
fn the_count_of_bytes_returns_to_zero_after_a_wait_in_a_queue() {
    let _alone = alone();
    let (scheduler, long) = (Scheduler::new(), "k".repeat(150));
    let [mut holder, mut first, mut second] = [(); 3].map(|()| scheduler.begin());
    holder.write("a").and(first.read(&long, || ())).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| first.write("a").unwrap());
        while scheduler.stats().edges == 0 {
            thread::yield_now();
        }
        (second.write_timeout("a", Duration::from_millis(1))).unwrap_err();
        second.write(&long).unwrap();
        second.abort();
        holder.abort();
    });
    first.abort();
    let [mut reader, mut writer] = [(); 2].map(|()| scheduler.begin());
    reader.read("b", || ()).and(writer.write("b")).unwrap();
    assert_eq!(scheduler.stats().retained_bytes, 100 + r#""b""#.len());
}

#[test]
fn nor_is_an_edge_left_counted_by_a_transaction_that_sleeps() {
    let _alone = alone();
    // A commit adds its edges in the order of its variables' addresses, so try both ways.
    let vars = [0, 0].map(TVar::new);
    for (x, y) in [(&vars[0], &vars[1]), (&vars[1], &vars[0])] {
        atomically(|txn| x.write(txn, 0)).unwrap();
        let fail_after_an_edge_from_the_readers_of_x = || {
            let (mut failing, mut other) = (stm::begin(), stm::begin());
            y.read(&mut failing)
                .and(y.write(&mut other, 1))
                .and(other.commit())
                .unwrap();
            x.write(&mut failing, 1)
                .and(y.write(&mut failing, 2))
                .unwrap();
            failing.commit().unwrap_err();
        };
        thread::scope(|scope| {
            let sleeper = scope.spawn(|| {
                atomically(|txn| {
                    let is_set = x.read(txn)? > 0;
                    thread::scope(|scope| {
                        _ = scope.spawn(fail_after_an_edge_from_the_readers_of_x)
                    });
                    txn.guard(is_set)
                })
            });
            thread::sleep(Duration::from_millis(50));
            atomically(|txn| x.write(txn, 1)).unwrap();
            sleeper.join().unwrap().unwrap();
        });
    }
    assert_eq!(stm::stats().retained_bytes, 0);
}

#[test]
fn a_committer_that_meets_the_limit_just_after_another_expires_nobody_else() {
    const LIMIT: usize = 20_000;
    let _alone = alone();
    for isolation in [Isolation::StrictSerializable, Isolation::Serializable].repeat(3) {
        let store = Store::with_options(Options::new().isolation(isolation).retention_limit(LIMIT));
        // They begin before any commit, so real time implies none of their conflicts.
        let begin = |count| Vec::from_iter((0..count).map(|_| store.begin()));
        let (first, second, last) = (begin(LIMIT - 6000), begin(5000), [500; 4].map(begin));
        let commit = |key, all: Vec<Transaction<u32, ()>>| {
            for mut txn in all {
                txn.put(key, ()).and(txn.commit()).unwrap();
            }
        };
        let (mut forgotten, mut young) = (store.begin(), store.begin());
        forgotten.get(&0).unwrap();
        commit(0, first);
        young.get(&1).unwrap();
        commit(1, second);
        thread::scope(|scope| _ = last.map(|all| scope.spawn(move || commit(1, all))));
        assert_eq!(
            [forgotten, young].map(|txn| txn.commit().is_ok()),
            [false, true]
        );
    }
}

#[test]
fn aborted_transactions_and_the_text_of_edges_count_too() {
    let _alone = alone();
    let store = Store::with_options(Options::new().retention_limit(LIMIT));
    let mut forgotten = store.begin();
    forgotten.get(&0).unwrap();
    let mut relay = Relay::new(&store);
    let peak = peak_of(2000, |_| {
        let mut aborted = Vec::from_iter((0..50).map(|_| store.begin()));
        relay.put(0, ());
        aborted.iter_mut().for_each(|reader| _ = reader.get(&0));
    });
    assert_near_the_limit("aborted", peak);

    let store = Store::with_options(Options::new().retention_limit(LIMIT));
    let key = [u64::MAX; 10];
    let mut forgotten = store.begin();
    forgotten.get(&key).unwrap();
    let begin = || Vec::from_iter((0..20).map(|_| store.begin()));
    let (mut next, mut relay) = (begin(), Relay::new(&store));
    let peak = peak_of(600, |_| {
        let mut readers = std::mem::replace(&mut next, begin());
        readers.iter_mut().for_each(|reader| _ = reader.get(&key));
        relay.put(key, ());
        readers.into_iter().for_each(|reader| _ = reader.commit());
    });
    assert_near_the_limit("long keys", peak);
}

#[test]
fn a_short_reader_keeps_no_trace_of_each_return_of_a_key_that_it_found_absent() -> Result<(), Error>
{
    let _alone = alone();
    let store = Store::new();
    store.run_read_only(|reader| {
        reader.get(&0)?;
        let peak = peak_of(100_000, |fresh| {
            let mut txn = store.begin();
            txn.put(0, ())
                .and(txn.put(fresh + 1, ()))
                .and(txn.commit())
                .unwrap();
            store
                .run(|txn| txn.delete(&0).and(txn.delete(&(fresh + 1))))
                .unwrap();
        });
        assert!(peak < SLACK, "{peak} bytes");
        Ok(())
    })
}

#[test]
fn a_call_that_times_out_leaves_nothing_in_the_queue() {
    let _alone = alone();
    let scheduler = Scheduler::new();
    let (mut holder, mut waiter) = (scheduler.begin(), scheduler.begin());
    holder.write(&0).unwrap();
    let mut wait = |_| {
        drop(
            waiter
                .write_timeout(&0, Duration::from_micros(200))
                .unwrap_err(),
        )
    };
    wait(0);
    let before = bytes_in_use();
    (0..1000).for_each(wait);
    assert!(bytes_in_use() < before + 8000);
}
