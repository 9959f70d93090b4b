//! The retention limit expires the transaction that holds the backlog, and spares the others.

use std::thread;

use sgt_scheduler::store::Transaction;
use sgt_scheduler::{Isolation, Options, Store};

use crate::meter::alone;
use crate::relay::Relay;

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
