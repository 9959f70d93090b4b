//! `watches`: a writer beside watches of other ranges.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use rand::RngExt;
use sgt_scheduler::{Database, Table};
use sgt_workloads::median;

use crate::cli::failure::Failure;
use crate::report::markdown::{figure, grid};
use crate::report::repeat::repeat;
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtLeast;
use crate::report::target::Ratio;

const ROUNDS: usize = 9;

/// The table has this many groups of rows. A watch counts the first half of one group, and the
/// writer writes in the second half of any.
const GROUPS: u64 = 10_000;
const GROUP: u64 = 20;

const CASES: [(&str, bool); 2] = [("Overwrite", false), ("Insert or delete", true)];

struct Loaded {
    db: Database,
    rows: Table<u64, u64>,
}

impl Loaded {
    fn new() -> Result<Self, Failure> {
        let db = Database::new();
        let rows = db.table("rows")?;
        (0..GROUPS * GROUP).try_for_each(|key| db.put(&rows, key, 0))?;
        // Without watches too, the table keeps its keys in order.
        rows.first(&mut db.begin_read_only())?;
        Ok(Self { db, rows })
    }

    fn round(&self, inserts: bool, time: Duration) -> Result<f64, Failure> {
        let repeated = repeat(1, time, |rng| {
            let key = rng.random_range(0..GROUPS) * GROUP + rng.random_range(GROUP / 2..GROUP);
            let change = |old: Option<u64>| if inserts { old.xor(Some(0)) } else { Some(key) };
            self.db.run(|txn| self.rows.update(txn, &key, change))
        });
        Ok(repeated?.a_second)
    }
}

/// The rates of each round, alone and beside the watches.
fn compare(context: &Context, inserts: bool) -> Result<[Vec<f64>; 2], Failure> {
    let (both, runs) = ([Loaded::new()?, Loaded::new()?], &AtomicU64::new(0));
    let Loaded { db, rows } = &both[1];
    let mut watches = Vec::from_iter((0..GROUPS).map(|group| {
        db.watch(move |txn| {
            runs.fetch_add(1, Relaxed);
            rows.scan(txn, group * GROUP..group * GROUP + GROUP / 2)
                .try_count()
        })
    }));
    watches
        .iter_mut()
        .try_for_each(|watch| watch.next().map(drop))?;
    let mut rates = <[Vec<f64>; 2]>::default();
    for _ in 0..context.rounds(ROUNDS) {
        for (loaded, rates) in both.iter().zip(&mut rates) {
            rates.push(loaded.round(inserts, Duration::from_millis(100))?);
        }
    }
    (watches.iter_mut()).try_for_each(|watch| watch.next_timeout(Duration::ZERO).map(drop))?;
    match runs.load(Relaxed) {
        GROUPS => Ok(rates),
        _ => Err(Failure::new(
            "a watch ran although nothing that it read had changed",
        )),
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (mut cases, mut targets) = (Vec::new(), Vec::new());
    for (title, inserts) in CASES {
        let rates = compare(context, inserts)?;
        let what = format!("a writer beside 10,000 watches ÷ alone: {title}");
        targets.push(AtLeast(0.7).target(what, Ratio::of(&rates[1], &rates[0])));
        cases.push((title, rates));
    }
    let blocks = vec![
        format!(
            "Thousands of commits a second, the median of {} rounds of 100 ms:",
            context.rounds(ROUNDS)
        ),
        grid(
            "One writer",
            (&[0, 1], |&beside| {
                ["Alone", "Beside 10,000 watches"][beside].to_owned()
            }),
            (&cases, |(title, _)| (*title).to_owned()),
            |&beside, (_, rates)| figure(median(&rates[beside]) / 1e3),
        ),
    ];
    Ok(Findings { blocks, targets })
}
