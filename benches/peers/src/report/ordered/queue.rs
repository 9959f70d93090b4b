//! Popping a queue, alone and behind a reader that can still see the popped keys.

use std::time::{Duration, Instant};

use sgt_scheduler::{Error, Store};
use sgt_workloads::median;

use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use crate::report::markdown::{figure, grid};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

const KEYS: u64 = 8000;
const ROUNDS: usize = 7;

/// No round begins after this long, because a miss can be a thousandfold.
const PATIENCE: Duration = Duration::from_secs(5);

type Queue = Store<u64, u64>;

/// Returns the microseconds for each pop of a queue of so many keys.
type Case = fn(&Queue, u64) -> Result<f64, Failure>;

const CASES: [(&str, Case); 3] = [
    ("alone", drain),
    ("behind a declared reader", |queue, keys| {
        let mut reader = queue.begin_read_only();
        let micros = drain(queue, keys)?;
        expect_whole(reader.scan(..), keys)?;
        Ok(micros)
    }),
    ("behind an undeclared reader", |queue, keys| {
        let mut reader = queue.begin();
        reader.get(&0)?;
        let micros = drain(queue, keys)?;
        expect_whole(reader.scan(..), keys)?;
        Ok(micros)
    }),
];

fn filled(keys: u64) -> Result<Queue, Failure> {
    let queue = Queue::new();
    queue.run(|txn| (0..keys).try_for_each(|key| txn.put(key, key)))?;
    // The first scan builds the ordered index, which is no part of a pop.
    expect_whole(queue.begin_read_only().scan(..), keys)?;
    Ok(queue)
}

fn expect_whole(
    scan: impl Iterator<Item = Result<(u64, u64), Error>>,
    keys: u64,
) -> Result<(), Failure> {
    let rows: Vec<_> = scan.collect::<Result<_, _>>()?;
    match rows.into_iter().eq((0..keys).map(|key| (key, key))) {
        true => Ok(()),
        false => Err(Failure::new("a reader does not see the whole queue")),
    }
}

fn pop(queue: &Queue) -> Result<Option<u64>, Error> {
    queue.run(|txn| {
        let Some((key, value)) = txn.scan(..).next().transpose()? else {
            return Ok(None);
        };
        txn.delete(&key)?;
        Ok(Some(value))
    })
}

fn drain(queue: &Queue, keys: u64) -> Result<f64, Failure> {
    let start = Instant::now();
    for key in 0..keys {
        if pop(queue)? != Some(key) {
            return Err(Failure::new(format_args!("the queue did not yield {key}")));
        }
    }
    let elapsed = start.elapsed();
    match pop(queue)? {
        None => Ok(elapsed.as_secs_f64() * 1e6 / keys as f64),
        Some(key) => Err(Failure::new(format_args!("the queue still holds {key}"))),
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let keys = if context.quick { KEYS / 10 } else { KEYS };
    let progress = Progress::new(ROUNDS);
    let mut all = CASES.map(|(name, _)| (name, Vec::new()));
    let start = Instant::now();
    for _ in (0..ROUNDS).take_while(|_| start.elapsed() < PATIENCE) {
        progress.step("Queue");
        for ((_, micros), (_, case)) in all.iter_mut().zip(CASES) {
            micros.push(case(&filled(keys)?, keys)?);
        }
    }
    let (alone, keys) = (&all[0].1, grouped(keys as f64));
    let rounds = match alone.len() {
        1 => "in one round".to_owned(),
        count => format!("the median of {count} rounds"),
    };
    let blocks = vec![
        format!("One thread pops a queue of {keys} keys, {rounds}:"),
        grid(
            "Popping",
            (&all, |(name, _)| (*name).to_owned()),
            (&["Microseconds a pop"], |heading| (*heading).to_owned()),
            |(_, micros), _| figure(median(micros)),
        ),
    ];
    let targets = all[1..].iter().map(|(name, micros)| {
        let what = format!("`store`: the cost of popping {keys} keys {name} ÷ alone");
        AtMost(2.0).target(what, Ratio::of(micros, alone))
    });
    let targets = targets.collect();
    Ok(Findings { blocks, targets })
}
