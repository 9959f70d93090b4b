//! The sections that run transactions on real threads.

use std::time::Duration;

use sgt_workloads::{WorkloadKind, median};

use super::markdown::{figure, grid, slashed};
use super::target::Goal::{AtLeast, AtMost};
use super::target::{Ratio, Target};
use super::{Context, Findings, THREADS};
use crate::cases::{Case, Results};
use crate::cli::failure::Failure;
use crate::engines::FIELD;
use crate::machine;
use crate::plot::{Figure, Point};

const OURS: [&str; 2] = ["store", "stm"];
const STORES: [&str; 3] = ["txn-db", "surrealmx", "skipdb"];
const MUTEXES: [&str; 2] = ["mutex-hash", "mutex-btree"];

/// Several engines' results on several cases.
struct Matrix<'a> {
    engines: &'a [&'a str],
    columns: Vec<Results>,
    time: Duration,
}

impl<'a> Matrix<'a> {
    fn measure(engines: &'a [&'a str], cases: &[Case], time: Duration) -> Result<Self, Failure> {
        let measure = |case: &Case| case.measure(engines, &THREADS, time);
        Ok(Self {
            engines,
            columns: cases.iter().map(measure).collect::<Result<_, _>>()?,
            time,
        })
    }

    fn on(&self, case: Case) -> &Results {
        let found = self.columns.iter().find(|results| results.case == case);
        found.expect("the case was measured")
    }

    fn table(&self, cell: impl Fn(&Results, &str) -> String) -> String {
        grid(
            "Engine",
            (self.engines, |engine| format!("`{engine}`")),
            (&self.columns, |results| results.case.title.to_owned()),
            |engine, results| cell(results, engine),
        )
    }

    /// The table of commits a second, with what is needed to read it.
    fn throughput(&self) -> Vec<String> {
        let table = self.table(|results, engine| {
            slashed(THREADS.map(|threads| median(results.rates(engine, threads)) / 1e3))
        });
        let all = self.columns.iter().flat_map(|results| &results.all);
        let rounds: Vec<&[f64]> = all.map(|measured| &measured.rates[..]).collect();
        let latencies = self.columns.iter().flat_map(|results| &results.latencies);
        vec![
            "Thousands of commits a second, with 1 / 2 / 8 threads:".to_owned(),
            table,
            conditions(&rounds, self.time, &Vec::from_iter(latencies.copied())),
        ]
    }

    fn p99(&self) -> Vec<String> {
        vec![
            "The 99th percentile of latency with 2 threads, in microseconds:".to_owned(),
            self.table(|results, engine| figure(p99_micros(results, engine))),
        ]
    }

    fn plot(&self, context: &Context, name: &str, hidden: &[&str]) -> Result<String, Failure> {
        let mut points = Vec::new();
        for results in &self.columns {
            let shown = results
                .all
                .iter()
                .filter(|m| !hidden.contains(&m.engine.as_str()));
            points.extend(shown.map(|measured| Point {
                panel: results.case.title,
                series: &measured.engine,
                x: measured.threads,
                y: median(&measured.rates),
            }));
        }
        let figure = Figure {
            title: &format!("Throughput beside other {name}"),
            x_label: "threads",
            y_label: "commits a second",
            points,
        };
        context.plot(name, &figure)
    }
}

/// How the figures of a table were taken, and how far their rounds spread.
pub fn conditions(rounds: &[&[f64]], time: Duration, latencies: &[f64]) -> String {
    let deviations = rounds.iter().flat_map(|rates| {
        let middle = median(rates);
        rates
            .iter()
            .map(move |rate| 100.0 * (rate / middle - 1.0).abs())
    });
    let mut deviations: Vec<f64> = deviations.filter(|percent| percent.is_finite()).collect();
    deviations.sort_by(f64::total_cmp);
    let within = |share: f64| {
        deviations
            .get((deviations.len() as f64 * share) as usize)
            .copied()
    };
    let count = rounds[0].len();
    let length = time.as_millis() / count as u128;
    let latency = machine::describe_latency(latencies);
    if count == 1 {
        return format!("Each figure is from one round of {length} ms; {latency}.");
    }
    format!(
        "Each figure is the median of {count} rounds of {length} ms. Half of the rounds lie within \
         {:.0}% of their median, and nine in ten within {:.0}%; {latency}.",
        within(0.5).unwrap_or(0.0),
        within(0.9).unwrap_or(0.0),
    )
}

