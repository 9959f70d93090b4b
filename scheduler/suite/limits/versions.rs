//! Which values are kept, counted by a shared token.

use std::sync::Arc;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Error, Store};

use crate::support::watchdog::alone;

const KEYS: usize = 10;

/// A round number, and a clone of the token.
type Counted = (usize, Arc<()>);
type Snapshot<'a> = Box<dyn FnMut(usize) -> Counted + 'a>;

fn keeps_only_what_snapshots_see<'a>(
    token: &Arc<()>,
    write: impl Fn(usize, Counted),
    open: impl Fn() -> Snapshot<'a>,
) {
    let kept = || Arc::strong_count(token) - 1;
    let write_all = |round| (0..KEYS).for_each(|key| write(key, (round, Arc::clone(token))));
    for closing_order in [[0, 0, 0], [2, 1, 0], [1, 0, 0], [1, 1, 0]] {
        let mut snapshots = Vec::new();
        for round in 0..300 {
            write_all(round);
            assert_eq!(kept(), KEYS * (1 + snapshots.len()), "round {round}");
            if round % 100 == 0 {
                snapshots.push((round, [open(), open()]));
            }
        }
        for closed in closing_order {
            let (round, [first, mut twin]) = snapshots.remove(closed);
            drop(first);
            assert!((0..KEYS).all(|key| twin(key).0 == round));
            drop(twin);
            assert_eq!(kept(), KEYS * (1 + snapshots.len()));
        }
    }
}

#[test]
fn a_stores_declared_readers_keep_only_the_versions_that_they_see() {
    let (store, token) = (Store::new(), Arc::new(()));
    let write = |key, value: Counted| store.run(|txn| txn.put(key, value.clone())).unwrap();
    keeps_only_what_snapshots_see(&token, write, || {
        let mut txn = store.begin_read_only();
        Box::new(move |key| txn.get(&key).unwrap().unwrap())
    });
}

#[test]
fn the_stms_declared_readers_keep_only_the_versions_that_they_see() {
    alone(|| {
        let token = Arc::new(());
        let vars = [(); KEYS].map(|()| TVar::<Counted>::default());
        let write = |key: usize, value: Counted| {
            atomically(|txn| vars[key].write(txn, value.clone())).unwrap()
        };
        keeps_only_what_snapshots_see(&token, write, || {
            let (mut txn, vars) = (stm::begin_read_only(), &vars);
            Box::new(move |key| vars[key].read(&mut txn).unwrap())
        });
        drop(vars);
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn a_declared_reader_keeps_no_key_that_came_and_went_after_it() -> Result<(), Error> {
    let store = Store::new();
    store.run(|txn| txn.put(0, ()))?;
    let mut reader = store.begin_read_only();
    for key in 1..1000 {
        store.run(|txn| txn.delete(&(key - 1)).and(txn.put(key, ())))?;
        assert_eq!(reader.get(&(key + 5000))?, None);
        assert_eq!(store.tracked_keys(), 2);
    }
    assert_eq!(Vec::from_iter(reader.scan(..)), [Ok((0, ()))]);
    drop(reader);
    assert_eq!(store.tracked_keys(), 1);
    Ok(())
}

#[test]
fn a_declared_reader_keeps_no_variable_that_came_and_went_after_it() {
    alone(|| {
        let (token, mut reader) = (Arc::new(()), stm::begin_read_only());
        for round in 0..1000 {
            let var = TVar::new((round, Arc::clone(&token)));
            atomically(|txn| var.write(txn, Counted::default())).unwrap();
            assert_eq!(var.read(&mut reader).unwrap().0, round);
        }
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn old_values_go_when_a_plain_reader_ends() -> Result<(), Error> {
    let (store, token) = (Store::new(), Arc::new(()));
    let mut reader = store.begin();
    reader.get(&0)?;
    for _ in 0..1000 {
        store.run(|txn| txn.put(0, Arc::clone(&token)))?;
    }
    reader.commit()?;
    assert_eq!(Arc::strong_count(&token), 2);
    store.run(|txn| txn.delete(&0))?;
    assert_eq!(Arc::strong_count(&token), 1);
    Ok(())
}

#[test]
fn dropping_a_store_drops_its_values() -> Result<(), Error> {
    let (store, token) = (Store::new(), Arc::new(()));
    store.run(|txn| (0..100).try_for_each(|key| txn.put(key, Arc::clone(&token))))?;
    drop(store);
    assert_eq!(Arc::strong_count(&token), 1);
    Ok(())
}

#[test]
fn a_transaction_that_outlives_its_store_works_and_then_drops_the_values() -> Result<(), Error> {
    let (store, token) = (Store::new(), Arc::new(()));
    store.run(|txn| txn.put(0, Arc::clone(&token)))?;
    let mut txn = store.begin();
    drop(store);
    assert!(txn.get(&0)?.is_some());
    txn.put(1, Arc::clone(&token))?;
    txn.commit()?;
    assert_eq!(Arc::strong_count(&token), 1);
    Ok(())
}

/// The first snapshot still lists the absence that it saw, and that now names the second one's.
#[test]
fn a_snapshot_that_closes_drops_nothing_that_a_later_one_sees() -> Result<(), Error> {
    let store = Store::new();
    let (first, mut keeps_the_cell) = (store.begin_read_only(), store.begin());
    keeps_the_cell.put(0, ())?;
    store.run(|txn| txn.put(0, ()))?;
    store.run(|txn| txn.delete(&0))?;
    let mut second = store.begin_read_only();
    store.run(|txn| txn.put(0, ()))?;
    drop(first);
    assert_eq!(second.get(&0), Ok(None));
    Ok(())
}
