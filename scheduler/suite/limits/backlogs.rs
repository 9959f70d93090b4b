//! Large backlogs stay within the limit, and end.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use sgt_scheduler::{Options, Store};

use crate::overlap::overlapping;
use crate::support::watchdog::watched;

#[test]
fn overlapping_ranges_are_expired_as_soon_as_their_edges_pass_the_limit() {
    const LIMIT: usize = 500;
    let store = Store::with_options(Options::new().retention_limit(LIMIT));
    let mut scanners: Vec<_> = (0..40).map(|_| store.begin()).collect();
    for scanner in &mut scanners {
        assert_eq!(scanner.scan(..).count(), 0);
    }
    // They all begin before the first commit, so the clock implies none of their edges.
    let writers: Vec<_> = (0..LIMIT).map(|_| store.begin()).collect();
    for (key, mut writer) in writers.into_iter().enumerate() {
        writer.put(key, ()).unwrap();
        writer.commit().unwrap();
        assert!(store.stats().edges / 32 <= LIMIT, "after key {key}");
    }
    assert_eq!(store.stats().retained, 0);
}

#[test]
fn a_long_reader_ends_while_many_threads_keep_committing_behind_it() {
    watched(end_a_reader_among_writers);
}

fn end_a_reader_among_writers() {
    const BACKLOG: usize = 3000;
    const WRITERS: usize = 16;
    let store = Store::new();
    let mut reader = store.begin();
    // Every chain begins before the first commit, so that each follows the reader itself and not just the clock.
    let chains = Vec::from_iter((0..WRITERS).map(|key| {
        reader.get(&key).unwrap();
        overlapping(|| store.begin())
    }));
    let ended = AtomicBool::new(false);
    thread::scope(|scope| {
        for (key, chain) in chains.into_iter().enumerate() {
            let ended = &ended;
            scope.spawn(move || {
                for mut txn in chain.take_while(|_| !ended.load(Relaxed)) {
                    txn.put(key, ()).unwrap();
                    txn.commit().unwrap();
                }
            });
        }
        while store.stats().retained < BACKLOG {
            thread::yield_now();
        }
        let outcome = reader.commit();
        ended.store(true, Relaxed);
        assert_eq!(outcome, Ok(()));
    });
    assert_eq!(store.stats().vertices, 0);
}
