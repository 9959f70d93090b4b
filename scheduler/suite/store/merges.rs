//! Deferred updates. The random histories check them against a serial order too.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Error, Options, Store};

use crate::support::threads::{in_parallel, pause};
use crate::support::watchdog::{alone, watched};

fn increment(old: Option<&u32>) -> u32 {
    old.unwrap_or(&0) + 1
}

#[test]
fn transactions_that_only_merge_never_wait_or_conflict() {
    watched(|| {
        let store = Store::<u32, u32>::new();
        in_parallel(8, |thread| {
            for _ in 0..50 {
                let mut txn = store.begin();
                txn.merge(thread as u32 % 2, increment).unwrap();
                pause();
                txn.merge(1 - thread as u32 % 2, increment).unwrap();
                txn.commit().unwrap();
            }
        });
        assert_eq!(
            [store.get(&0), store.get(&1)],
            [Ok(Some(400)), Ok(Some(400))]
        );
        assert_eq!((store.stats().aborts, store.stats().waits), (0, 0));
    });
}

#[test]
fn stock_is_sold_exactly_once_and_a_refused_sale_leaves_nothing() {
    watched(|| {
        let store = Store::from_iter([(0_u32, 100_u32)]);
        let sell = || {
            store.run(|txn| {
                txn.merge(1, increment)?;
                txn.checked_merge(0, |left| left?.checked_sub(3))
            })
        };
        let outcomes = in_parallel(4, |_| Vec::from_iter((0..20).map(|_| sell()))).concat();
        let refusals = Vec::from_iter(outcomes.into_iter().filter_map(Result::err));
        assert_eq!(refusals.len(), 80 - 33);
        assert!(
            refusals
                .iter()
                .all(|error| matches!(error, Error::Refused { key, .. } if &**key == "0"))
        );
        assert_eq!([store.get(&0), store.get(&1)], [Ok(Some(1)), Ok(Some(33))]);
    });
}

#[test]
fn a_refusal_that_a_read_brings_out_fails_the_transaction() {
    let store = Store::<u32, u32>::new();
    let mut txn = store.begin();
    txn.put(1, 1).unwrap();
    txn.checked_merge(0, |_| None).unwrap();
    let refusal = txn.get(&0).unwrap_err();
    assert!(matches!(refusal, Error::Refused { .. }) && !refusal.is_retryable());
    assert_eq!(txn.commit(), Err(refusal));
    assert_eq!((store.get(&1), store.tracked_keys()), (Ok(None), 0));
}

/// Refusing here would report a state in which the two keys had changed apart.
#[test]
fn a_merge_does_not_refuse_a_version_that_its_transaction_precedes() {
    let store = Store::from_iter([(0_u32, 1_u32), (1, 1)]);
    let mut txn = store.begin();
    assert_eq!(txn.get(&1), Ok(Some(1)));
    txn.checked_merge(0, |left| left?.checked_sub(1)).unwrap();
    store
        .run(|txn| (0..2).try_for_each(|key| txn.put(key, 0)))
        .unwrap();
    assert!(matches!(txn.commit(), Err(Error::Conflict(_))));
}

#[test]
fn a_panic_in_a_change_installs_nothing() {
    let store = Store::from_iter([(0_u32, 0_u32), (1, 0)]);
    for failing in 0..2 {
        let mut txn = store.begin();
        txn.merge(1 - failing, increment).unwrap();
        txn.merge(failing, |_| resume_unwind(Box::new("planted")))
            .unwrap();
        assert!(catch_unwind(AssertUnwindSafe(|| txn.commit())).is_err());
        assert_eq!([store.get(&0), store.get(&1)], [Ok(Some(0)), Ok(Some(0))]);
    }
}

