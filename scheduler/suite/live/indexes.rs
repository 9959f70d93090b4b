//! Secondary and unique indexes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use sgt_scheduler::database::{Reader, Transaction};
use sgt_scheduler::{Attempts, Database, Error, Options};

use super::{Index, Numbers, all_rows, committed_rows, open, open_with};
use crate::database::mock_sink::{gated, waiting};
use crate::support::executors::at_once;
use crate::support::threads::{amid, in_parallel};
use crate::support::watchdog::watched;
use crate::support::{Key, LEVELS, Value, assert_empty_graph};

fn tens(_: &Key, value: &Value) -> [Value; 1] {
    [value / 10]
}

fn both_kinds(test: impl Fn(&dyn Fn(&Numbers) -> Index) + Send + 'static) {
    watched(move || {
        test(&|table| table.index("tens", tens).unwrap());
        test(&|table| table.unique_index("tens", tens).unwrap());
    });
}

fn keys(index: &Index, txn: &mut dyn Reader) -> Vec<Key> {
    Vec::from_iter(index.scan(txn, ..).map(|row| row.unwrap().0))
}

/// Whether `read` conflicts with `write`. Each also reads what the other writes at key 99, so the
/// reader can commit only if the write has not put it first.
fn conflicts(
    (db, table): (&Database, &Numbers),
    read: impl FnOnce(&mut Transaction),
    write: impl FnOnce(&mut Transaction) -> Result<(), Error>,
) -> bool {
    let other = db.table::<Key, Value>("other").unwrap();
    let (mut reader, mut writer) = (db.begin(), db.begin());
    read(&mut reader);
    other.get(&mut writer, &99).unwrap();
    write(&mut writer).and_then(|()| writer.commit()).unwrap();
    other.put(&mut reader, 99, 0).unwrap();
    let has_failed = reader.commit().is_err();
    assert_empty_graph(db.stats());
    assert!(!committed_rows(db, table).contains_key(&99));
    has_failed
}

#[test]
fn a_read_conflicts_only_with_a_write_that_changes_its_answer() {
    both_kinds(|declare| {
        type Read = fn(&Index, &mut Transaction);
        let absent: Read = |index, txn| assert_eq!(index.get(txn, &4), Ok(None));
        let present: Read = |index, txn| assert_eq!(index.get(txn, &3), Ok(Some((2, 30))));
        let first_two: Read = |index, txn| assert_eq!(index.scan(txn, ..).take(2).count(), 2);
        for (read, key, value, is_conflict) in [
            (absent, 7, Some(45), true),
            (absent, 1, Some(45), true),
            (absent, 7, Some(65), false),
            (absent, 2, Some(31), false),
            (absent, 3, None, false),
            (present, 2, Some(31), true),
            (present, 2, None, true),
            (present, 3, Some(51), false),
            (present, 7, Some(20), false),
            (first_two, 7, Some(20), true),
            (first_two, 3, Some(0), true),
            (first_two, 7, Some(40), false),
            (first_two, 3, None, false),
        ] {
            let (db, table) = open(&[(1, 10), (2, 30), (3, 50)]);
            let index = declare(&table);
            let write = |txn: &mut Transaction| table.update(txn, &key, |_| value);
            let outcome = conflicts((&db, &table), |txn| read(&index, txn), write);
            assert_eq!(outcome, is_conflict, "writing {key} = {value:?}");
        }
    });
}

#[test]
fn a_scan_that_stops_at_an_own_row_has_not_read_the_next_entry() {
    both_kinds(|declare| {
        let (db, table) = open(&[(3, 50)]);
        let index = declare(&table);
        let read = |txn: &mut Transaction| {
            table.put(txn, 1, 10).unwrap();
            assert_eq!(index.scan(txn, ..).next(), Some(Ok((1, 10))));
        };
        assert!(!conflicts((&db, &table), read, |txn| table.put(txn, 2, 30)));
    });
}

#[test]
fn merges_and_blind_writes_stay_free_of_conflicts() {
    both_kinds(|declare| {
        let (db, table) = open(&[(1, 10), (2, 50)]);
        let index = declare(&table);
        let all = [1, 2, 8].map(|amount| {
            let mut txn = db.begin();
            (table.merge(&mut txn, 1, move |old| old.unwrap() + amount)).unwrap();
            table.put(&mut txn, 2, 50 + 10 * amount).unwrap();
            txn
        });
        assert_eq!(all.map(Transaction::commit), [Ok(()), Ok(()), Ok(())]);
        let found =
            db.run_read_only(|txn| Ok::<_, Error>([index.get(txn, &2)?, index.get(txn, &13)?]));
        assert_eq!(found, Ok([Some((1, 21)), Some((2, 130))]));
        assert_eq!(
            db.tracked_keys(),
            2 + 2 + 1,
            "rows, entries and the mark of the build"
        );
    });
}

