//! `indexes`: writes to a table with one index.

use std::thread;
use std::time::Instant;

use sgt_workloads::median;

use super::engines::{ENGINES, Kind, People, Person};
use crate::cli::failure::Failure;
use crate::report::markdown::{grid, slashed};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::{AtLeast, AtMost};
use crate::report::target::Ratio;

const ROUNDS: usize = 9;

/// The rows at the start, and how many writes a round makes.
const ROWS: u64 = 100_000;
const WRITES: u64 = 20_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Write {
    Insert,
    /// It leaves the badge as it is.
    Overwrite,
}

const CASES: [(&str, Kind, Write); 3] = [
    ("Insert", Kind::Shared, Write::Insert),
    ("Insert, unique", Kind::Unique, Write::Insert),
    ("Overwrite, same key", Kind::Shared, Write::Overwrite),
];

/// Commits a second in each round, in the order of [`ENGINES`].
type Rates = [Vec<f64>; ENGINES.len()];

/// Scatters numbers, and gives no two the same result.
fn scattered(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn put(people: &dyn People, id: u64) -> Result<(), Failure> {
    let (badge, rest) = (scattered(id), [id; 3]);
    people.put(id, Person { badge, rest })
}

fn round(people: &dyn People, write: Write, threads: u64, number: u64) -> Result<f64, Failure> {
    let (start, each) = (Instant::now(), WRITES / threads);
    let work = |thread| {
        let first = number * WRITES + thread * each;
        (first..first + each).try_for_each(|step| match write {
            Write::Insert => put(people, ROWS + 1 + step),
            Write::Overwrite => put(people, 1 + (scattered(step) >> 32) % ROWS),
        })
    };
    thread::scope(|scope| {
        let workers = Vec::from_iter((0..threads).map(|thread| scope.spawn(move || work(thread))));
        (workers.into_iter()).try_for_each(|worker| worker.join().expect("a writer panicked"))
    })?;
    Ok(WRITES as f64 / start.elapsed().as_secs_f64())
}

/// The rates with one thread, and with two.
fn compare(context: &Context, kind: Kind, write: Write) -> Result<[Rates; 2], Failure> {
    let engines = Result::<Vec<_>, _>::from_iter(ENGINES.iter().map(|(_, open)| open(kind)))?;
    for people in &engines {
        (1..=ROWS).try_for_each(|id| put(&**people, id))?;
    }
    let mut rates = <[Rates; 2]>::default();
    for number in 0..2 * context.rounds(ROUNDS) as u64 {
        for (people, rates) in engines.iter().zip(&mut rates[number as usize % 2]) {
            rates.push(round(&**people, write, 1 + number % 2, number)?);
        }
    }
    let last = if write == Write::Insert {
        ROWS + WRITES
    } else {
        ROWS
    };
    for ((name, _), people) in ENGINES.iter().zip(&engines) {
        if people.find(scattered(last))? != Some(last) {
            return Err(Failure::new(format_args!("{name}: a row cannot be found")));
        }
    }
    Ok(rates)
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (mut cases, mut targets) = (Vec::new(), Vec::new());
    for (title, kind, write) in CASES {
        let rates = compare(context, kind, write)?;
        let [[ours, by_hand, plain, _], [ours_on_two, .., ultima]] = &rates;
        targets.push(match write {
            Write::Insert => {
                AtMost(1.0).target(format!("time ÷ by hand: {title}"), Ratio::of(by_hand, ours))
            }
            Write::Overwrite => {
                AtMost(1.3).target(format!("time ÷ no index: {title}"), Ratio::of(plain, ours))
            }
        });
        let what = format!("rate ÷ `ultima-db`, 2 threads: {title}");
        targets.push(AtLeast(5.0).target(what, Ratio::of(ours_on_two, ultima)));
        cases.push((title, rates));
    }
    let blocks = vec![
        format!(
            "Thousands of commits a second with 1 / 2 threads, the median of {} rounds:",
            context.rounds(ROUNDS)
        ),
        grid(
            "",
            (&Vec::from_iter(0..ENGINES.len()), |&engine| {
                ENGINES[engine].0.to_owned()
            }),
            (&cases, |(title, _)| (*title).to_owned()),
            |&engine, (_, rates)| slashed(rates.iter().map(|rates| median(&rates[engine]) / 1e3)),
        ),
    ];
    Ok(Findings { blocks, targets })
}
