//! Each pattern of use, beside each bystander, at two sizes.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::thread;

use sgt_scheduler::store::{ReadTransaction, Readable, Transaction};
use sgt_scheduler::{Direction, Error, Isolation, Options, Scheduler, Store, scheduler};

use crate::meter::{Counted, alone, cost_of};
use crate::relay::Relay;

const SIZES: [u32; 2] = [300, 3000];

/// Ten times the work, times the growth of a randomized tree's depth. A quadratic cost would be a hundred
/// times.
const MOST_GROWTH: usize = 25;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bystander {
    Nobody,
    Snapshot,
    /// An open transaction that has read every row, so that all later commits leave stamps.
    Reader,
    /// An open transaction with many inserts below the rows and above them, not yet committed.
    Writer,
    /// Every step is in one transaction.
    Itself,
}

/// The rows are `FIRST..FIRST + size`.
const FIRST: u32 = 100_000;

#[track_caller]
fn assert_linear(name: &str, cost: impl Fn(u32) -> [usize; 2]) {
    let [small, large] = SIZES.map(cost);
    println!("{name}: {small:?} to {large:?}");
    for (index, what) in ["comparisons", "bytes"].into_iter().enumerate() {
        // The harness allocates a little meanwhile.
        let most = MOST_GROWTH * small[index] + index * (64 << 10);
        assert!(
            large[index] <= most,
            "{name}: {what} grew from {small:?} to {large:?}"
        );
    }
}

struct Step<'a> {
    store: &'a Store<Counted, u32>,
    txn: &'a mut Transaction<Counted, u32>,
    snapshots: &'a mut Vec<ReadTransaction<Counted, u32>>,
    number: u32,
}

