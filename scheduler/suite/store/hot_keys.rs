//! Plain reads and writes of keys that threads fight over.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use sgt_scheduler::{Error, Key, Store};

use crate::support::lapses::assert_priority_holds;
use crate::support::threads::in_parallel;
use crate::support::waits::try_until_waiting;
use crate::support::watchdog::watched;

/// Has this thread's helper meet a conflict, from when on it remembers its hot keys.
fn meet_a_conflict<K: Key>(store: &Store<K, u32>, key: K) {
    // On another thread, so that the helper has this one's only workspace.
    let mut reader = thread::scope(|scope| scope.spawn(|| store.begin()).join().unwrap());
    reader.get(&key).unwrap();
    store.run(|txn| txn.put(key.clone(), 0)).unwrap();
}

#[test]
fn keys_that_hash_alike_stay_apart_when_they_are_hot() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Colliding(u32);

    impl Hash for Colliding {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    let store = Store::from_iter((0..3).map(|key| (Colliding(key), key)));
    meet_a_conflict(&store, Colliding(0));
    for key in [1, 1, 1, 2, 2, 1, 0] {
        assert_eq!(store.run(|txn| txn.get(&Colliding(key))), Ok(Some(key)));
    }
}

#[test]
fn a_hot_key_is_dropped_when_it_is_removed_and_found_when_it_is_back() {
    let (store, key) = (Store::new(), Arc::new(7));
    meet_a_conflict(&store, Arc::clone(&key));
    for value in 1..4 {
        store.put(Arc::clone(&key), value).unwrap();
        for _ in 0..3 {
            assert_eq!(store.run(|txn| txn.get(&key)), Ok(Some(value)));
        }
        store.remove(&key).unwrap();
        assert_eq!((Arc::strong_count(&key), store.tracked_keys()), (1, 0));
        assert_eq!(store.run(|txn| txn.get(&key)), Ok(None));
    }
}

/// Each transaction overwrites what the other reads, so of two that overlap only one can commit.
#[test]
fn plain_increments_and_skewed_writes_lose_nothing_and_finish() {
    watched(|| {
        let store = Store::from_iter([(0, 1), (1, 0), (2, 0)]);
        let most_attempts = in_parallel(2, |thread| {
            let transaction = |_| {
                let mut attempts = 0;
                let outcome = store.run(|txn| {
                    attempts += 1;
                    let (own, other) =
                        (txn.get(&thread)?.unwrap(), txn.get(&(1 - thread))?.unwrap());
                    assert!((0..=1).contains(&(own + other)));
                    txn.put(thread, own + if own + other == 0 { 1 } else { -1 })?;
                    let count = txn.get(&2)?.unwrap();
                    txn.put(2, count + 1)
                });
                outcome.map(|()| attempts).unwrap()
            };
            (0..10_000).map(transaction).max().unwrap()
        });
        assert_eq!(store.get(&2), Ok(Some(20_000)));
        // A protection may lapse on a busy machine.
        assert!(
            most_attempts.iter().all(|&attempts| attempts <= 16),
            "{most_attempts:?}"
        );
    });
}

#[test]
fn a_large_transaction_gets_priority_after_one_failure() {
    const KEYS: u32 = 10_000;
    watched(|| {
        assert_priority_holds(|| {
            let store = Store::from_iter((0..KEYS).map(|key| (key, 0)));
            let (mut attempts, mut first_ended) = (0, None);
            thread::scope(|scope| {
                let outcome = store.run(|txn| {
                    attempts += 1;
                    // Unoptimised, reading them all again would use up much of the priority's time.
                    let keys = if attempts == 1 { KEYS } else { 1 };
                    (0..keys).try_for_each(|key| txn.get(&key).map(drop))?;
                    // The rival gets through, or is held back.
                    try_until_waiting(scope, || store.run(|txn| txn.put(0, 1)));
                    first_ended.get_or_insert_with(Instant::now);
                    txn.put(0, 2)
                });
                assert_eq!(outcome, Ok::<_, Error>(()));
            });
            (attempts <= 2).then_some(()).ok_or(first_ended.unwrap())
        });
    });
}
