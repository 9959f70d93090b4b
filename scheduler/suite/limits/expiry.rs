//! Past the retention limit, the transaction that holds commits back is expired.

use std::ops::Bound::Included;

use sgt_scheduler::{Error, Isolation, Options, stm};
use tracing::Level;

use super::LIMIT;
use crate::overlap::overlapping;
use crate::support::db::{Calls, Db, Txn};
use crate::support::events::events_of;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Op, Walk};
use crate::support::threads::in_parallel;
use crate::support::{Key, Rows, Value};

/// Runs `test` on an empty database whose limit is [`LIMIT`].
fn limited(front_ends: &[FrontEnd], isolation: Isolation, test: fn(&dyn Db)) {
    struct RestoreStmLimit;

    impl Drop for RestoreStmLimit {
        fn drop(&mut self) {
            stm::set_retention_limit(250_000);
        }
    }

    on(front_ends, move |front_end| {
        let _restore = (front_end == FrontEnd::Stm).then(|| {
            stm::set_retention_limit(LIMIT);
            RestoreStmLimit
        });
        let options = Options::new().isolation(isolation).retention_limit(LIMIT);
        test(&*front_end.open(options, 8, &Rows::new()));
    });
}

fn reader_of(db: &dyn Db, key: Key) -> Box<dyn Txn> {
    let mut txn = db.begin(Calls::ReturnAtOnce);
    txn.get(key).unwrap();
    txn
}

/// Each call increments key 0 so many times. All the commits are one [`overlapping`] chain, so each of them counts.
fn overwriter(db: &dyn Db) -> impl FnMut(usize) {
    let mut chain = overlapping(move || db.begin(Calls::ReturnAtOnce));
    move |times| {
        for mut txn in chain.by_ref().take(times) {
            txn.add(0, 1).and_then(|()| txn.commit()).unwrap();
            assert!(db.stats().retained <= LIMIT);
        }
    }
}

/// Its reader no longer keeps a key in the store, so the write goes to a cell that has been removed.
#[test]
fn an_expired_write_hides_no_key_from_scans() -> Result<(), Error> {
    let store = sgt_scheduler::Store::with_options(Options::new().retention_limit(0));
    store.run(|txn| txn.put(1, "first"))?;
    let mut expired = store.begin();
    expired.get(&1)?;
    store.run(|txn| txn.delete(&1))?;
    store.run(|txn| txn.put(1, "second"))?;
    let entries = || Vec::from_iter(store.begin_read_only().scan(..));
    assert_eq!(entries(), [Ok((1, "second"))]);
    assert!(matches!(expired.put(1, "lost"), Err(Error::Expired { .. })));
    drop(expired);
    assert_eq!(entries(), [Ok((1, "second"))]);
    Ok(())
}

#[test]
fn a_forgotten_reader_is_expired_just_past_the_limit_and_named_in_a_warning() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let mut reader = reader_of(db, 0);
        let mut overwrite = overwriter(db);
        overwrite(LIMIT);
        assert_eq!((reader.get(1), db.stats().retained), (Ok(None), LIMIT));

        let mut warnings = events_of(move || overwrite(3 * LIMIT));
        warnings.retain(|event| event.level == Level::WARN);
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert_eq!(warnings[0].fields["txn"], reader.id().to_string());
        assert_eq!(db.stats().retained, 0);

        let error = reader.get(0).unwrap_err();
        let names_it =
            matches!(&error, Error::Expired { txn, limit: LIMIT, .. } if txn.id() == reader.id());
        assert!(names_it && error.is_retryable(), "{error:?}");
        assert!(
            error
                .to_string()
                .starts_with(&format!("{} expired", reader.id()))
        );
        assert_eq!(reader.commit(), Err(error));
        assert_eq!(db.settled_rows()[&0], 4 * LIMIT as Value);
    });
}

#[test]
fn whatever_an_expired_transaction_calls_first_fails() {
    type Call = fn(Box<dyn Txn>) -> Result<(), Error>;
    const CALLS: [Call; 5] = [
        |mut txn| txn.get(1).map(drop),
        |mut txn| txn.claim(1).map(drop),
        |mut txn| txn.rows().map(drop),
        |mut txn| txn.set(1, Some(1)),
        |txn| txn.commit(),
    ];
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        for call in CALLS {
            let reader = reader_of(db, 0);
            overwriter(db)(LIMIT + 1);
            assert!(matches!(call(reader), Err(Error::Expired { .. })));
            assert_eq!(db.settled_rows().len(), 1);
        }
    });
}

#[test]
fn an_expired_transactions_buffered_writes_and_claims_are_void() {
    limited(FrontEnd::VERSIONED, Isolation::default(), |db| {
        let mut forgotten = reader_of(db, 0);
        forgotten.claim(1).and(forgotten.set(1, Some(1))).unwrap();
        overwriter(db)(LIMIT + 1);
        assert_eq!(db.begin(Calls::ReturnAtOnce).claim(1), Ok(None));
        assert!(matches!(forgotten.commit(), Err(Error::Expired { .. })));
        assert_eq!(db.settled_rows().get(&1), None);
    });
}

