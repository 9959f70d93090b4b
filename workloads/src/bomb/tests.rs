use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;

use super::schema::Table;
use super::*;
use crate::Error;
use crate::engine::{Attempt, Key};

const SMALL: Scale = Scale {
    factories: 2,
    products: 5,
    raw_materials: 50,
};

/// Runs for longer and longer until both threads have done enough to show something.
fn run(open: impl Fn(Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error>) -> Measurement {
    let mut runs = (0..).map(|doublings| {
        measure(
            &open,
            SMALL,
            20_000,
            Duration::from_millis(50 << doublings),
            1,
        )
        .unwrap()
    });
    runs.find(|run| run.long_commits > 10 && run.short_commits > 500)
        .unwrap()
}

#[test]
fn every_engine_keeps_the_invariants_and_only_real_time_aborts_the_long_transaction() {
    for &engine in Engine::ALL {
        let measured = run(|rows| engine.open(rows));
        assert_eq!(measured.violation, None, "{engine:?}");
        assert!(
            engine == Engine::Strict || measured.long_aborts == 0,
            "{engine:?}: {measured:?}"
        );
    }
}

#[test]
fn at_a_rate_of_zero_the_long_transaction_runs_alone() {
    let alone = |doublings: u32| {
        let time = Duration::from_millis(10 << doublings);
        measure(|rows| Engine::Strict.open(rows), SMALL, 0, time, 1).unwrap()
    };
    let measured = (0..20).map(alone).find(|run| run.long_commits > 0).unwrap();
    assert_eq!((measured.short_offered, measured.long_aborts), (0, 0));
    assert!(!measured.long_time.is_zero());
    assert_eq!(measured.violation, None);
}

/// A map that counts the rows read, and loses the writes for which `loses` holds.
struct Faulty {
    map: BTreeMap<Key, Row>,
    loses: fn(Key, Option<Row>) -> bool,
    read: usize,
}

impl Rows for Faulty {
    fn get(&mut self, key: Key) -> Attempt<Option<Row>> {
        self.read += 1;
        Rows::get(&mut self.map, key)
    }

    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>> {
        self.map.scan(keys).inspect(|rows| self.read += rows.len())
    }

    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()> {
        match (self.loses)(key, row) {
            true => Ok(()),
            false => self.map.set(key, row),
        }
    }
}

impl Database for Mutex<Faulty> {
    fn execute(&self, _: Length, body: Body<'_>) -> Result<bool, Error> {
        Ok(body(&mut *self.lock()).is_ok())
    }
}

fn faulty(rows: Vec<(Key, Row)>, loses: fn(Key, Option<Row>) -> bool) -> Faulty {
    let (map, read) = (BTreeMap::from_iter(rows), 0);
    Faulty { map, loses, read }
}

#[test]
fn the_checks_catch_each_kind_of_lost_write() {
    let violation = |loses| {
        let measured = run(|rows| Ok(Box::new(Mutex::new(faulty(rows, loses)))));
        measured.violation.unwrap().to_string()
    };
    assert!(violation(|key, _| Table::MaterialCost.all().contains(&key)).contains("the stock is"));
    assert!(violation(|key, _| key == Table::Voucher.key(0, 7)).contains("vouchers"));
    assert!(violation(|key, _| key == Table::ResultCost.key(0, 0)).contains("no serial order"));
    assert!(violation(|_, row| row.is_none()).contains("no serial order"));
}

#[test]
fn the_long_transaction_reads_about_twenty_thousand_rows() {
    let scale = Scale {
        factories: 1,
        raw_materials: 1000,
        ..Scale::default()
    };
    let mut rows = faulty(scale.rows(1), |_, _| false);
    assert_eq!(long::cost_factory(&mut rows, scale, 0, 1), Ok(true));
    assert!((19_000..21_500).contains(&rows.read), "{}", rows.read);
}
