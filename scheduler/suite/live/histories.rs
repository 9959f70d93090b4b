//! Random interleavings of transactions that use indexes, beside sleepers, watches and a feed.
//!
//! The judge knows nothing of entries. It answers each read through an index from the rows alone,
//! and looks for a serial order in which every committed transaction gets the answers that it got.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_harness::effort::effort;
use sgt_scheduler::database::{Reader, Savepoint, Transaction};
use sgt_scheduler::{Database, Error, Options};

use super::feeds::replay;
use super::{Index, Numbers, all_rows, committed_rows, open_with};
use crate::support::executors::Polled;
use crate::support::watchdog::watched;
use crate::support::{Key, LEVELS, Rows, Value, assert_empty_graph};

const KEYS: Key = 5;
const CLIENTS: usize = 4;

type KeysOf = fn(&Key, &Value) -> Vec<Value>;
type Answer = Vec<(Key, Value)>;

/// A row has up to two keys in the first index, and up to one in the second, which is unique.
const FUNCTIONS: [KeysOf; 2] = [
    |_, value| [value % 3, value % 4][..(value % 5).min(2) as usize].to_vec(),
    |_, value| Vec::from_iter((value % 4 != 0).then_some(value / 3)),
];

#[derive(Clone, Debug)]
enum Op {
    Put(Key, Value),
    Delete(Key),
    Merge(Key, Value),
    DeleteRange(Range<Key>),
    Savepoint,
    RollBack,
    Get(usize, Value),
    /// For each step, whether it is from the back.
    Scan(usize, Range<Value>, Vec<bool>),
}

fn random_op(rng: &mut SmallRng) -> Op {
    let (key, value) = (rng.random_range(0..KEYS), rng.random_range(0..24));
    let (index, index_key) = (rng.random_range(0..2), rng.random_range(0..5));
    match rng.random_range(0..16) {
        0..4 => Op::Put(key, value),
        4 => Op::Delete(key),
        5 | 6 => Op::Merge(key, value % 4),
        7 => Op::DeleteRange(key..key + 2),
        8 => Op::Savepoint,
        9 => Op::RollBack,
        10..13 => Op::Get(index, index_key),
        _ => {
            let steps = (0..rng.random_range(1..7))
                .map(|_| rng.random_bool(0.3))
                .collect();
            Op::Scan(index, index_key - 1..index_key + value % 8, steps)
        }
    }
}

/// The rows whose keys under `keys_of` are in `range`, in the order of an index.
fn rebuilt(rows: &Rows, keys_of: KeysOf, range: Range<Value>) -> VecDeque<(Key, Value)> {
    let entries = rows.iter().flat_map(|(&key, &value)| {
        (keys_of(&key, &value).into_iter()).map(move |index_key| (index_key, key, value))
    });
    let entries =
        std::collections::BTreeSet::from_iter(entries.filter(|entry| range.contains(&entry.0)));
    entries
        .into_iter()
        .map(|(_, key, value)| (key, value))
        .collect()
}

/// Runs one transaction on plain rows, and returns whether it gets these answers.
fn agrees(rows: &mut Rows, steps: &[(Op, Answer)]) -> bool {
    let mut saved = None;
    steps.iter().all(|(op, answer)| {
        let mut expected = Answer::new();
        match op.clone() {
            Op::Put(key, value) => _ = rows.insert(key, value),
            Op::Delete(key) => _ = rows.remove(&key),
            Op::Merge(key, amount) => *rows.entry(key).or_default() += amount,
            Op::DeleteRange(range) => rows.retain(|key, _| !range.contains(key)),
            Op::Savepoint => saved = Some(rows.clone()),
            Op::RollBack => saved.iter().for_each(|saved| rows.clone_from(saved)),
            Op::Get(index, at) => {
                expected.extend(rebuilt(rows, FUNCTIONS[index], at..at + 1).front())
            }
            Op::Scan(index, range, steps) => {
                let mut rest = rebuilt(rows, FUNCTIONS[index], range);
                let step = |is_back| {
                    if is_back {
                        rest.pop_back()
                    } else {
                        rest.pop_front()
                    }
                };
                expected.extend(steps.into_iter().map_while(step));
            }
        }
        expected == *answer
    })
}

