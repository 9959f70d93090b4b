//! The peak of memory behind a forgotten transaction stays near the retention limit.

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::store::{Readable, Transaction};
use sgt_scheduler::{Error, Options, Scheduler, Store};

use crate::meter::{SLACK, alone, peak_of};
use crate::relay::Relay;

/// The manual's figure for a limit of 10,000 transactions.
const LIMIT: usize = 10_000;
const BYTES: usize = 20_000_000;

/// What a transaction does, given a number that differs each time.
type Shape = fn(&mut Transaction<u32, u64>, u32) -> Result<(), Error>;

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