fn p99_micros(results: &Results, engine: &str) -> f64 {
    results.get(engine, 2).p99.as_secs_f64() * 1e6
}

/// `engine` over the fastest of `rivals`, with 2 threads.
fn lead(results: &Results, engine: &str, rivals: &[&str]) -> Ratio {
    Ratio::of(results.rates(engine, 2), results.fastest(rivals, 2))
}

/// `engine` with `more` threads over itself with `fewer`.
fn speedup(results: &Results, engine: &str, more: usize, fewer: usize) -> Ratio {
    Ratio::of(results.rates(engine, more), results.rates(engine, fewer))
}

pub fn libraries(context: &Context) -> Result<Findings, Failure> {
    let cases = [
        Case::TRANSFER_100,
        Case::TRANSFER_100K,
        Case::YCSB_0,
        Case::YCSB_09,
        Case::YCSB_WORK,
        Case::LONG_READER,
    ];
    let matrix = Matrix::measure(&FIELD, &cases, context.time(900))?;
    let mut blocks = vec![matrix.plot(context, "libraries", &["mutex-btree"])?];
    blocks.extend(matrix.throughput());
    blocks.push("The long reader and one writer:".to_owned());
    blocks.push(long_reader_table(matrix.on(Case::LONG_READER)));
    blocks.extend(matrix.p99());
    let targets = library_targets(&matrix);
    Ok(Findings { blocks, targets })
}

fn scans(results: &Results, engine: &str) -> sgt_workloads::Scans {
    results.get(engine, 2).scans.clone().unwrap_or_default()
}

fn long_reader_table(results: &Results) -> String {
    type Column = (&'static str, fn(&Results, &str) -> f64);
    let columns: [Column; 3] = [
        ("Sums a second", |r, engine| median(&scans(r, engine).rates)),
        ("Reader's aborts", |r, engine| {
            scans(r, engine).aborts as f64
        }),
        ("Writer's share of its speed alone", |r, engine| {
            speedup(r, engine, 2, 1).value
        }),
    ];
    grid(
        "Engine",
        (&FIELD, |engine| format!("`{engine}`")),
        (&columns, |(heading, _)| (*heading).to_owned()),
        |engine, (_, value)| figure(value(results, engine)),
    )
}

fn library_targets(matrix: &Matrix<'_>) -> Vec<Target> {
    let short = &matrix.columns[..4];
    let mut targets = Vec::new();
    let contests = [
        (
            "store",
            "the fastest other store",
            &STORES[..],
            5.0,
            Some(10.0),
        ),
        ("stm", "`fast-stm`", &["fast-stm"], 2.0, None),
        ("stm", "`xstm`", &["xstm"], 0.5, Some(1.0)),
    ];
    for (engine, rival, rivals, goal, stretch) in contests {
        let what = format!("`{engine}` ÷ {rival}");
        let leads = || {
            short
                .iter()
                .map(|r| (r.case.title.to_owned(), lead(r, engine, rivals)))
        };
        let each =
            leads().map(|(case, lead)| AtLeast(goal).target(format!("{what}: {case}"), lead));
        targets.extend(each);
        let stretched = format!("Stretch goal: {what}");
        targets.extend(stretch.map(|goal| AtLeast(goal).worst_of(&stretched, leads())));
    }

    let (work, long) = (matrix.on(Case::YCSB_WORK), matrix.on(Case::LONG_READER));
    let on_every_case = |ratio: &dyn Fn(&Results) -> Ratio| {
        let named = |results: &Results| (results.case.title.to_owned(), ratio(results));
        Vec::from_iter(matrix.columns.iter().map(named)).into_iter()
    };
    for engine in OURS {
        let sums = scans(long, engine);
        targets.extend([
            AtLeast(1.6).target(
                format!("`{engine}` ÷ the faster mutex: {}", work.case.title),
                lead(work, engine, &MUTEXES),
            ),
            AtLeast(2.5).target(
                format!("`{engine}` ÷ `surrealmx`: the long reader's sums"),
                Ratio::of(&sums.rates, &scans(long, "surrealmx").rates),
            ),
            AtMost(0.0).target(
                format!("`{engine}`: the long reader's aborts"),
                Ratio::exact(sums.aborts as f64),
            ),
            AtLeast(0.5).target(
                format!("`{engine}`: the writer beside the long reader ÷ alone"),
                speedup(long, engine, 2, 1),
            ),
            AtLeast(0.7).worst_of(
                &format!("`{engine}`: 8 threads ÷ 2"),
                on_every_case(&|results| speedup(results, engine, 8, 2)),
            ),
        ]);
    }
    let tail = |results: &Results| {
        let best = STORES.map(|peer| p99_micros(results, peer)).into_iter();
        Ratio::exact(p99_micros(results, "store") / best.fold(f64::INFINITY, f64::min))
    };
    let what = "`store` ÷ the best other store in p99 latency";
    targets.push(AtMost(1.0).worst_of(what, on_every_case(&tail)));
    targets
}

fn engines_of(workload: WorkloadKind) -> Vec<&'static str> {
    workload
        .engines()
        .iter()
        .map(|engine| engine.name())
        .collect()
}

