//! `crowds`: thousands of tasks and hundreds of threads.

mod tasks;
mod threads;

use std::time::Duration;

use sgt_workloads::median;

use super::markdown::{figure, grid, slashed};
use super::scratch::scratch;
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::Ratio;
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use tasks::{Retry, SlowBodies, Style};

const ROUNDS: usize = 5;

/// The figures of two cases that took turns, round by round.
type Pair<T = f64> = [Vec<T>; 2];

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (blocks, targets) = Default::default();
    let mut findings = Findings { blocks, targets };
    let progress = Progress::new(3);
    for part in [slow_bodies, hot_keys, bursts] {
        progress.step("Crowds".to_owned());
        part(context, &mut findings)?;
    }
    (findings.blocks).push(format!("Each figure is the median of {ROUNDS} rounds."));
    Ok(findings)
}

fn in_turns<C: Copy, T>(
    cases: [C; 2],
    run: impl Fn(C) -> Result<T, Failure>,
) -> Result<Pair<T>, Failure> {
    let mut rounds = Pair::default();
    for _ in 0..ROUNDS {
        for (figures, case) in rounds.iter_mut().zip(cases) {
            figures.push(run(case)?);
        }
    }
    Ok(rounds)
}

fn millis(length: Duration) -> f64 {
    length.as_secs_f64() * 1e3
}

/// A table with a row for each of `rows`, and the medians of its pair.
fn table(corner: &str, headings: [&str; 2], rows: &[(String, Pair)]) -> String {
    let columns = (&[0, 1][..], |&side: &usize| headings[side].to_owned());
    grid(
        corner,
        (rows, |row| row.0.clone()),
        columns,
        |row, &side| figure(median(&row.1[side])),
    )
}

fn slow_bodies(context: &Context, findings: &mut Findings) -> Result<(), Failure> {
    let mut rows = Vec::new();
    for count in [2000, 10_000] {
        let run = |retry| tasks::slow_bodies(count, retry, context.time(1500));
        let (rounds, tasks) = (
            in_turns([Retry::Helper, Retry::Loop], run)?,
            grouped(count as f64),
        );
        let of = |figure: fn(&SlowBodies) -> f64| {
            rounds
                .each_ref()
                .map(|side| Vec::from_iter(side.iter().map(figure)))
        };
        let (rates, slowest) = (
            of(|round| round.per_second / 1e3),
            of(|round| millis(round.slowest_call)),
        );
        let what = |figure| format!("{tasks} slow tasks: the helper ÷ a plain loop in {figure}");
        findings.targets.extend([
            AtLeast(0.95).target(what("commits"), Ratio::of(&rates[0], &rates[1])),
            AtMost(3.0).target(
                what("the slowest call"),
                Ratio::of(&slowest[0], &slowest[1]),
            ),
        ]);
        rows.push((tasks, [rates, slowest]));
    }
    let columns = (&[0, 1][..], |&side: &usize| {
        ["`run_async`", "A plain loop"][side].to_owned()
    });
    let cell = |row: &(String, [Pair; 2]), &side: &usize| {
        slashed(row.1.iter().map(|pair| median(&pair[side])))
    };
    findings.blocks.extend([
        "Slow bodies, in thousands of commits a second / the slowest call in milliseconds:"
            .to_owned(),
        grid("Tasks", (&rows, |row| row.0.clone()), columns, cell),
    ]);
    Ok(())
}

fn hot_keys(context: &Context, findings: &mut Findings) -> Result<(), Failure> {
    let micros = |case: threads::Case, counts| {
        in_turns(counts, |threads| {
            Ok(millis(case(threads, context.time(400))?) * 1e3)
        })
    };
    let mutex = micros(threads::MUTEX, [20, 200])?;
    let mut rows = Vec::new();
    for (name, case) in [
        ("`store`, plain", threads::PLAIN),
        ("`store`, claimed", threads::CLAIMED),
        ("`scheduler`", threads::IN_PLACE),
    ] {
        let [few, many] = micros(case, [20, 200])?;
        let what = |other| format!("{name}: a commit on one key with 200 threads ÷ {other}");
        findings.targets.extend([
            AtMost(2.0).target(what("with 20"), Ratio::of(&many, &few)),
            AtMost(2.0).target(what("a mutex's"), Ratio::of(&many, &mutex[1])),
        ]);
        rows.push((name.to_owned(), [few, many]));
    }
    rows.push(("`mutex`".to_owned(), mutex));
    let [few, many] = micros(threads::APPENDING, [10, 100])?;
    let what = "`store`: appending with 100 threads ÷ with 10";
    (findings.targets).push(AtMost(3.0).target(what, Ratio::of(&many, &few)));
    let appending = [("`store`".to_owned(), [few, many])];
    findings.blocks.extend([
        "Microseconds a commit:".to_owned(),
        table("One hot key", ["20 threads", "200 threads"], &rows),
        table("Appending", ["10 threads", "100 threads"], &appending),
    ]);
    Ok(())
}

fn durable_burst(style: Style, count: u64) -> Result<Duration, Failure> {
    let folder = scratch().map_err(Failure::new)?;
    let database = sgt_durable::Database::open(folder.path().join("burst"))?;
    tasks::table_burst((&database, &database.table("accounts")?), style, count)
}

fn bursts(_: &Context, findings: &mut Findings) -> Result<(), Failure> {
    type Burst = fn(u64) -> Result<Duration, Failure>;
    let bursts: [(&str, Burst); 5] = [
        ("`scheduler`, writing", |count| {
            tasks::scheduler_burst(false, count)
        }),
        ("`scheduler`, reading first", |count| {
            tasks::scheduler_burst(true, count)
        }),
        ("`durable`, plain", |count| {
            durable_burst(Style::Plain, count)
        }),
        ("`durable`, claimed", |count| {
            durable_burst(Style::Claimed, count)
        }),
        ("`durable`, merged", |count| {
            durable_burst(Style::Merged, count)
        }),
    ];
    let mut rows = Vec::new();
    for (name, burst) in bursts {
        let [few, many] = in_turns([2000, 20_000], |count| burst(count).map(millis))?;
        let what = format!("{name}: a burst of 20,000 tasks ÷ one of 2,000");
        (findings.targets).push(AtMost(20.0).target(what, Ratio::of(&many, &few)));
        rows.push((name.to_owned(), [few, many]));
    }
    let headings = ["2,000 tasks", "20,000 tasks"];
    (findings.blocks).push(table("A burst, in milliseconds", headings, &rows));
    Ok(())
}