type Pattern = fn(Step<'_>) -> Result<(), Error>;

fn pop(txn: &mut Transaction<Counted, u32>) -> Result<(), Error> {
    let (key, _) = txn.first()?.unwrap();
    txn.delete(&key)
}

fn append(txn: &mut Transaction<Counted, u32>) -> Result<(), Error> {
    let (Counted(last), _) = txn.last()?.unwrap();
    txn.put(Counted(last + 1), 0)
}

const PATTERNS: &[(&str, Pattern)] = &[
    ("queue", |step| {
        append(step.txn).and_then(|()| pop(step.txn))
    }),
    ("stack", |step| {
        append(step.txn)?;
        (0..2).try_for_each(|_| {
            let (key, _) = step.txn.last()?.unwrap();
            step.txn.delete(&key)
        })
    }),
    ("append", |step| append(step.txn)),
    ("overwrite what was scanned", |step| {
        let (key, _) = step.txn.first()?.unwrap();
        step.txn.put(key, step.number)
    }),
    ("range delete", |step| {
        let deleted = step.txn.delete_range(..=Counted(FIRST + step.number))?;
        assert_eq!(deleted, 1);
        Ok(())
    }),
    ("blind delete, then a scan", |step| {
        step.txn.delete(&Counted(FIRST + step.number))?;
        step.txn.first().map(drop)
    }),
    ("savepoint for each row", |step| {
        let savepoint = step.txn.savepoint();
        pop(step.txn).and(step.txn.rollback_to(&savepoint))?;
        pop(step.txn)
    }),
    ("abandoned cursors", |step| {
        step.txn.cursor(..).next(step.txn)?;
        append(step.txn).and_then(|()| pop(step.txn))
    }),
    ("many snapshots", |step| {
        let mut snapshot = step.store.begin_read_only();
        snapshot.first()?;
        step.snapshots.push(snapshot);
        step.txn.put(Counted(2 * FIRST), step.number)?;
        pop(step.txn)
    }),
];

fn cost_in_a_store(pattern: Pattern, bystander: Bystander, size: u32) -> [usize; 2] {
    let store = &Store::with_options(
        Options::new()
            .ordered_index(true)
            .retention_bytes(usize::MAX),
    );
    (FIRST..FIRST + size).for_each(|key| store.put(Counted(key), 0).unwrap());
    let (mut other, mut snapshots) = (store.begin(), Vec::new());
    match bystander {
        Bystander::Snapshot => snapshots.push(store.begin_read_only()),
        Bystander::Reader => assert_eq!(other.scan(..).count(), size as usize),
        Bystander::Writer => {
            let keys = (0..size).flat_map(|key| [key, 3 * FIRST + key]);
            keys.for_each(|key| other.put(Counted(key), 0).unwrap());
        }
        Bystander::Nobody | Bystander::Itself => {}
    }
    cost_of(|| {
        let mut txn = store.begin();
        for number in 0..size {
            let snapshots = &mut snapshots;
            pattern(Step {
                store,
                txn: &mut txn,
                snapshots,
                number,
            })
            .unwrap();
            if bystander != Bystander::Itself {
                txn.commit().unwrap();
                txn = store.begin();
            }
        }
        txn.commit().unwrap();
        drop((other, snapshots));
    })
}

#[test]
fn in_a_store() {
    use Bystander::*;
    let _alone = alone();
    for &(name, pattern) in PATTERNS {
        for bystander in [Nobody, Snapshot, Reader, Writer, Itself] {
            let name = format!("{name}, {bystander:?}");
            assert_linear(&name, |size| cost_in_a_store(pattern, bystander, size));
        }
    }
}

#[test]
#[should_panic = "comparisons grew"]
fn a_quadratic_pattern_is_caught() {
    let _alone = alone();
    let count: Pattern = |step| {
        step.txn
            .scan(..Counted(FIRST + step.number))
            .try_count()
            .map(drop)
    };
    assert_linear("count", |size| {
        cost_in_a_store(count, Bystander::Nobody, size / 3)
    });
}

#[test]
fn a_transaction_that_began_before_the_deletes_passes_them_at_most_once() {
    let _alone = alone();
    for is_retained in [false, true] {
        assert_linear("old transaction", |size| {
            let store = Store::from_iter((0..=size).map(|key| (Counted(key), 0)));
            let (_snapshot, mut reader, mut old) =
                (store.begin_read_only(), store.begin(), store.begin());
            is_retained.then(|| reader.first());
            (0..size).for_each(|_| store.run(pop).unwrap());
            cost_of(|| {
                (0..size).for_each(|_| assert_eq!(old.first(), Ok(Some((Counted(size), 0)))))
            })
        });
    }
}

/// Holds up the thread that drops it, until the lock is free.
#[derive(Clone)]
struct Gated(Arc<Mutex<()>>);

impl Drop for Gated {
    fn drop(&mut self) {
        if thread::current().name() == Some("sgt-freeing") {
            drop(self.0.lock());
        }
    }
}

#[test]
fn a_backlog_that_has_left_and_is_not_yet_freed_slows_no_scan_and_suspends_no_limit() {
    const POPS: u32 = 5000;
    let _alone = alone();
    let gate = Arc::new(Mutex::new(()));
    let options = Options::new()
        .retention_limit(POPS as usize - 1)
        .retention_bytes(usize::MAX);
    let store = Store::with_options(options);
    let put = |key| store.put(Counted(key), Gated(Arc::clone(&gate))).unwrap();
    (0..=POPS).for_each(put);
    let (_closed, mut forgotten) = (gate.lock(), store.begin());
    forgotten.first().unwrap();
    let mut relay = Relay::new(&store);
    // Deleting the first key again makes each commit follow the last.
    (0..POPS)
        .for_each(|key| relay.run(|txn| txn.delete(&Counted(key)).and(txn.delete(&Counted(0)))));
    assert_eq!(store.stats().retained, 0);
    let [comparisons, _] = cost_of(|| assert!(store.begin().first().unwrap().is_some()));
    assert!(comparisons < 200, "{comparisons} comparisons");

    let mut forgotten = store.begin();
    forgotten.first().unwrap();
    (0..POPS).for_each(|_| relay.put(Counted(POPS), Gated(Arc::clone(&gate))));
    assert!(matches!(forgotten.commit(), Err(Error::Expired { .. })));
}

#[test]
fn an_insert_does_not_pay_for_each_of_another_transactions_scans() {
    let _alone = alone();
    assert_linear("inserts", |size| {
        let store = Store::with_options(Options::new().retention_bytes(usize::MAX));
        let mut scanner = store.begin();
        (0..size).for_each(|start| assert_eq!(scanner.scan(Counted(start)..).count(), 0));
        cost_of(|| (size..2 * size).for_each(|key| store.put(Counted(key), ()).unwrap()))
    });
}

#[test]
fn with_no_clock_an_overwrite_does_not_pay_for_each_retained_scan() {
    let _alone = alone();
    assert_linear("overwrites", |size| {
        let options = Options::new().isolation(Isolation::Serializable);
        let store = Store::with_options(options.retention_bytes(usize::MAX));
        (0..4).for_each(|key| store.put(Counted(key), ()).unwrap());
        let mut forgotten = store.begin();
        forgotten.first().unwrap();
        let step =
            |key| store.run(|txn| txn.scan(..).try_count().and(txn.put(Counted(key % 4), ())));
        let cost = cost_of(|| (0..size).try_for_each(step).unwrap());
        assert_eq!(store.stats().retained, size as usize);
        cost
    });
}

#[test]
fn an_overwrite_does_not_pay_again_for_each_open_scan() {
    let _alone = alone();
    assert_linear("overwrites", |size| {
        let store = Store::from_iter([(Counted(0), ())]);
        let mut open = Vec::from_iter((0..size).map(|_| store.begin()));
        open.iter_mut()
            .for_each(|txn| assert_eq!(txn.scan(..).count(), 1));
        let step = |_| store.run(|txn| txn.scan(..).try_count().and(txn.put(Counted(0), ())));
        cost_of(|| (0..size).try_for_each(step).unwrap())
    });
}

#[test]
fn with_an_ordered_index_the_first_scan_sorts_nothing() {
    let _alone = alone();
    let comparisons = [false, true].map(|from_the_start| {
        let store = Store::with_options(Options::new().ordered_index(from_the_start));
        (0..10_000).for_each(|key| store.put(Counted(key), ()).unwrap());
        cost_of(|| assert!(store.begin().first().unwrap().is_some()))[0]
    });
    assert!(
        comparisons[0] > 10_000 && comparisons[1] < 100,
        "{comparisons:?}"
    );
}

/// An engine's rows are plain numbers, so that only the scheduler's comparisons count.
type EnginePattern =
    fn(&mut scheduler::Transaction<Counted>, &mut BTreeSet<u32>) -> Result<(), Error>;

fn find(
    txn: &mut scheduler::Transaction<Counted>,
    rows: &BTreeSet<u32>,
    direction: Direction,
) -> Result<u32, Error> {
    let all = Counted(FIRST)..Counted(2 * FIRST);
    let found = txn.try_read_range_until(all, direction, |(lower, upper)| {
        let mut inside = rows.range((lower.map(|key| key.0), upper.map(|key| key.0)));
        let row = if direction == Direction::Forward {
            inside.next()
        } else {
            inside.next_back()
        };
        row.map(|&row| (Counted(row), row))
    })?;
    Ok(found.unwrap().1)
}

const ENGINE_PATTERNS: &[(&str, EnginePattern)] = &[
    ("queue", |txn, rows| {
        let first = find(txn, rows, Direction::Forward)?;
        txn.write(&Counted(first)).map(|()| _ = rows.remove(&first))
    }),
    ("append", |txn, rows| {
        let next = find(txn, rows, Direction::Backward)? + 1;
        txn.write(&Counted(next)).map(|()| _ = rows.insert(next))
    }),
    ("whole range", |txn, rows| {
        let first = txn.try_read_range(Counted(FIRST)..Counted(2 * FIRST), || rows.pop_first())?;
        txn.write(&Counted(first.unwrap()))
    }),
];

#[test]
fn in_a_scheduler() {
    use Bystander::*;
    let _alone = alone();
    for &(name, pattern) in ENGINE_PATTERNS {
        for bystander in [Nobody, Reader, Writer, Itself] {
            assert_linear(&format!("{name}, {bystander:?}"), |size| {
                let scheduler = Scheduler::with_options(
                    Options::new()
                        .ordered_index(true)
                        .retention_bytes(usize::MAX),
                );
                let (mut rows, mut other) =
                    (BTreeSet::from_iter(FIRST..FIRST + size), scheduler.begin());
                match bystander {
                    Reader => other.read_range(.., || ()).unwrap(),
                    Writer => (0..size).for_each(|key| other.write(&Counted(key)).unwrap()),
                    _ => {}
                }
                cost_of(|| {
                    let mut txn = scheduler.begin();
                    for _ in 0..size {
                        pattern(&mut txn, &mut rows).unwrap();
                        if bystander != Itself {
                            txn.commit(|| {}).unwrap();
                            txn = scheduler.begin();
                        }
                    }
                    txn.commit(|| {}).unwrap();
                })
            });
        }
    }
}