pub fn protocols(context: &Context) -> Result<Findings, Failure> {
    let cases = [
        Case::SMALLBANK,
        Case::SMALLBANK_100,
        Case::WRITE_SKEW,
        Case::YCSB_0,
        Case::YCSB_09,
        Case::READS_WORK,
    ];
    let engines = engines_of(WorkloadKind::Ycsb);
    let matrix = Matrix::measure(&engines, &cases, context.time(700))?;
    let mut blocks = vec![matrix.plot(context, "protocols", &[])?];
    blocks.extend(matrix.throughput());
    blocks.push("Aborts in a thousand commits, with 2 / 8 threads:".to_owned());
    blocks.push(matrix.table(|results, engine| {
        let measured = [2, 8].map(|threads| results.get(engine, threads));
        slashed(measured.map(|m| 1e3 * m.aborts as f64 / m.commits as f64))
    }));

    let against_locks = |(case, goal): (Case, f64)| {
        let measured = lead(matrix.on(case), "scheduler", &["2pl"]);
        AtLeast(goal).target(format!("`scheduler` ÷ `2pl`: {}", case.title), measured)
    };
    let with_threads = |(case, more, fewer, goal): (Case, usize, usize, f64)| {
        let what = format!("`scheduler`, {more} threads ÷ {fewer}: {}", case.title);
        AtLeast(goal).target(what, speedup(matrix.on(case), "scheduler", more, fewer))
    };
    let locks = [
        (Case::SMALLBANK, 1.0),
        (Case::YCSB_0, 1.0),
        (Case::READS_WORK, 1.2),
    ];
    let threads = [(Case::YCSB_0, 2, 1, 1.5), (Case::SMALLBANK_100, 8, 2, 0.6)];
    let mut targets = Vec::from(locks.map(against_locks));
    targets.extend(threads.map(with_threads));
    Ok(Findings { blocks, targets })
}

pub fn tpcc(context: &Context) -> Result<Findings, Failure> {
    let engines = engines_of(WorkloadKind::Tpcc);
    let matrix = Matrix::measure(&engines, &[Case::TPCC_1, Case::TPCC_2], context.time(700))?;
    let against_mutex = |results: &Results| {
        let what = format!("`store` ÷ `mutex`: TPC-C, {}", results.case.title);
        AtLeast(1.5).target(what, lead(results, "store", &["mutex"]))
    };
    Ok(Findings {
        blocks: [matrix.throughput(), matrix.p99()].concat(),
        targets: matrix.columns.iter().map(against_mutex).collect(),
    })
}
