//! Scans by the leading parts of keys that are triples.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::database::{Scan, Transaction};
use sgt_scheduler::{Database, Error, Isolation, Options, Table};

type Triple = (u8, u8, u8);
type Range<T> = (Bound<T>, Bound<T>);

#[derive(Clone, Copy, Debug)]
enum Query {
    First(Range<u8>),
    FirstTwo(Range<(u8, u8)>),
    Whole(Range<Triple>),
}

fn triple(rng: &mut SmallRng) -> Triple {
    [(); 3].map(|()| rng.random_range(0..4)).into()
}

impl Query {
    fn random(rng: &mut SmallRng) -> Self {
        let mut ends = [(); 2].map(|()| triple(rng));
        if rng.random_bool(0.5) {
            ends[1].0 = ends[0].0;
        }
        let [start, end] = ends.map(|key| match rng.random_range(0..12) {
            0 => Unbounded,
            1..7 => Included(key),
            _ => Excluded(key),
        });
        match rng.random_range(0..3) {
            0 => Self::First((start.map(|key| key.0), end.map(|key| key.0))),
            1 => Self::FirstTwo((
                start.map(|key| (key.0, key.1)),
                end.map(|key| (key.0, key.1)),
            )),
            _ => Self::Whole((start, end)),
        }
    }

    fn contains(self, key: Triple) -> bool {
        match self {
            Self::First(range) => range.contains(&key.0),
            Self::FirstTwo(range) => range.contains(&(key.0, key.1)),
            Self::Whole(range) => range.contains(&key),
        }
    }

    fn scan<'t>(self, table: &Table<Triple, ()>, txn: &'t mut Transaction) -> Scan<'t, Triple, ()> {
        match self {
            Self::First(range) => table.scan_by_first(txn, range),
            Self::FirstTwo(range) => table.scan_by_first_two(txn, range),
            Self::Whole(range) => table.scan(txn, range),
        }
    }

    fn last(
        self,
        table: &Table<Triple, ()>,
        txn: &mut Transaction,
    ) -> Result<Option<(Triple, ())>, Error> {
        let mut cursor = match self {
            Self::First(range) => table.cursor_by_first(txn, range),
            Self::FirstTwo(range) => table.cursor_by_first_two(txn, range),
            Self::Whole(range) => table.cursor(txn, range),
        };
        cursor.next_back(txn)
    }
}

/// Each transaction mixes all three kinds of range, and has enough for them to be joined.
#[test]
fn a_range_of_leading_parts_holds_exactly_their_keys_and_conflicts_with_no_other()
-> Result<(), Error> {
    let mut rng = SmallRng::seed_from_u64(5);
    let all = Vec::from_iter((0..64).map(|number| (number / 16, number / 4 % 4, number % 4)));
    for _ in 0..150 {
        let db = Database::with_options(Options::new().isolation(Isolation::Serializable));
        let table = db.table::<Triple, ()>("triples")?;
        let rows = Vec::from_iter(all.iter().copied().filter(|_| rng.random_bool(0.5)));
        db.run(|txn| rows.iter().try_for_each(|&key| table.put(txn, key, ())))?;
        let (mut reader, queries) = (db.begin(), [(); 3].map(|()| Query::random(&mut rng)));
        for query in queries.repeat(2) {
            let expected = rows.iter().copied().filter(|&key| query.contains(key));
            let found = query.scan(&table, &mut reader).keys();
            assert!(found.eq(expected.clone().map(Ok)), "{query:?}");
            let last = query.last(&table, &mut reader)?;
            assert_eq!(
                last.map(|row| row.0),
                expected.clone().next_back(),
                "{query:?}"
            );
        }
        for &key in &all {
            let before = db.stats().retained;
            db.put(&table, key, ())?;
            let is_read = queries.iter().any(|query| query.contains(key));
            assert_eq!(
                db.stats().retained > before,
                is_read,
                "{key:?} and {queries:?}"
            );
        }
    }
    Ok(())
}
