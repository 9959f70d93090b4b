//! What watches, feeds, indexes and the report of contention cost, at N and 10N.

use std::time::Duration;

use sgt_scheduler::{Database, Error, Options, Store};

use crate::meter::{Counted, SLACK, alone, cost_of, peak_of};

#[test]
fn memory_is_flat_behind_an_idle_watch_and_a_stalled_feed() {
    let _alone = alone();
    let db = Database::with_options(Options::new().feed_bytes(100_000));
    let rows = db.table::<Counted, u32>("rows").unwrap();
    let _index = rows.index("value", |_, &value| [Counted(value)]).unwrap();
    let mut watches = [0, 1000].map(|start| {
        let rows = &rows;
        db.watch(move |txn| rows.scan(txn, Counted(start)..).try_count())
    });
    watches
        .iter_mut()
        .for_each(|watch| assert_eq!(watch.next(), Ok(0)));
    let mut stalled = db.subscribe(&rows).unwrap();
    let peak = peak_of(100_000, |step| {
        db.put(&rows, Counted(step % 100), step).unwrap()
    });
    assert!(peak < SLACK, "{peak} bytes");
    assert!(matches!(stalled.next(), Err(Error::Lagged { .. })));
    let counts = watches.map(|mut watch| watch.next_timeout(Duration::ZERO));
    assert_eq!(counts, [Ok(Some(100)), Ok(None)]);
}

#[test]
fn an_insert_costs_about_the_same_beside_ten_times_the_watches() {
    let _alone = alone();
    // Half of the watches are on other ranges. The others were woken, and nobody has asked them.
    let [few, many] = [1000, 10_000].map(|count| {
        let db = Database::new();
        let rows = &db.table::<Counted, u32>("rows").unwrap();
        let watch = |number: u32| {
            let range = if number.is_multiple_of(2) {
                [number * 100, number * 100 + 10]
            } else {
                [0, u32::MAX]
            };
            let mut watch = db.watch(move |txn| {
                rows.scan(txn, Counted(range[0])..Counted(range[1]))
                    .try_count()
            });
            watch.next().map(|_| watch).unwrap()
        };
        let _watches = Vec::from_iter((0..count).map(watch));
        let insert = |key| db.put(rows, Counted(key), 0).unwrap();
        (50..52).for_each(insert);
        cost_of(|| (1..1000).for_each(|number| insert(number * 100 + 50)))
    });
    assert!(
        many[0] < 2 * few[0] && many[1] < 2 * few[1],
        "{few:?} against {many:?}"
    );
}

#[test]
fn filling_and_draining_an_index_in_one_transaction_is_linear() {
    let _alone = alone();
    let [few, many] = [300, 3000].map(|count| {
        let db = Database::new();
        let rows = db.table::<Counted, u32>("rows").unwrap();
        let index = rows.index("value", |_, &value| [Counted(value)]).unwrap();
        let fill = |txn: &mut _| {
            (0..count).try_for_each(|key| {
                assert_eq!(index.get(txn, &Counted(key))?.map(|row| row.1), None);
                rows.put(txn, Counted(key), key)
            })
        };
        let drain = |txn: &mut _| {
            loop {
                let Some(row) = index.scan(txn, ..).next() else {
                    return Ok::<_, Error>(());
                };
                rows.delete(txn, &row?.0)?;
            }
        };
        cost_of(|| db.run(fill).and_then(|()| db.run(drain)).unwrap())
    });
    assert!(
        many[0] < 20 * few[0] && many[1] < 20 * few[1],
        "{few:?} against {many:?}"
    );
}

#[test]
fn the_report_takes_flat_memory_whatever_the_keys_and_labels() {
    let _alone = alone();
    let store = Store::<Counted, u32>::new();
    let peak = peak_of(20_000, |step| {
        let mut loser = store.begin();
        loser.set_label(format!("request {step}"));
        loser
            .get(&Counted(step))
            .and_then(|_| store.put(Counted(step), 0))
            .unwrap();
        assert!(
            loser
                .delete(&Counted(step))
                .and_then(|()| loser.commit())
                .is_err()
        );
        store.remove(&Counted(step)).unwrap();
    });
    assert!(peak < SLACK, "{peak} bytes");
    assert_eq!(store.contention().keys.len(), 10);
}
