//! One measurement: the two threads, and the check afterwards.

use std::panic::resume_unwind;
use std::thread;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use super::long::cost_factory;
use super::schema::{FIRST_STOCK, Table};
use super::short::{Short, Totals};
use super::{Database, Length, Row, Scale};
use crate::client::Random;
use crate::engine::{Key, Stop};
use crate::{Error, Violation, memory};

/// A sleep can overrun by about this much, which would count as the engine's latency.
const TIMER_SLACK: Duration = Duration::from_micros(300);
/// An upper estimate of what a voucher takes in any engine.
const VOUCHER_BYTES: u128 = 200;
/// The share of the offered transactions that an engine must finish to count as keeping up.
const KEEPING_UP: f64 = 0.99;

/// How one engine did at one rate of short transactions.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Measurement {
    /// The long transaction's commits.
    pub long_commits: u64,
    /// Its aborted attempts.
    pub long_aborts: u64,
    /// The time from the start of its first attempt to its last commit.
    pub long_time: Duration,
    /// The short transactions that fell due.
    pub short_offered: u64,
    /// Those that committed.
    pub short_commits: u64,
    /// Their aborted attempts.
    pub short_aborts: u64,
    /// The median time from when a short transaction was due until it committed, or the run ended.
    pub p50: Duration,
    /// The 99th percentile of that time.
    pub p99: Duration,
    /// The invariant that the engine broke.
    pub violation: Option<Violation>,
}

impl Measurement {
    /// Whether the short transactions were done about as fast as they came.
    pub fn keeps_up(&self) -> bool {
        self.short_commits as f64 >= KEEPING_UP * self.short_offered as f64
    }
}

/// Has `open` load new data, runs both threads for `time` with `rate` short transactions offered
/// each second, and checks the result. At a rate of 0 the long transaction runs alone.
pub fn measure(
    open: impl FnOnce(Vec<(Key, Row)>) -> Result<Box<dyn Database>, Error>,
    scale: Scale,
    rate: u32,
    time: Duration,
    seed: u64,
) -> Result<Measurement, Error> {
    scale.check()?;
    // Under half of the short transactions issue vouchers, and no engine inserts ten million a second.
    let vouchers = (u128::from(rate) * u128::from(scale.products) / 2).min(10_000_000)
        * time.as_millis()
        / 1000;
    memory::require(vouchers * VOUCHER_BYTES, &format!("{vouchers} vouchers"))?;
    let database = &*open(scale.rows(seed))?;
    let end = Instant::now() + time;
    let (long, short) = thread::scope(|scope| {
        let long =
            thread::Builder::new().spawn_scoped(scope, || run_long(database, scale, end, seed));
        let long =
            long.map_err(|cause| Error::new(format_args!("cannot start a thread: {cause}")))?;
        let short = run_short(database, scale, rate, end, !seed);
        let long = long.join().unwrap_or_else(|panic| resume_unwind(panic));
        Ok((long?, short?))
    })?;
    let (measurement, mut totals) = short;
    totals.anomalies += long.anomalies;
    Ok(Measurement {
        long_commits: long.commits,
        long_aborts: long.attempts - long.commits,
        long_time: long.time,
        violation: audit(database, scale, totals)?,
        ..measurement
    })
}

#[derive(Default)]
struct LongCounts {
    attempts: u64,
    commits: u64,
    anomalies: u64,
    time: Duration,
}

fn run_long(
    database: &dyn Database,
    scale: Scale,
    end: Instant,
    seed: u64,
) -> Result<LongCounts, Error> {
    let (mut random, mut counts) = (Random::seed_from_u64(seed), LongCounts::default());
    let start = Instant::now();
    loop {
        let (factory, mut is_sound) = (random.random_range(0..scale.factories), true);
        let has_committed = database.execute(Length::Long, &mut |rows| {
            if Instant::now() >= end {
                return Err(Stop::Paused);
            }
            counts.attempts += 1;
            cost_factory(rows, scale, factory, counts.attempts).map(|sound| is_sound = sound)
        })?;
        if !has_committed {
            return Ok(counts);
        }
        counts.commits += 1;
        counts.time = start.elapsed();
        counts.anomalies += u64::from(!is_sound);
    }
}

/// They fall due at random, whether or not the last has finished, so time spent queueing counts.
fn run_short(
    database: &dyn Database,
    scale: Scale,
    rate: u32,
    end: Instant,
    seed: u64,
) -> Result<(Measurement, Totals), Error> {
    let mut latency = Histogram::<u64>::new(3).expect("three digits are allowed");
    let (mut random, mut due) = (Random::seed_from_u64(seed), Instant::now());
    let (mut measurement, mut totals) = (Measurement::default(), Totals::default());
    loop {
        let gap = random.sample::<f64, _>(Exp1) / f64::from(rate);
        match Duration::try_from_secs_f64(gap).ok().map(|gap| due + gap) {
            Some(next) if next < end => due = next,
            _ => break,
        }
        measurement.short_offered += 1;
        if Instant::now() < end {
            let short = Short::random(scale, &mut random);
            wait_until(due);
            let (before, mut attempts) = (totals, 0);
            database.execute(Length::Short, &mut |rows| {
                attempts += 1;
                short.run(rows, scale, before).map(|after| totals = after)
            })?;
            measurement.short_commits += 1;
            measurement.short_aborts += attempts - 1;
        }
        latency += due.elapsed().as_nanos() as u64;
    }
    let quantile = |share| Duration::from_nanos(latency.value_at_quantile(share));
    (measurement.p50, measurement.p99) = (quantile(0.5), quantile(0.99));
    Ok((measurement, totals))
}

fn wait_until(due: Instant) {
    thread::sleep(due.saturating_duration_since(Instant::now() + TIMER_SLACK));
    while Instant::now() < due {
        std::hint::spin_loop();
    }
}

/// Checks an idle database against what its transactions committed.
fn audit(
    database: &dyn Database,
    scale: Scale,
    totals: Totals,
) -> Result<Option<Violation>, Error> {
    let (mut stock, mut vouchers) = (0, 0);
    database.execute(Length::Short, &mut |rows| {
        stock = (rows.scan(Table::MaterialCost.all())?.iter())
            .map(|(_, row)| row.quantity)
            .sum();
        rows.scan(Table::Voucher.all())
            .map(|all| vouchers = all.len() as u64)
    })?;
    let bought = FIRST_STOCK * scale.factories * scale.raw_materials + totals.bought;
    let fault = if totals.anomalies > 0 {
        format!(
            "{} committed transactions read a state that no serial order produces",
            totals.anomalies
        )
    } else if stock != bought {
        format!("the stock is {stock}, but the committed transactions make {bought}")
    } else if vouchers != totals.vouchers {
        format!(
            "there are {vouchers} vouchers, but {} were issued",
            totals.vouchers
        )
    } else {
        return Ok(None);
    };
    Ok(Some(Violation(fault)))
}
