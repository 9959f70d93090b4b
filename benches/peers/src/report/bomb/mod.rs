//! `bomb`: one long transaction beside short ones that are offered at a rate.

mod cost;
mod peers;

use std::time::Duration;

use sgt_workloads::bomb::{self, Engine, Measurement, Scale};

pub use self::cost::measure as cost;
use self::peers::PEERS;
use super::markdown::{grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::{Ratio, Target};
use crate::cli::failure::Failure;
use crate::plot::{Figure, Point};

const RATES: [u32; 7] = [10, 30, 100, 300, 1000, 3000, 10_000];
/// The rates that the table shows. The plot has them all.
const SHOWN: [u32; 4] = [30, 300, 3000, 10_000];

/// One engine's results, for each of [`RATES`].
struct Series {
    engine: &'static str,
    all: Vec<Measurement>,
}

fn aborts_per_commit(measured: &Measurement) -> f64 {
    measured.long_aborts as f64 / measured.long_commits as f64
}

fn p99_micros(measured: &Measurement) -> f64 {
    measured.p99.as_secs_f64() * 1e6
}

impl Series {
    fn at(&self, rate: u32) -> &Measurement {
        &self.all[RATES
            .iter()
            .position(|&other| other == rate)
            .expect("it is one of the rates")]
    }

    /// The highest rate up to which it keeps up, and commits 99 in 100 of the long attempts.
    fn sustained(&self) -> Option<u32> {
        let sustains = |&&rate: &&u32| {
            let measured = self.at(rate);
            measured.keeps_up()
                && measured.long_commits
                    >= 99
                        * measured
                            .long_aborts
                            .max(u64::from(measured.long_commits == 0))
        };
        RATES.iter().take_while(sustains).last().copied()
    }

    fn worst(&self, value: impl Fn(&Measurement) -> f64) -> Ratio {
        Ratio::exact(self.all.iter().map(value).fold(0.0, f64::max))
    }
}

fn targets(all: &[Series]) -> Vec<Target> {
    let [serializable, strict, priority, mutex, peers @ ..] = all else {
        unreachable!("the built-in engines come first")
    };
    // A peer that sustains no rate is given the lowest, which is in its favour.
    let best_peer = (peers.iter().filter_map(Series::sustained)).fold(RATES[0], u32::max);
    let ours = serializable.sustained().unwrap_or(0);
    let goal = *RATES
        .iter()
        .find(|&&rate| rate >= 100 * best_peer)
        .unwrap_or(&RATES[RATES.len() - 1]);
    let mut targets = vec![
        AtMost(0.0).target(
            "`store-serializable`: long aborts, at any rate",
            serializable.worst(|measured| measured.long_aborts as f64),
        ),
        AtLeast(100.0).target(
            format!(
                "`store-serializable` ÷ the best peer in the rate sustained: {ours} and {best_peer}"
            ),
            Ratio::exact(f64::from(ours) / f64::from(best_peer)),
        ),
        AtMost(0.1).target(
            format!("`store-serializable` ÷ `mutex` in short p99 latency, at {goal} a second"),
            Ratio::exact(p99_micros(serializable.at(goal)) / p99_micros(mutex.at(goal))),
        ),
    ];
    targets.extend([strict, priority].map(|series| {
        let what = format!(
            "`{}`: long aborts for each commit, at its worst",
            series.engine
        );
        AtMost(1.0).target(what, series.worst(aborts_per_commit))
    }));
    targets
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let time = context.time(2000);
    let names = (Engine::ALL.iter().map(|engine| engine.name())).chain(PEERS.map(|(name, _)| name));
    let mut all = Vec::from_iter(names.map(|engine| Series {
        engine,
        all: Vec::new(),
    }));
    for rate in RATES {
        for (place, series) in all.iter_mut().enumerate() {
            let open = |rows| match Engine::ALL.get(place) {
                Some(engine) => engine.open(rows),
                None => PEERS[place - Engine::ALL.len()].1(rows),
            };
            let measured = bomb::measure(open, Scale::default(), rate, time, 1)?;
            if let Some(violation) = &measured.violation {
                return Err(Failure::new(format_args!("{}: {violation}", series.engine)));
            }
            series.all.push(measured);
        }
    }
    let blocks = vec![
        context.plot("bomb", &figure(&all, time))?,
        format!(
            "Long commits a second / long aborts for each commit / the short ones' p99 latency in milliseconds, from {time:?} each:"
        ),
        grid(
            "Short ones a second",
            (&all, |series| format!("`{}`", series.engine)),
            (&SHOWN, |&rate| super::markdown::figure(rate.into())),
            |series, &rate| {
                let measured = series.at(rate);
                slashed([
                    measured.long_commits as f64 / time.as_secs_f64(),
                    aborts_per_commit(measured),
                    p99_micros(measured) / 1e3,
                ])
            },
        ),
    ];
    let targets = targets(&all);
    Ok(Findings { blocks, targets })
}

fn figure(all: &[Series], time: Duration) -> Figure<'static> {
    let mut points = Vec::new();
    for series in all {
        for (rate, measured) in RATES.into_iter().zip(&series.all) {
            let panels = [
                (
                    "long commits a second",
                    measured.long_commits as f64 / time.as_secs_f64(),
                ),
                ("short p99 latency, µs", p99_micros(measured)),
            ];
            let (series, x) = (series.engine, rate as usize);
            points.extend(panels.map(|(panel, y)| Point {
                panel,
                series,
                x,
                y,
            }));
        }
    }
    Figure {
        title: "A long transaction beside short ones (BoMB)",
        x_label: "short transactions offered a second",
        y_label: "",
        points,
    }
}
