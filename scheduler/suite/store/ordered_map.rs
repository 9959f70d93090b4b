//! The calls of an ordered map: what each returns, clones and counts as read.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::store::{Readable, Transaction};
use sgt_scheduler::{Bounds, Error, Options, Store};

fn keys<K>(keys: impl Iterator<Item = Result<K, Error>>) -> Vec<K> {
    keys.map(Result::unwrap).collect()
}

fn shared_text(keys: &[&str]) -> Store<Arc<str>, usize> {
    keys.iter().map(|&key| Arc::from(key)).zip(0..).collect()
}

/// Whether `read` makes its transaction precede a later write of `key`.
fn is_read<R>(key: &str, read: impl FnOnce(&mut Transaction<Arc<str>, usize>) -> R) -> bool {
    let store = shared_text(&["a", "ba", "bc", "c"]);
    let mut reader = store.begin();
    read(&mut reader);
    store.put(key.into(), 9).unwrap();
    store.stats().retained == 1
}

#[test]
fn text_finds_shared_keys_and_bounds() -> Result<(), Error> {
    let store = shared_text(&["a", "b", "c", "b"]);
    assert_eq!((store.get("b")?, store.get("z")?), (Some(3), None));
    let mut txn = store.begin();
    assert_eq!(
        keys(txn.scan(Bounds::of("a".."c")).keys()),
        ["a", "b"].map(Arc::from)
    );
    assert_eq!(txn.scan(Bounds::of("b"..)).try_count()?, 2);
    assert_eq!(
        txn.scan(Bounds::of(..="b")).keys().next_back(),
        Some(Ok("b".into()))
    );
    assert_eq!((txn.remove("a")?, txn.remove("a")?), (Some(0), None));
    assert_eq!(
        (txn.contains_key("a")?, txn.contains_key("c")?),
        (false, true)
    );
    assert_eq!(txn.first()?, Some(("b".into(), 3)));
    assert_eq!(txn.last()?, Some(("c".into(), 2)));
    txn.commit()?;
    assert_eq!((store.remove("c")?, store.tracked_keys()), (Some(2), 1));
    Ok(())
}

/// Nothing but the borrowed key tells the type of these stores.
#[test]
fn the_older_calls_still_infer_the_key() -> Result<(), Error> {
    Store::new().run(|txn| txn.update("visits", |_| Some(1)))?;
    assert_eq!(Store::new().begin().get("visits")?, None::<u8>);
    Ok(())
}

#[test]
fn a_prefix_holds_exactly_the_keys_that_start_with_it() {
    const LETTERS: [char; 7] = ['\0', 'a', 'b', '\u{7f}', '\u{d7ff}', '\u{e000}', char::MAX];
    let mut rng = SmallRng::seed_from_u64(1);
    let mut word = || {
        String::from_iter((0..rng.random_range(0..4)).map(|_| *LETTERS.choose(&mut rng).unwrap()))
    };
    let to_bytes = |word: &str| Vec::from_iter(word.chars().map(|letter| letter as u8));
    let text: Store<String, ()> = (0..300).map(|_| (word(), ())).collect();
    let all = keys(text.begin().scan(..).keys());
    let bytes: Store<Vec<u8>, ()> = all.iter().map(|word| (to_bytes(word), ())).collect();
    let all_bytes = keys(bytes.begin().scan(..).keys());
    for prefix in (0..200).map(|_| word()) {
        let found = keys(text.begin().scan(Bounds::prefix(&prefix)).keys());
        assert!(
            found
                .iter()
                .eq(all.iter().filter(|key| key.starts_with(&prefix))),
            "{prefix:?}"
        );
        let prefix = to_bytes(&prefix);
        let found = keys(bytes.begin().scan(Bounds::byte_prefix(&prefix)).keys());
        assert!(
            found
                .iter()
                .eq(all_bytes.iter().filter(|key| key.starts_with(&prefix))),
            "{prefix:?}"
        );
    }
}

#[test]
fn each_call_reads_what_it_needs_and_no_more() {
    type Read = fn(&mut Transaction<Arc<str>, usize>);
    let cases: [(Read, &[&str]); 6] = [
        (
            |txn| drop(txn.scan(Bounds::prefix("b")).try_count()),
            &["b", "ba", "bb", "bc", "bz"],
        ),
        (
            |txn| drop(txn.delete_range(Bounds::prefix("b"))),
            &["b", "ba", "bb", "bc", "bz"],
        ),
        (|txn| drop(txn.first()), &["", "a"]),
        (|txn| drop(txn.last()), &["c", "d"]),
        (|txn| drop(txn.contains_key("bb")), &["bb"]),
        (
            |txn| drop(txn.cursor(Bounds::of("b"..)).next(txn)),
            &["b", "ba"],
        ),
    ];
    for (read, expected) in cases {
        let mut probes = vec!["", "a", "az", "b", "ba", "bb", "bc", "bz", "c", "d"];
        probes.retain(|key| is_read(key, read));
        assert_eq!(probes, expected);
    }
}

