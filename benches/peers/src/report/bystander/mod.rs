//! `bystander`: whether contention on one key slows a thread that uses only another.

mod counters;
mod round;

use sgt_workloads::median;

use super::markdown::{figure, grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::AtLeast;
use super::target::Ratio;
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use counters::FRONT_ENDS;
use round::{PAUSE, Round};

const CONTENDERS: usize = 60;
const ROUNDS: usize = 5;

/// One front end's rounds.
struct Series {
    engine: &'static str,
    alone: Vec<Round>,
    beside: Vec<Round>,
}

impl Series {
    fn both(&self) -> [&[Round]; 2] {
        [&self.alone, &self.beside]
    }

    fn share_kept(&self) -> Ratio {
        Ratio::of(&rates(&self.beside), &rates(&self.alone))
    }
}

fn rates(rounds: &[Round]) -> Vec<f64> {
    rounds.iter().map(Round::per_second).collect()
}

fn longest_stall_millis(rounds: &[Round]) -> f64 {
    let longest = rounds.iter().map(|round| round.longest_stall).max();
    longest.unwrap_or_default().as_secs_f64() * 1e3
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let length = context.time(1000);
    let progress = Progress::new(ROUNDS * FRONT_ENDS.len());
    let mut all = FRONT_ENDS.map(|(engine, _)| Series {
        engine,
        alone: Vec::new(),
        beside: Vec::new(),
    });
    for _ in 0..ROUNDS {
        for (series, (engine, open)) in all.iter_mut().zip(FRONT_ENDS) {
            progress.step(format!("Bystander: {engine}"));
            let run = |contenders| round::run(engine, &*open(), contenders, length);
            series.alone.push(run(0)?);
            series.beside.push(run(CONTENDERS)?);
        }
    }
    let blocks = vec![
        format!(
            "One thread's increments of its own key, alone / beside {CONTENDERS} threads that \
             each take {} ms to increment a shared one:",
            PAUSE.as_millis()
        ),
        table(&all),
        format!(
            "Each rate is the median of {ROUNDS} rounds of {} ms, and each stall the longest in \
             any of them.",
            length.as_millis()
        ),
    ];
    let targets = all.iter().map(|series| {
        let what = format!(
            "`{}`: a bystander beside {CONTENDERS} slow threads ÷ alone",
            series.engine
        );
        AtLeast(0.8).target(what, series.share_kept())
    });
    let targets = targets.collect();
    Ok(Findings { blocks, targets })
}

fn table(all: &[Series]) -> String {
    type Column = (&'static str, fn(&Series) -> String);
    let columns: [Column; 3] = [
        ("Thousands of commits a second", |series| {
            slashed(series.both().map(|rounds| median(&rates(rounds)) / 1e3))
        }),
        ("Beside ÷ alone", |series| {
            figure(series.share_kept().value)
        }),
        ("Longest stall, ms", |series| {
            slashed(series.both().map(longest_stall_millis))
        }),
    ];
    grid(
        "Engine",
        (all, |series| format!("`{}`", series.engine)),
        (&columns, |(heading, _)| (*heading).to_owned()),
        |series, (_, cell)| cell(series),
    )
}