#[test]
fn a_merge_whose_change_panics_at_once_is_forgotten() {
    for is_taken_back in [false, true] {
        let store = Store::from_iter([(0_u32, 0_u32)]);
        let mut txn = store.begin();
        txn.merge(0, increment).unwrap();
        let savepoint = txn.savepoint();
        assert_eq!(txn.get(&0), Ok(Some(1)));
        if is_taken_back {
            txn.rollback_to(&savepoint).unwrap();
        }
        let failing = || txn.merge(0, |_| resume_unwind(Box::new("planted")));
        assert!(catch_unwind(AssertUnwindSafe(failing)).is_err());
        txn.commit().unwrap();
        assert_eq!(store.get(&0), Ok(Some(1)));
    }
}

#[test]
fn values_between_merges_and_the_changes_are_dropped_with_no_latch_held() {
    /// Reads the key that it was made for.
    #[derive(Clone)]
    struct Reentrant(Option<Store<u32, Reentrant>>, #[expect(dead_code)] Arc<()>);

    impl Drop for Reentrant {
        fn drop(&mut self) {
            if let Some(store) = self.0.take() {
                store.begin().scan(..).try_count().unwrap();
            }
        }
    }

    watched(|| {
        let (store, alive) = (Store::new(), Arc::new(()));
        let mut txn = store.begin();
        for is_last in [false, false, true] {
            let value = Reentrant((!is_last).then(|| store.clone()), Arc::clone(&alive));
            txn.merge(0, move |_| value.clone()).unwrap();
        }
        txn.commit().unwrap();
        assert_eq!(Arc::strong_count(&alive), 2);
    });
}

#[test]
fn a_branch_that_retries_takes_its_merges_back() {
    alone(|| {
        let count = TVar::labelled("count", 1_u32);
        let outcome = stm::atomically(|txn| {
            count.merge(txn, |count| count * 10)?;
            let dead_end = |txn: &mut _| {
                count.merge(txn, |count| count + 5)?;
                assert_eq!(count.read(txn)?, 15);
                txn.retry()
            };
            txn.or_else(dead_end, |txn| count.merge(txn, |count| count + 2))
        });
        assert_eq!((outcome, count.read_atomic()), (Ok(()), 12));
        let refused =
            stm::atomically(|txn| count.checked_merge(txn, |count| count.checked_sub(13)));
        assert_eq!(
            refused.unwrap_err().to_string(),
            r#"a merge refused the value of "count""#
        );
    });
}

#[test]
fn a_later_write_does_not_cancel_a_check() {
    let store = Store::from_iter([(0_u32, 5_u32)]);
    for (wanted, is_sold) in [(10, false), (5, true)] {
        let sold = store.run(|txn| {
            txn.checked_merge(0, move |left| left?.checked_sub(wanted))?;
            txn.merge(0, increment)?;
            txn.delete(&0)
        });
        assert_eq!(
            (sold.is_ok(), store.get(&0).unwrap().is_none()),
            (is_sold, is_sold)
        );
    }
}

#[test]
fn an_expired_transaction_shows_its_merge_no_value() {
    let store = Store::<u32, u32>::with_options(Options::new().retention_limit(0));
    store.put(0, 1).unwrap();
    let mut txn = store.begin();
    assert_eq!(txn.get(&0), Ok(Some(1)));
    txn.merge(1, |_| unreachable!("its read no longer holds"))
        .unwrap();
    store
        .run(|txn| (0..2).try_for_each(|key| txn.put(key, 2)))
        .unwrap();
    assert!(matches!(txn.commit(), Err(Error::Expired { .. })));
}

#[test]
fn reading_and_rolling_back_does_not_run_earlier_merges_again_and_again() {
    let (store, runs) = (Store::<u32, u32>::new(), Arc::new(AtomicU32::new(0)));
    let mut txn = store.begin();
    for count in 1..=100 {
        let runs = Arc::clone(&runs);
        let change = move |old: Option<&u32>| {
            runs.fetch_add(1, Relaxed);
            increment(old)
        };
        txn.merge(0, change).unwrap();
        let savepoint = txn.savepoint();
        assert_eq!(txn.get(&0), Ok(Some(count)));
        txn.rollback_to(&savepoint).unwrap();
    }
    assert_eq!(runs.load(Relaxed), 101);
}