/// True if some order of the `committed` leads from `rows` to `end`, with the unique index kept.
fn has_serial_order(rows: &Rows, committed: &[&Vec<(Op, Answer)>], end: &Rows) -> bool {
    let unique = Vec::from_iter(
        rows.iter()
            .flat_map(|(key, value)| FUNCTIONS[1](key, value)),
    );
    let is_unique = (1..unique.len()).all(|at| !unique[..at].contains(&unique[at]));
    let goes_first = |first| {
        let (mut rows, mut rest) = (rows.clone(), committed.to_vec());
        agrees(&mut rows, rest.remove(first)) && has_serial_order(&rows, &rest, end)
    };
    is_unique && ((committed.is_empty() && rows == end) || (0..committed.len()).any(goes_first))
}

fn read(op: &Op, indexes: &[Index], txn: &mut dyn Reader) -> Result<Answer, Error> {
    match op {
        Op::Get(index, at) => Ok(Answer::from_iter(indexes[*index].get(txn, at)?)),
        Op::Scan(index, range, steps) => {
            let mut cursor = indexes[*index].cursor(txn, range.clone());
            let step = |&is_back| {
                if is_back {
                    cursor.next_back(txn)
                } else {
                    cursor.next(txn)
                }
            };
            steps
                .iter()
                .map(step)
                .map_while(Result::transpose)
                .collect()
        }
        _ => unreachable!("{op:?} is no read"),
    }
}

struct Client {
    txn: Transaction,
    saved: Option<Savepoint>,
    steps: Vec<(Op, Answer)>,
}

impl Client {
    fn step(&mut self, op: Op, table: &Numbers, indexes: &[Index]) -> Result<(), Error> {
        let (txn, mut answer) = (&mut self.txn, Answer::new());
        match op.clone() {
            Op::Put(key, value) => table.put(txn, key, value)?,
            Op::Delete(key) => table.delete(txn, &key)?,
            Op::Merge(key, amount) => {
                table.merge(txn, key, move |old| old.unwrap_or(&0) + amount)?
            }
            Op::DeleteRange(range) => _ = table.delete_range(txn, range)?,
            Op::Savepoint => self.saved = Some(txn.savepoint()),
            Op::RollBack => self
                .saved
                .iter()
                .try_for_each(|saved| txn.rollback_to(saved))?,
            Op::Get(index, _) | Op::Scan(index, ..) if index >= indexes.len() => return Ok(()),
            Op::Get(..) | Op::Scan(..) => answer = read(&op, indexes, txn)?,
        }
        self.steps.push((op, answer));
        Ok(())
    }
}

