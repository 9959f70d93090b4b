//! `bomb-cost`: what the long transaction takes alone, and what it costs the short ones.

use std::time::Duration;

use sgt_workloads::bomb::{self, Engine, Measurement, Scale};
use sgt_workloads::median;

use crate::cli::failure::Failure;
use crate::cli::table::grouped;
use crate::report::markdown::{figure, grid};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

/// Short transactions a second.
const RATE: u32 = 10_000;

/// One engine's milliseconds, from each round.
struct Series {
    engine: Engine,
    /// For each long commit, with no short transactions.
    alone: Vec<f64>,
    /// The short ones' median latency.
    p50: Vec<f64>,
    p99: Vec<f64>,
}

impl Series {
    fn new(engine: Engine) -> Self {
        let (alone, p50, p99) = Default::default();
        Self {
            engine,
            alone,
            p50,
            p99,
        }
    }

    fn run(&self, rate: u32, time: Duration) -> Result<Measurement, Failure> {
        let open = |rows| self.engine.open(rows);
        let measured = bomb::measure(open, Scale::default(), rate, time, 1)?;
        match &measured.violation {
            Some(violation) => Err(Failure::new(format_args!(
                "{}: {violation}",
                self.engine.name()
            ))),
            None => Ok(measured),
        }
    }
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (rounds, time) = (context.rounds(9), context.time(2000));
    let mut all = [Engine::Strict, Engine::Serializable, Engine::Mutex].map(Series::new);
    for _ in 0..rounds {
        for series in &mut all {
            let alone = series.run(0, time / 2)?;
            series
                .alone
                .push(millis(alone.long_time) / alone.long_commits as f64);
        }
        for series in &mut all {
            let beside = series.run(RATE, time)?;
            series.p50.push(millis(beside.p50));
            series.p99.push(millis(beside.p99));
        }
    }
    let rate = grouped(RATE.into());
    let columns = ["The long one alone", "Short p50", "Short p99"];
    let blocks = vec![
        format!(
            "Milliseconds, the median of {rounds} rounds. The long one runs alone for {:?}, and \
             then for {time:?} beside {rate} short ones a second:",
            time / 2
        ),
        grid(
            "Engine",
            (&all, |series| format!("`{}`", series.engine.name())),
            (&[0, 1, 2], |&column| columns[column].to_owned()),
            |series, &column| figure(median([&series.alone, &series.p50, &series.p99][column])),
        ),
    ];
    let [stores @ .., mutex] = &all;
    let targets = |series: &Series| {
        let name = series.engine.name();
        [
            AtMost(2.0).target(
                format!("`{name}` ÷ `mutex` in the long transaction's time alone"),
                Ratio::of(&series.alone, &mutex.alone),
            ),
            AtMost(2.0).target(
                format!("`{name}`: short p99 latency in milliseconds, at {rate} a second"),
                Ratio::exact(median(&series.p99)),
            ),
        ]
    };
    let targets = stores.iter().flat_map(targets).collect();
    Ok(Findings { blocks, targets })
}
