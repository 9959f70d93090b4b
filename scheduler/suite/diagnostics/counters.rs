//! `Stats`.

use crate::support::db::Calls;
use crate::support::front_end::{FrontEnd, on};
use crate::support::threads::in_parallel;

#[test]
fn counters_follow_a_small_history() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(2, 0);
        let start = db.stats();
        let ended = || {
            let now = db.stats();
            (
                now.commits - start.commits,
                now.aborts - start.aborts,
                now.waits - start.waits,
            )
        };
        let graph = || (db.stats().vertices, db.stats().edges, db.stats().retained);

        let [mut reader, mut writer, mut waiter] = [(); 3].map(|()| db.begin(Calls::ReturnAtOnce));
        assert_eq!(graph(), (3, 0, 0));
        writer.claim(0).unwrap();
        waiter.claim(0).unwrap_err();
        drop(waiter);
        assert_eq!((ended(), graph()), ((0, 1, 1), (2, 0, 0)));

        reader.get(1).unwrap();
        writer.add(1, 1).unwrap();
        writer.commit().unwrap();
        // The reader precedes the writer, which precedes a clock vertex.
        assert_eq!((ended(), graph()), ((1, 1, 1), (3, 2, 1)));

        reader.add(1, 1).and_then(|()| reader.commit()).unwrap_err();
        assert_eq!((ended(), graph()), ((1, 2, 1), (0, 0, 0)));
    });
}

#[test]
fn every_attempt_on_every_thread_is_counted_once_under_an_id_of_its_own() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        let start = db.stats();
        let mut ids = in_parallel(20, |_| {
            let mut ids = Vec::new();
            for _ in 0..1200 {
                db.run(&mut |txn| {
                    ids.push(txn.id());
                    txn.add(0, 1)
                })
                .unwrap();
            }
            assert!(ids.is_sorted());
            ids
        })
        .concat();
        let end = db.stats();
        assert_eq!(end.commits - start.commits, 24_000);
        ids.sort_unstable();
        ids.dedup();
        assert_eq!(end.aborts - start.aborts, ids.len() as u64 - 24_000);
    });
}
