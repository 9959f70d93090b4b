//! Comparing engines in short alternating rounds, so that a drifting machine treats them alike.

use std::fmt;
use std::thread::available_parallelism;
use std::time::Duration;

use hdrhistogram::Histogram;
use sgt_scheduler::Contention;

use super::client_loop::{Plan, RoundResult};
use super::loaded::Loaded;
use super::round;
use super::schedule::Schedule;
use crate::{Error, Violation};

/// Keeps the cost of reading the clock under 1%.
const TIMED_PER_CORE_SECOND: f64 = 100_000.0;

/// An engine with a workload loaded, ready to be measured.
pub struct Contender {
    name: String,
    loaded: Box<dyn Loaded>,
    /// Changes with every round, so that no round repeats the inputs of another.
    seed: u64,
}

impl Contender {
    pub(crate) fn new(name: &str, loaded: Box<dyn Loaded>, seed: u64) -> Self {
        let name = name.to_owned();
        Self { name, loaded, seed }
    }

    /// The time that `threads` threads take for `commits` transactions.
    pub fn time(&mut self, threads: usize, commits: u64) -> Result<Duration, Error> {
        let plan = Plan {
            quota: commits.div_ceil(threads as u64),
            stride: u64::MAX,
            ..Plan::new(threads, Duration::MAX)
        };
        let count = self.round(plan)?.committers;
        // The first thread to meet its quota stops the others.
        let scale = commits as f64 / count.commits.max(1) as f64;
        Ok(count.elapsed.mul_f64(scale))
    }

    /// Checks the workload's invariants over everything that has run so far.
    pub fn verify(&self) -> Result<Option<Violation>, Error> {
        self.loaded.verify().map_err(|cause| self.with_name(cause))
    }

    /// What the engine's transactions have lost time to so far, if it is one of sgt's.
    pub fn contention(&self) -> Option<Contention> {
        self.loaded.contention()
    }

    fn round(&mut self, mut plan: Plan) -> Result<RoundResult, Error> {
        self.seed = self.seed.wrapping_add(1);
        plan.seed = self.seed;
        (self.loaded.tidy())
            .and_then(|()| round::run(&*self.loaded, plan))
            .map_err(|cause| self.with_name(cause))
    }

    fn with_name(&self, cause: Error) -> Error {
        Error::new(format_args!("{}: {cause}", self.name))
    }
}

impl Contender {
    /// The same contender under another name, to tell two settings of one engine apart.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        let name = name.to_owned();
        Self { name, ..self }
    }
}

impl fmt::Debug for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Contender").field(&self.name).finish()
    }
}

/// How one engine did with one number of threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The contender's name.
    pub engine: String,
    /// The number of threads, the long reader included.
    pub threads: usize,
    /// The commits a second of each round, in order. Scans are not among them.
    pub rates: Vec<f64>,
    /// The commits of all rounds.
    pub commits: u64,
    /// The aborted attempts of all rounds.
    pub aborts: u64,
    /// The median time from a transaction's first attempt to its commit.
    pub p50: Duration,
    /// The 99th percentile of that time.
    pub p99: Duration,
    /// The longest such time of any transaction, scans included. Where only some transactions are
    /// timed it may be too high, by the time of the untimed ones around the slowest.
    pub max: Duration,
    /// What the long reader did, if there was one.
    pub scans: Option<Scans>,
    /// The invariant that the engine broke, with any number of threads.
    pub violation: Option<Violation>,
}

/// What a long reader did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scans {
    /// The scans a second of each round, in order.
    pub rates: Vec<f64>,
    /// The aborted attempts of all rounds.
    pub aborts: u64,
}

/// The rounds so far of one contender with one number of threads.
struct Series {
    contender: usize,
    stride: u64,
    latency: Histogram<u64>,
    measurement: Measurement,
}

impl Series {
    fn new(contender: usize, engine: &str, threads: usize) -> Self {
        let measurement = Measurement {
            engine: engine.to_owned(),
            threads,
            rates: Vec::new(),
            commits: 0,
            aborts: 0,
            p50: Duration::ZERO,
            p99: Duration::ZERO,
            max: Duration::ZERO,
            scans: None,
            violation: None,
        };
        Self {
            contender,
            stride: 1,
            latency: RoundResult::new().latency,
            measurement,
        }
    }

    /// Sets the stride once, from the warm-up. A stride that followed the rate would time slow
    /// transactions more often than fast ones.
    fn calibrate(&mut self, warm_up_rate: f64) {
        let cores = available_parallelism().map_or(1, usize::from);
        let busy = cores.min(self.measurement.threads) as f64;
        let stride = warm_up_rate / busy / TIMED_PER_CORE_SECOND;
        // Odd, so that it cannot always hit or always miss work done every 2ⁿ transactions.
        self.stride = stride as u64 | 1;
    }

    fn record(&mut self, plan: Plan, result: RoundResult) {
        let measurement = &mut self.measurement;
        measurement.rates.push(plan.rate(result.committers));
        measurement.commits += result.committers.commits;
        measurement.aborts += result.committers.aborts;
        measurement.max = measurement.max.max(result.longest);
        if let Some(scanner) = result.scanner {
            let scans = measurement.scans.get_or_insert_default();
            scans.rates.push(plan.rate(scanner));
            scans.aborts += scanner.aborts;
        }
        self.latency += result.latency;
    }

    fn finish(self, violation: Option<Violation>) -> Measurement {
        let quantile = |share| Duration::from_nanos(self.latency.value_at_quantile(share));
        Measurement {
            p50: quantile(0.5),
            p99: quantile(0.99),
            violation,
            ..self.measurement
        }
    }
}

/// Runs each contender with each number of threads for `time` in all, then verifies it.
///
/// If clients [think](crate::Settings::think), there are up to three rounds of 2 s or more, so
/// `time` should be 6 s or more. Each then has a ramp-up before it, and is lengthened if the
/// transactions are very slow.
///
/// `progress` is called before each round with the share done, the engine and the threads.
/// The results are in the order of `threads`, then of `contenders`.
pub fn compare(
    contenders: &mut [Contender],
    threads: &[usize],
    time: Duration,
    progress: &mut dyn FnMut(f64, &str, usize),
) -> Result<Vec<Measurement>, Error> {
    let thinking = contenders.iter().any(|contender| contender.loaded.thinks());
    let mut schedule = Schedule::new(time, thinking);
    let rounds = schedule.rounds;
    let mut all_series = Vec::new();
    for &threads in threads {
        let named = contenders.iter().enumerate();
        all_series
            .extend(named.map(|(index, contender)| Series::new(index, &contender.name, threads)));
    }
    let turns = all_series.len() as f64 * f64::from(rounds + 1);
    let mut turn = 0.0;
    for round in 0..=rounds {
        for series in &mut all_series {
            let (contender, threads) = (
                &mut contenders[series.contender],
                series.measurement.threads,
            );
            progress(turn / turns, &contender.name, threads);
            turn += 1.0;
            if round == 0 {
                let plan = schedule.warm_up(threads);
                let warm_up = contender.round(plan)?;
                series.calibrate(plan.rate(warm_up.committers));
                schedule.fit(&warm_up);
            } else {
                let plan = schedule.round(threads, series.stride);
                series.record(plan, contender.round(plan)?);
            }
        }
    }
    let verdicts = contenders.iter().map(Contender::verify);
    let violations = verdicts.collect::<Result<Vec<_>, _>>()?;
    let finish = |series: Series| {
        let violation = violations[series.contender].clone();
        series.finish(violation)
    };
    Ok(all_series.into_iter().map(finish).collect())
}