#[test]
fn a_commit_that_is_held_back_derives_its_entries_afresh() {
    both_kinds(|declare| {
        let (db, table) = open(&[(1, 10)]);
        let index = declare(&table);
        let mut attempts = Attempts::with_priority(std::time::Duration::from_secs(600));
        let mut reader = db.begin_attempt(&mut attempts);
        assert_eq!(index.get(&mut reader, &2), Ok(None));
        let add_ten = async |txn: &mut Transaction| table.merge(txn, 1, |old| old.unwrap() + 10);
        let writer = waiting(db.run_async(add_ten));
        let mut bare = db.begin();
        table
            .put(&mut bare, 1, 70)
            .and_then(|()| bare.commit())
            .unwrap();
        reader.commit().unwrap();
        at_once(writer).unwrap();
        let found =
            db.run_read_only(|txn| Ok::<_, Error>([index.get(txn, &2)?, index.get(txn, &8)?]));
        assert_eq!((found, db.tracked_keys()), (Ok([None, Some((1, 80))]), 3));
    });
}

#[test]
fn rows_can_swap_unique_keys_but_not_share_one() {
    let (db, table) = open(&[(1, 10), (2, 20)]);
    let index = table.unique_index("tens", tens).unwrap();
    let mut txn = db.begin();
    table.put(&mut txn, 2, 11).unwrap();
    assert_eq!(
        Vec::from_iter(index.scan(&mut txn, 1..2).rev()),
        [Ok((2, 11)), Ok((1, 10))]
    );
    table.put(&mut txn, 1, 21).unwrap();
    txn.commit().unwrap();
    assert_eq!(keys(&index, &mut db.begin()), [2, 1]);

    let error = db.put(&table, 3, 25).unwrap_err();
    let text = r#"two rows would have the key rows.tens[2], and the index "tens" is unique"#;
    assert_eq!(
        (error.to_string().as_str(), error.is_retryable()),
        (text, false)
    );
    let both = db.run(|txn| table.put(txn, 3, 50).and_then(|()| table.put(txn, 4, 51)));
    assert!(matches!(both, Err(Error::Duplicate { .. })));
    assert_eq!(
        Vec::from_iter(committed_rows(&db, &table)),
        [(1, 21), (2, 11)]
    );
    assert_eq!(db.tracked_keys(), 5);
}

#[test]
fn of_racing_inserts_of_one_unique_key_one_commits() {
    watched(|| {
        let (db, table) = open(&[]);
        let index = table.unique_index("tens", tens).unwrap();
        let won = in_parallel(4, |thread| {
            let insert = |round: Key| {
                let outcome = db.run(|txn| {
                    // Half of the threads look first, and insert anyway.
                    (thread % 2 == 0).then(|| index.get(txn, &round.into()));
                    table.put(txn, round * 4 + thread as Key, Value::from(round) * 10)
                });
                assert!(matches!(outcome, Ok(()) | Err(Error::Duplicate { .. })));
                outcome.is_ok()
            };
            (0..500).filter(|&round| insert(round)).count()
        });
        assert_eq!(
            (won.iter().sum::<usize>(), committed_rows(&db, &table).len()),
            (500, 500)
        );
    });
}

#[test]
fn a_unique_index_over_rows_that_break_it_names_them_and_leaves_nothing() {
    let (db, table) = open(&[(1, 10), (2, 20), (3, 21)]);
    (10..1000).for_each(|key| db.put(&table, key, Value::from(key) * 10).unwrap());
    let before = db.tracked_keys();
    let text =
        r#"the index "tens" cannot be unique: the rows 2 and 3 both have the key rows.tens[2]"#;
    assert_eq!(
        table.unique_index("tens", tens).unwrap_err().to_string(),
        text
    );
    assert_eq!(db.tracked_keys(), before);
    db.put(&table, 4, 100)
        .and_then(|()| db.remove(&table, &4))
        .unwrap();
    db.remove(&table, &3).unwrap();
    assert_eq!(table.unique_index("tens", tens).unwrap().name(), "tens");
}

#[test]
fn misuse_is_refused() {
    let (db, table) = open(&[(1, 10)]);
    let index = table.index("tens", tens).unwrap();
    assert_eq!(
        keys(&table.index("tens", tens).unwrap(), &mut db.begin()),
        [1]
    );
    for again in [
        table.unique_index("tens", tens),
        table.index("tens", |_, &value| [value]),
    ] {
        assert!(matches!(again, Err(Error::IndexExists { .. })));
    }
    let by = |divisor: Value| table.index("part", move |_, value| [value / divisor]);
    assert!(by(2).is_ok() && matches!(by(3), Err(Error::IndexExists { .. })));
    let foreign = &mut Database::new().begin();
    assert!(matches!(
        index.get(foreign, &1),
        Err(Error::ForeignTable { .. })
    ));
    assert!(matches!(
        index.scan(foreign, ..).try_count(),
        Err(Error::ForeignTable { .. })
    ));
    let mut cursor = index.cursor(&mut db.begin(), ..);
    assert_eq!(cursor.next(&mut db.begin()), Err(Error::UnknownCursor));
    drop(db);
    assert!(matches!(table.index("other", tens), Err(Error::Stopped(_))));
}

