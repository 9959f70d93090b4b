//! The report of contention.

use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::contention::Cure;
use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Attempts, Database, Error, Options, Scheduler, Store};

use crate::database::mock_sink::{gated, waiting};
use crate::support::events::events_of;
use crate::support::executors::{Executor, yield_now};
use crate::support::watchdog::{alone, watched};
use crate::support::{Key, Value};

const PAUSE: Duration = Duration::from_millis(2);

#[test]
fn a_planted_hot_key_comes_first_whether_it_is_claimed_or_plain() {
    const HOT: Key = 77_777;
    watched(|| {
        for (is_claimed, cure) in [(true, Cure::Merge), (false, Cure::Claim)] {
            let store = Store::from_iter((0..100_000).map(|key: Key| (key, Value::from(0))));
            let client = |seed| {
                let (store, mut rng) = (store.clone(), SmallRng::seed_from_u64(seed));
                Box::pin(async move {
                    for number in 0..100 {
                        let key = if number % 4 == 0 {
                            HOT
                        } else {
                            rng.random_range(0..100_000)
                        };
                        let add = store.run_with_async(Attempts::new().label("add"), async |txn| {
                            let old = match is_claimed {
                                true => txn.get_for_update_async(&key).await?,
                                false => txn.get(&key)?,
                            };
                            yield_now().await;
                            txn.put(key, old.unwrap_or(0) + 1)
                        });
                        add.await.unwrap();
                    }
                }) as _
            };
            Executor::LocalPool.run((0..32).map(client));
            let report = store.contention();
            let worst = &report.keys[0];
            assert_eq!(
                (worst.key.as_str(), worst.cure),
                ("77777", Some(cure)),
                "{report}"
            );
            assert_eq!(worst.rivals[0].label.as_deref(), Some("add"));
            assert!(
                report
                    .to_string()
                    .lines()
                    .nth(1)
                    .unwrap()
                    .starts_with("77777 ")
            );
        }
    });
}

#[test]
fn appends_are_blamed_on_their_range() {
    let db = Database::new();
    let log = db.table::<Key, Value>("log").unwrap();
    for round in 0..2 {
        let pair = [0, 1].map(|offset| {
            let mut txn = db.begin();
            log.scan(&mut txn, 10..).next_back();
            log.put(&mut txn, 10 + 2 * round + offset, 0)
                .map(|()| txn)
                .unwrap()
        });
        assert_eq!(pair.map(|txn| txn.commit().is_ok()), [true, false]);
    }
    let worst = &db.contention().keys[0];
    assert_eq!((worst.key.as_str(), worst.conflicts), ("log[10..]", 2));

    let by_value = log.index("value", |_, &value| [value]).unwrap();
    let pair = [1, 2].map(|key| {
        let mut txn = db.begin();
        assert_eq!(by_value.get(&mut txn, &7), Ok(None));
        log.put(&mut txn, key, 7).map(|()| txn).unwrap()
    });
    assert_eq!(pair.map(|txn| txn.commit().is_ok()), [true, false]);
    let range = "log.value[(7, _)..=(7, _)]";
    assert!(db.contention().keys.iter().any(|cost| cost.key == range));
}

#[test]
fn each_label_is_charged_for_claims_priority_and_the_sink() {
    watched(|| {
        let (db, table, gate) = gated(Options::new().claim_wait(PAUSE));
        let labelled = |label| Attempts::new().label(label);
        let mut first = Attempts::with_priority(Duration::from_secs(600)).label("report");
        let mut report = db.begin_attempt(&mut first);
        table.get_for_update(&mut report, &0).unwrap();
        db.run_with(labelled("claim"), |txn| table.get_for_update(txn, &0))
            .unwrap();
        let mut write =
            Box::pin(waiting(db.run_with_async(labelled("write"), async |txn| {
                table.put(txn, 0, 1)
            })));
        thread::sleep(PAUSE);
        report.commit().unwrap();
        drop(waiting(&mut write));
        thread::sleep(PAUSE);
        gate.pass();
        block_on(write).unwrap();

        let report = db.contention();
        let waits = |label| {
            let cost = report
                .labels
                .iter()
                .find(|cost| cost.label.as_deref() == Some(label))
                .unwrap();
            [cost.claims, cost.priority, cost.sink].map(|waited| waited >= PAUSE)
        };
        assert_eq!(
            [waits("claim"), waits("write")],
            [[true, false, false], [false, true, true]]
        );
        assert_eq!(report.keys[0].key, "rows[0]");
        assert!(
            report.keys[0]
                .rivals
                .iter()
                .all(|pair| pair.other.as_deref() == Some("report"))
        );
    });
}

#[test]
fn an_open_reader_is_named_with_what_it_holds_back_and_so_is_one_that_expired() {
    let store = Store::<Key, Value>::with_options(Options::new().retention_bytes(50_000));
    assert_eq!(
        store.contention().to_string(),
        "no transaction has waited or failed, and none is open"
    );
    let (_idle, mut export) = (store.begin(), store.begin());
    export.set_label("export");
    export.get(&0).and_then(|_| store.put(0, 1)).unwrap();
    let open = store.contention().open;
    let found = Vec::from_iter(
        open.iter()
            .map(|open| (open.txn.label(), open.retained, open.cure)),
    );
    assert_eq!(
        found,
        [(Some("export"), 1, Some(Cure::ReadOnly)), (None, 0, None)]
    );

    (1..5000).for_each(|key| store.put(key, 1).unwrap());
    assert!(matches!(export.commit(), Err(Error::Expired { .. })));
    let cost = &store.contention().labels[0];
    assert_eq!(
        (cost.label.as_deref(), cost.expiries, cost.cure),
        (Some("export"), 1, Some(Cure::ReadOnly))
    );
}

#[test]
fn the_scheduler_and_the_stm_report_too_and_events_give_a_waits_key_and_length() {
    alone(|| {
        let scheduler = Scheduler::<&str>::new();
        let [mut holder, mut waiter] = [(); 2].map(|()| scheduler.begin());
        holder.write(&"row").unwrap();
        let events = events_of(|| assert!(waiter.write_timeout(&"row", PAUSE).is_err()));
        for message in ["wait", "waited"] {
            let event = events
                .iter()
                .find(|event| event.fields["message"] == message)
                .unwrap();
            assert_eq!(event.fields["key"], r#""row""#);
            assert_eq!(event.fields.contains_key("length"), message == "waited");
        }
        drop(waiter);
        let worst = &scheduler.contention().keys[0];
        assert_eq!(
            (worst.key.as_str(), worst.waited.is_zero(), worst.cure),
            (r#""row""#, false, None)
        );

        let (var, mut holder) = (TVar::new(0), stm::begin());
        holder.set_label("line\nbreak");
        var.read_for_update(&mut holder).unwrap();
        let report = stm::contention();
        assert!(report.to_string().contains(r#""line\nbreak""#), "{report}");
    });
}
