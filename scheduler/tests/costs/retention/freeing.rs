//! A backlog of retained commits is freed in full, and no one commit pays for all of it.

use std::cell::Cell;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sgt_scheduler::{Error, Options, Store};

use crate::meter::{SLACK, alone, bytes_in_use, cost_of};
use crate::relay::Relay;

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
    const LIMIT: usize = 10_000;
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
