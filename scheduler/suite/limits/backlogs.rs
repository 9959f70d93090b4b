//! Large backlogs stay within the limit, and end.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use sgt_scheduler::{Options, Store};

use crate::support::watchdog::watched;

#[test]
fn overlapping_ranges_are_expired_as_soon_as_their_edges_pass_the_limit() {
    const LIMIT: usize = 500;
    let store = Store::with_options(Options::new().retention_limit(LIMIT));
    let mut scanners: Vec<_> = (0..40).map(|_| store.begin()).collect();
    for scanner in &mut scanners {
        assert_eq!(scanner.scan(..).count(), 0);
    }
    for key in 0..LIMIT {
        store.run(|txn| txn.put(key, ())).unwrap();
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
    reader.get(&0).unwrap();
    let ended = AtomicBool::new(false);
    thread::scope(|scope| {
        for key in 0..WRITERS {
            let (store, ended) = (&store, &ended);
            scope.spawn(move || {
                while !ended.load(Relaxed) {
                    let mut txn = store.begin();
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
