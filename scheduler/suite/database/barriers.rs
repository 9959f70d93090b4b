//! A sink that another writer may take over, so that even safe rows have to be confirmed.

use futures::FutureExt;
use futures::executor::block_on;
use sgt_scheduler::{Error, SinkError};

use super::mock_sink::{gated_with_barriers, waiting};
use crate::support::watchdog::watched;

#[test]
fn every_ending_that_confirms_a_read_waits_for_a_barrier_and_fails_with_it() {
    watched(|| {
        for ending in 0..7 {
            let (db, table, gate) = gated_with_barriers();
            let (mut txn, mut feed) = (db.begin(), db.subscribe(&table).unwrap());
            let mut watch = db.watch(|txn| table.get(txn, &0));
            let own_error = async |txn: &mut _| table.get(txn, &0).and(Err(Error::Closed));
            let call = waiting(async {
                match ending {
                    0 => db.get_async(&table, &0).await.map(drop),
                    1 => db.run_async(own_error).await,
                    2 => txn.abort_confirmed_async().await,
                    3 => watch.next_async().await.map(drop),
                    4 => feed.snapshot_async().await.map(drop),
                    5 => {
                        table.checked_merge(&mut txn, 0, |_| None)?;
                        txn.commit_async().await
                    }
                    _ => {
                        let before = txn.savepoint();
                        table.put(&mut txn, 0, 1).and(txn.rollback_to(&before))?;
                        txn.commit_async().await
                    }
                }
            });
            assert!(gate.batch().is_empty());
            gate.replies.send(Err("taken over")).unwrap();
            assert!(matches!(block_on(call), Err(Error::Stopped(_))), "{ending}");
            assert!(matches!(db.get(&table, &0), Err(Error::Stopped(_))));
        }
    });
}

#[test]
fn readers_share_a_barrier_but_never_one_that_began_before_them() {
    watched(|| {
        for readers in [10, 1000] {
            let (db, table, gate) = gated_with_barriers();
            let read = || Box::pin(waiting(db.get_async(&table, &0)));
            let first = read();
            assert!(gate.batch().is_empty());
            let mut later = Vec::from_iter((0..readers).map(|_| read()));
            let write = waiting(db.put_async(&table, 1, 1));
            gate.pass();
            assert_eq!(block_on(first), Ok(Some(0)));
            // The commit is their barrier.
            assert_eq!(gate.batch(), [[(1, Some(1))]]);
            assert!(later.iter_mut().all(|call| call.now_or_never().is_none()));
            gate.pass();
            assert!(later.into_iter().all(|call| block_on(call) == Ok(Some(0))));
            assert_eq!((block_on(write), db.stats().batches), (Ok(()), 2));

            db.stop(SinkError::new("closed")).unwrap();
            assert!(matches!(db.get(&table, &0), Err(Error::Stopped(_))));
        }
    });
}