#[test]
fn a_transaction_that_holds_nothing_back_is_never_expired() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let (idle, older) = (db.begin(Calls::Block), reader_of(db, 1));
        let mut writer = reader_of(db, 2);
        writer.add(2, 1).unwrap();
        let culprit = reader_of(db, 0);
        let mut overwrite = overwriter(db);
        overwrite(LIMIT / 2);
        let behind_the_culprit = reader_of(db, 3);
        overwrite(10 * LIMIT);
        for innocent in [idle, older, writer, behind_the_culprit] {
            assert_eq!(innocent.commit(), Ok(()));
        }
        assert!(culprit.commit().is_err());
    });
}

#[test]
fn a_young_reader_is_spared_when_an_old_one_is_to_blame() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let old = reader_of(db, 0);
        let mut overwrite = overwriter(db);
        overwrite(LIMIT - 2);
        let young = reader_of(db, 0);
        overwrite(10);
        assert_eq!((old.commit().is_ok(), young.commit()), (false, Ok(())));
    });
}

#[test]
fn a_declared_reader_is_never_expired_even_behind_one_that_is() {
    limited(FrontEnd::VERSIONED, Isolation::default(), |db| {
        let mut first = db.begin_read_only(Calls::Block);
        let _culprit = reader_of(db, 0);
        let mut overwrite = overwriter(db);
        overwrite(5);
        let mut second = db.begin_read_only(Calls::Block);
        assert_eq!((first.get(0), second.get(0)), (Ok(None), Ok(Some(5))));
        overwrite(10 * LIMIT);
        assert_eq!(db.stats().retained, 0);
        assert_eq!((first.get(0), second.get(0)), (Ok(None), Ok(Some(5))));
        assert_eq!((first.commit(), second.commit()), (Ok(()), Ok(())));
    });
}

#[test]
fn the_retry_helper_runs_an_expired_attempt_again() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let mut attempts = 0;
        db.run(&mut |txn| {
            attempts += 1;
            let seen = txn.get(0)?;
            if attempts == 1 {
                in_parallel(1, |_| overwriter(db)(LIMIT + 1));
            }
            txn.set(1, seen)
        })
        .unwrap();
        assert_eq!((attempts, db.settled_rows()[&1]), (2, LIMIT as Value + 1));
    });
}

#[test]
fn steadily_leaked_readers_retain_no_more_than_the_limit() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let mut overwrite = overwriter(db);
        let leak = move |_| {
            overwrite(7);
            reader_of(db, 0)
        };
        drop(Vec::from_iter((0..300).map(leak)));
        assert_eq!(db.settled_rows()[&0], 2100);
    });
}

#[test]
fn commits_that_merely_come_later_expire_nobody() {
    limited(FrontEnd::ALL, Isolation::default(), |db| {
        let mut reader = reader_of(db, 0);
        for key in (0..4).cycle().take(10 * LIMIT) {
            db.run(&mut |txn| txn.add(key, 1)).unwrap();
            assert_eq!(db.stats().retained, 1, "only the first follows the reader");
        }
        assert_eq!((reader.get(7), reader.commit()), (Ok(None), Ok(())));
        assert_eq!(
            db.settled_rows().values().sum::<Value>(),
            10 * LIMIT as Value
        );
    });
}

#[test]
fn their_stamps_on_ever_new_keys_reach_the_limit_in_bytes() {
    const BYTES: usize = 100_000;
    const TOUCHES: [fn(Key) -> Op; 4] = [
        |key| Op::Put(key, 1),
        Op::Get,
        Op::Delete,
        |key| Op::Scan((Included(2 * key), Included(2 * key)), Walk::WHOLE),
    ];
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        for touch in TOUCHES {
            let options = Options::new().retention_limit(LIMIT).retention_bytes(BYTES);
            let db = front_end.open(options, 0, &Rows::new());
            let reader = reader_of(&*db, 0);
            db.run(&mut |txn| txn.add(0, 1)).unwrap();
            // No stamp is as small as 10 bytes.
            for op in (1..BYTES as Key / 10).map(touch) {
                db.run(&mut |txn| txn.call(op).map(drop)).unwrap();
                let stats = db.stats();
                // The limit is checked only now and then as stamps pile up.
                let is_bounded = stats.retained <= 1 && stats.retained_bytes <= BYTES + BYTES / 4;
                assert!(is_bounded, "after {op:?}: {stats:?}");
            }
            let outcome = reader.commit();
            let is_for_bytes = matches!(
                outcome,
                Err(Error::Expired {
                    byte_limit: Some(BYTES),
                    ..
                })
            );
            assert!(
                is_for_bytes,
                "{outcome:?} after the likes of {:?}",
                touch(1)
            );
            assert_eq!(db.settled_rows()[&0], 1);
        }
    });
}

/// Without real-time edges each transaction can precede the last, so that none ever leaves.
#[test]
fn an_endless_chain_of_short_transactions_is_cut() {
    limited(&[FrontEnd::Store], Isolation::Serializable, |db| {
        let (mut last, mut expiries) = (reader_of(db, 0), 0);
        for written in 1..10 * LIMIT as Key {
            let next = reader_of(db, written);
            expiries += usize::from(
                last.set(written, None)
                    .and_then(|()| last.commit())
                    .is_err(),
            );
            assert!(db.stats().retained <= LIMIT);
            last = next;
        }
        assert!((1..=20).contains(&expiries), "{expiries}");
    });
}