#[test]
fn a_panic_in_the_function_aborts_the_commit_or_the_declaration_and_nothing_else() {
    fn fussy(_: &Key, value: &Value) -> [Value; 1] {
        assert_ne!(*value, 13, "planted");
        [*value]
    }
    fn panics<T>(call: impl FnOnce() -> T) {
        assert!(catch_unwind(AssertUnwindSafe(call)).is_err());
    }
    watched(|| {
        let (db, table) = open(&[(1, 10), (2, 13)]);
        panics(|| table.index("fussy", fussy));
        assert_eq!(db.tracked_keys(), 2);
        db.put(&table, 3, 13).unwrap();
        db.run(|txn| table.delete_range(txn, 2..)).unwrap();
        let index = table.index("fussy", fussy).unwrap();
        panics(|| db.put(&table, 1, 13));
        panics(|| db.put(&table, 2, 13));
        panics(|| db.run(|txn| table.merge(txn, 1, |_| 13)));
        let mut txn = db.begin();
        table.put(&mut txn, 2, 13).unwrap();
        panics(|| index.get(&mut txn, &10));
        table.put(&mut txn, 2, 5).unwrap();
        assert_eq!(keys(&index, &mut txn), [2, 1]);
        txn.commit().unwrap();
        assert_eq!(keys(&index, &mut db.begin_read_only()), [2, 1]);
        assert_empty_graph(db.stats());
    });
}

#[test]
fn a_transaction_that_is_older_than_the_index_reads_its_own_state_through_it() {
    both_kinds(|declare| {
        for level in LEVELS {
            let (db, table) = open_with(Options::new().isolation(level), &[(1, 30), (2, 20)]);
            let (mut snapshot, mut overtaken) = (db.begin_read_only(), db.begin());
            table.get(&mut overtaken, &1).unwrap();
            db.put(&table, 1, 10).unwrap();
            let index = declare(&table);
            table.put(&mut overtaken, 3, 0).unwrap();
            assert_eq!(keys(&index, &mut snapshot), [2, 1]);
            assert_eq!(keys(&index, &mut overtaken), [3, 2, 1]);
            assert_eq!(keys(&index, &mut db.begin()), [1, 2]);
        }
    });
}

#[test]
fn an_index_that_is_declared_amid_writers_is_exact() {
    both_kinds(|declare| {
        for _ in 0..5 {
            let (db, table) = open(&Vec::from_iter(
                (0..600).map(|key| (key, Value::from(key) * 10)),
            ));
            let next = AtomicU32::new(600);
            let write = || {
                let number = next.fetch_add(1, Relaxed);
                let (key, value) = (number.wrapping_mul(7919) % 700, Value::from(number) * 10);
                let outcome = db.run(|txn| match number % 4 {
                    0 => table.delete(txn, &key),
                    1 => table.merge(txn, key, move |_| value),
                    _ => table.put(txn, key, value),
                });
                outcome.unwrap();
            };
            let check = |index: &Index, txn: &mut dyn Reader| {
                let mut rows = Vec::from_iter(all_rows(&table, txn).unwrap());
                rows.sort_by_key(|&(_, value)| value);
                assert_eq!(Result::from_iter(index.scan(txn, ..)), Ok(rows.clone()));
                rows.len()
            };
            let index = amid(2, write, || {
                let index = declare(&table);
                check(&index, &mut db.begin_read_only());
                index
            });
            let rows = check(&index, &mut db.begin_read_only());
            assert_eq!(db.tracked_keys(), 2 * rows + 1);
        }
    });
}

#[test]
fn a_sink_gets_no_entry_and_an_answer_waits_for_the_rows_that_it_rests_on() {
    watched(|| {
        let (db, table, gate) = gated(Options::new());
        let index = table.unique_index("tens", tens).unwrap();
        let put = waiting(db.put_async(&table, 1, 10));
        assert_eq!(gate.batch(), [[(1, Some(10))]]);
        let index = &index;
        let get = |tens| db.run_read_only_async(async move |txn| index.get(txn, &tens));
        assert_eq!(at_once(get(0)), Ok(Some((0, 0))));
        let reads = [1, 2].map(|tens| waiting(get(tens)));
        let clash = waiting(db.put_async(&table, 2, 11));
        gate.pass();
        futures::executor::block_on(put).unwrap();
        assert_eq!(reads.map(at_once), [Ok(Some((1, 10))), Ok(None)]);
        assert!(matches!(at_once(clash), Err(Error::Duplicate { .. })));
    });
}