/// Plays one history, and returns whether it has a serial order. The first index is declared at a
/// random moment. `declared` gives the functions that the database is told.
fn play(seed: u64, declared: [KeysOf; 2]) -> bool {
    let rng = &mut SmallRng::seed_from_u64(seed);
    let start = Rows::from([(0, 1), (2, 7), (3, 14)]);
    let options = Options::new()
        .isolation(LEVELS[seed as usize % 2])
        .claim_wait(Duration::ZERO);
    let (db, table): (Database, _) = open_with(options, &Vec::from_iter(start.clone()));
    let (table, unique) = (&table, table.unique_index("unique", declared[1]).unwrap());
    let (mut indexes, mut committed) = (Vec::new(), Vec::new());
    let mut feed = db.subscribe(table).unwrap();
    let mut copy = feed.snapshot().unwrap();

    let (low, probe) = (rng.random_range(0..6), &unique);
    let query =
        move |txn: &mut dyn Reader| Result::<Answer, _>::from_iter(probe.scan(txn, low..).take(2));
    let mut watch = db.watch(move |txn| query(txn));
    let mut shown = watch.next().unwrap();
    let at_start = &shown.clone();
    let sleep = async move |txn: &mut Transaction| {
        let now = query(txn)?;
        txn.guard(now != *at_start)
    };
    let mut sleepers = Vec::from_iter((0..3).map(|_| Polled::waiting(db.run_async(sleep))));

    let begin = |_| Client {
        txn: db.begin(),
        saved: None,
        steps: Vec::new(),
    };
    let (mut clients, mut snapshot) = (
        Vec::from_iter((0..CLIENTS).map(begin)),
        db.begin_read_only(),
    );
    while !clients.is_empty() {
        let who = rng.random_range(0..clients.len());
        match rng.random_range(0..20) {
            0 | 1 if indexes.is_empty() => {
                indexes = vec![table.index("shared", declared[0]).unwrap(), unique.clone()]
            }
            2..5 => {
                let Client { txn, steps, .. } = clients.swap_remove(who);
                committed.extend(txn.commit().ok().map(|()| steps));
            }
            5 => Polled::run_woken(&mut sleepers),
            6 => shown = watch.next_timeout(Duration::ZERO).unwrap().unwrap_or(shown),
            _ => _ = clients[who].step(random_op(rng), table, &indexes),
        }
    }
    let mut is_right = true;
    for (index, keys_of) in indexes.iter().zip(FUNCTIONS) {
        for txn in [&mut snapshot, &mut db.begin_read_only()] {
            let expected = rebuilt(&all_rows(table, txn).unwrap(), keys_of, 0..Value::MAX);
            is_right &= Result::from_iter(index.scan(txn, ..)) == Ok(expected);
        }
    }
    drop(snapshot);

    let (end, now) = (
        committed_rows(&db, table),
        db.run(|txn| query(txn)).unwrap(),
    );
    replay(&mut feed, &mut copy, |_| {});
    Polled::run_woken(&mut sleepers);
    assert_eq!(copy, end, "the feed of history {seed}");
    assert_eq!(
        watch.next_timeout(Duration::ZERO).unwrap().unwrap_or(shown),
        now,
        "history {seed}"
    );
    assert!(
        sleepers.is_empty() || now == *at_start,
        "a wake-up was lost in history {seed}"
    );
    drop((watch, sleepers));
    assert_empty_graph(db.stats());
    let entries = |keys_of| rebuilt(&end, keys_of, 0..Value::MAX).len() + 1;
    let of_indexes =
        entries(FUNCTIONS[1]) + usize::from(!indexes.is_empty()) * entries(FUNCTIONS[0]);
    is_right &= db.tracked_keys() == end.len() + of_indexes;
    is_right && has_serial_order(&start, &Vec::from_iter(&committed), &end)
}

#[test]
fn every_history_is_serializable_and_every_index_equals_one_rebuilt_from_its_table() {
    watched(|| {
        for seed in 0..1500 * effort() as u64 {
            assert!(play(seed, FUNCTIONS), "history {seed}");
        }
    });
}

#[test]
fn the_judge_catches_an_index_that_misses_a_key_and_a_write_skew() {
    let faulty: KeysOf = |key, value| FUNCTIONS[0](key, value).into_iter().take(1).collect();
    assert!((0..50).any(|seed| !play(seed, [faulty, FUNCTIONS[1]])));

    let skewed = [(1, 2), (2, 1)].map(|(missed, own)| {
        vec![
            (Op::Get(1, missed), vec![]),
            (Op::Put(own, 3 * Value::from(own)), vec![]),
        ]
    });
    let end = Rows::from([(1, 3), (2, 6)]);
    assert!(!has_serial_order(
        &Rows::new(),
        &[&skewed[0], &skewed[1]],
        &end
    ));
}