#[test]
fn keys_counts_and_reads_in_place_clone_no_value() -> Result<(), Error> {
    struct Unique(u8);

    impl Clone for Unique {
        fn clone(&self) -> Self {
            panic!("a value was cloned")
        }
    }

    fn look(txn: &mut impl Readable<u8, Unique>) -> Result<(), Error> {
        assert_eq!(keys(txn.scan(..).keys().rev()), [3, 2, 1]);
        assert_eq!((txn.scan(2..).try_count()?, txn.scan(2..).count()), (2, 2));
        assert_eq!(txn.get_with(&2, |value| value.0)?, Some(20));
        assert_eq!(txn.get_with(&9, |_| unreachable!())?, None::<()>);
        txn.contains_key(&1).map(|found| assert!(found))
    }

    let store = Store::from_iter([(1, Unique(10)), (2, Unique(20))]);
    store.put(3, Unique(30))?;
    store.run_read_only(look)?;
    look(&mut store.begin_read_only())?;
    store.run(|txn| txn.put(1, Unique(11)).and_then(|()| look(txn)))?;
    assert_eq!(store.run(|txn| txn.delete_range(..))?, 3);
    Ok(())
}

#[test]
fn an_expired_transaction_is_shown_no_value_and_its_cursor_keeps_failing() -> Result<(), Error> {
    let store = Store::with_options(Options::new().retention_limit(0));
    let mut txn = store.begin();
    let mut cursor = txn.cursor(..);
    txn.get(&0)?;
    store.put(0, 0).and(store.put(1, 1))?;
    assert!(txn.get_with(&1, |_| panic!("it saw a value")).is_err());
    for _ in 0..2 {
        assert!(matches!(cursor.next(&mut txn), Err(Error::Expired { .. })));
    }
    Ok(())
}

#[test]
fn cursors_interleave_and_see_writes_that_are_ahead_of_them() -> Result<(), Error> {
    let store = Store::from_iter((0..100).step_by(10).map(|key| (key, ())));
    let mut txn = store.begin();
    let (mut up, mut down) = (txn.cursor(..), txn.cursor(..));
    let mut seen = Vec::new();
    while let (Some((low, ())), Some((high, ()))) = (up.next(&mut txn)?, down.next_back(&mut txn)?)
    {
        seen.push((low, high));
        if low == 10 {
            txn.put(5, ())
                .and(txn.put(15, ()))
                .and(txn.delete_range(20..70))?;
        }
    }
    assert_eq!(
        seen,
        [(0, 90), (10, 80), (15, 70), (70, 15), (80, 10), (90, 5)]
    );
    assert_eq!(up.next(&mut store.begin()), Err(Error::UnknownCursor));
    Ok(())
}

#[test]
fn a_released_savepoint_keeps_its_writes_and_takes_later_ones_with_it() -> Result<(), Error> {
    let mut txn = Store::new().begin();
    let outer = txn.savepoint();
    txn.put(1, "outer")?;
    let (middle, inner) = (txn.savepoint(), txn.savepoint());
    txn.put(1, "inner")?;
    txn.release_savepoint(middle.clone())?;
    for gone in [middle, inner] {
        assert_eq!(txn.rollback_to(&gone), Err(Error::UnknownSavepoint));
        assert_eq!(txn.release_savepoint(gone), Err(Error::UnknownSavepoint));
    }
    assert_eq!(txn.get(&1)?, Some("inner"));
    txn.rollback_to(&outer)?;
    assert_eq!(txn.get(&1)?, None);
    Ok(())
}

#[test]
fn strong_hashing_changes_the_hasher() {
    static STRONG_HASHES: AtomicUsize = AtomicUsize::new(0);

    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Spy;

    impl std::hash::Hash for Spy {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {
            let is_strong = std::any::type_name::<H>().ends_with("DefaultHasher");
            STRONG_HASHES.fetch_add(usize::from(is_strong), Relaxed);
        }
    }

    for is_strong in [false, true] {
        let options = Options::new().strong_hashing(is_strong);
        Store::with_options(options.clone()).put(Spy, ()).unwrap();
        assert_eq!(STRONG_HASHES.swap(0, Relaxed) > 0, is_strong);
        sgt_scheduler::Scheduler::with_options(options)
            .begin()
            .write(&Spy)
            .unwrap();
        assert_eq!(STRONG_HASHES.swap(0, Relaxed) > 0, is_strong);
    }
}

#[test]
fn an_empty_range_still_reports_a_failure() -> Result<(), Error> {
    let store = Store::with_options(Options::new().retention_limit(0));
    let mut txn = store.begin();
    txn.get(&0).and(store.put(0, ()))?;
    assert!(matches!(
        txn.scan(5..5).next(),
        Some(Err(Error::Expired { .. }))
    ));
    assert!(matches!(txn.delete_range(5..5), Err(Error::Expired { .. })));
    Ok(())
}
