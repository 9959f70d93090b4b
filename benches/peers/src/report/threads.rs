//! The sections that run transactions on real threads.

use std::time::Duration;

use sgt_workloads::{WorkloadKind, median};

use super::markdown::{figure, grid, slashed};
use super::section::{Context, Findings, THREADS};
use super::target::Goal::{AtLeast, AtMost};
use super::target::{Ratio, Target};
use crate::cases::{Case, Results};
use crate::cli::failure::Failure;
use crate::engines::{self, FIELD};
use crate::machine;
use crate::plot::{Figure, Point};

const OURS: [&str; 2] = ["store", "stm"];
const STORES: [&str; 3] = ["txn-db", "surrealmx", "skipdb"];
/// Each of our engines, the peer to beat, and the target and stretch goal for the ratio.
const CONTESTS: [(&str, &str, f64, f64); 2] = [
    ("store", "txn-db", 5.0, 10.0),
    ("stm", "fast-stm", 1.2, 2.0),
];
const MUTEXES: [&str; 2] = ["mutex-hash", "mutex-btree"];

/// Several engines' results on several cases.
struct Matrix<'a> {
    /// Those that have a row. Some are measured with claims as well.
    engines: &'a [&'a str],
    columns: Vec<Results>,
    time: Duration,
}

impl<'a> Matrix<'a> {
    fn measure(engines: &'a [&'a str], cases: &[Case], time: Duration) -> Result<Self, Failure> {
        let claimed = Vec::from_iter(engines.iter().map(|engine| format!("{engine}-claimed")));
        let claimed = claimed
            .iter()
            .map(String::as_str)
            .filter(|&name| engines::names().any(|known| known == name));
        let all = Vec::from_iter(engines.iter().copied().chain(claimed));
        let measure = |case: &Case| case.measure(&all, &THREADS, time);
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
            let names = [engine.to_owned(), format!("{engine}-claimed")];
            let measured = names
                .iter()
                .filter(|&name| results.all.iter().any(|m| m.engine == *name));
            slashed(measured.map(|name| median(results.rates(name, 2)) / 1e3))
        });
        let all = self.columns.iter().flat_map(|results| &results.all);
        let rounds: Vec<&[f64]> = all.map(|measured| &measured.rates[..]).collect();
        let latencies = self.columns.iter().flat_map(Results::latencies);
        vec![
            "Thousands of commits a second, with 2 threads. Where there are two figures, they are plain / claimed:".to_owned(),
            table,
            conditions(&rounds, self.time, &Vec::from_iter(latencies)),
        ]
    }

    fn plot(&self, context: &Context, name: &str, hidden: &[&str]) -> Result<String, Failure> {
        let mut points = Vec::new();
        for results in &self.columns {
            let shown = results
                .all
                .iter()
                .filter(|m| self.engines.contains(&&*m.engine) && !hidden.contains(&&*m.engine));
            points.extend(shown.map(|measured| Point {
                panel: results.case.title,
                series: &measured.engine,
                x: measured.threads,
                y: median(&measured.rates),
            }));
        }
        let figure = Figure {
            title: &format!("Throughput beside other {name}, with plain reads and writes"),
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
        Case::WRITE_SKEW,
        Case::YCSB_WORK,
    ];
    let matrix = Matrix::measure(&FIELD, &cases, context.time(700))?;
    let mut blocks = vec![matrix.plot(context, "libraries", &["mutex-btree"])?];
    blocks.extend(matrix.throughput());
    let mut targets = library_targets(&matrix);

    // Many more rounds than the matrix can afford, to meet both states of the machine.
    let engines = ["store", "txn-db", "stm", "fast-stm"];
    let contest = |case: &Case| case.measure(&engines, &[2], context.time(3000));
    let contests = cases[..5]
        .iter()
        .map(contest)
        .collect::<Result<Vec<_>, _>>()?;
    blocks.push(
        "Plain code ÷ the nearest peer, with the cores near each other / far apart:".to_owned(),
    );
    blocks.push(grid(
        "Engines",
        (&CONTESTS, |(ours, peer, ..)| format!("`{ours}` ÷ `{peer}`")),
        (&contests, |results| results.case.title.to_owned()),
        |(ours, peer, ..), results| {
            slashed(
                results
                    .lead_by_state(ours, peer)
                    .map(|lead| lead.map_or(f64::NAN, |lead| lead.value)),
            )
        },
    ));
    targets.extend(contest_targets(&contests));
    Ok(Findings { blocks, targets })
}

fn contest_targets(contests: &[Results]) -> Vec<Target> {
    let mut targets = Vec::new();
    for (ours, peer, goal, stretch) in CONTESTS {
        let mut leads = Vec::new();
        for results in contests {
            let by_state = ["near", "far"]
                .into_iter()
                .zip(results.lead_by_state(ours, peer));
            leads.extend(by_state.filter_map(|(state, lead)| {
                Some((format!("{}, {state}", results.case.title), lead?))
            }));
        }
        let what = format!("`{ours}` ÷ `{peer}`");
        let each = leads
            .iter()
            .map(|(case, lead)| AtLeast(goal).target(format!("{what}: {case}"), *lead));
        targets.extend(each);
        if !leads.is_empty() {
            targets.push(
                AtLeast(stretch).worst_of(&format!("Stretch goal: {what}"), leads.into_iter()),
            );
        }
    }
    targets
}

fn library_targets(matrix: &Matrix<'_>) -> Vec<Target> {
    let work = matrix.on(Case::YCSB_WORK);
    let on_every_case = |ratio: &dyn Fn(&Results) -> Ratio| {
        let named = |results: &Results| (results.case.title.to_owned(), ratio(results));
        Vec::from_iter(matrix.columns.iter().map(named)).into_iter()
    };
    let against_xstm = on_every_case(&|results| lead(results, "stm", &["xstm"]));
    let mut targets = vec![AtLeast(1.0).worst_of("Stretch goal: `stm` ÷ `xstm`", against_xstm)];
    for engine in OURS {
        targets.extend([
            AtLeast(1.6).target(
                format!("`{engine}` ÷ the faster mutex: {}", work.case.title),
                lead(work, engine, &MUTEXES),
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

pub fn long_reader(context: &Context) -> Result<Findings, Failure> {
    let results = Case::LONG_READER.measure(&FIELD, &[1, 2], context.time(900))?;
    let scans = |engine: &str| results.get(engine, 2).scans.clone().unwrap_or_default();
    let kept = |engine: &str| speedup(&results, engine, 2, 1);
    type Row<'a> = (&'a str, &'a dyn Fn(&str) -> f64);
    let rows: [Row<'_>; 3] = [
        ("Sums a second", &|engine| median(&scans(engine).rates)),
        ("The reader's aborts", &|engine| scans(engine).aborts as f64),
        ("The writer's share of its speed alone", &|engine| {
            kept(engine).value
        }),
    ];
    let table = grid(
        "",
        (&rows, |(heading, _)| (*heading).to_owned()),
        (&FIELD[..FIELD.len() - 1], |engine| format!("`{engine}`")),
        |(_, value), engine| figure(value(engine)),
    );
    let targets = |engine| {
        let lead = Ratio::of(&scans(engine).rates, &scans("surrealmx").rates);
        [
            AtLeast(2.0).target(format!("`{engine}` ÷ `surrealmx`: sums"), lead),
            AtMost(0.0).target(
                format!("`{engine}`: the reader's aborts"),
                Ratio::exact(scans(engine).aborts as f64),
            ),
            AtLeast(0.5).target(
                format!("`{engine}`: the writer beside the reader ÷ alone"),
                kept(engine),
            ),
        ]
    };
    Ok(Findings {
        blocks: vec![table],
        targets: OURS.into_iter().flat_map(targets).collect(),
    })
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
        (Case::SMALLBANK_100, 1.0),
        (Case::YCSB_0, 1.0),
        (Case::READS_WORK, 1.2),
    ];
    let threads = [(Case::YCSB_0, 2, 1, 1.5), (Case::SMALLBANK_100, 8, 2, 0.6)];
    let mut targets = Vec::from(locks.map(against_locks));
    targets.extend(threads.map(with_threads));
    Ok(Findings { blocks, targets })
}

pub fn tpcc(context: &Context) -> Result<Findings, Failure> {
    let engines = ["store", "store-claimed", "store-merged", "mutex"];
    let measure = |case: Case| case.measure(&engines, &[2], context.time(700));
    let cases = [measure(Case::TPCC_1)?, measure(Case::TPCC_2)?];
    let table = grid(
        "Thousands of commits a second",
        (&cases, |results| results.case.title.to_owned()),
        (&engines, |engine| format!("`{engine}`")),
        |results, engine| figure(median(results.rates(engine, 2)) / 1e3),
    );
    let against_mutex = |results: &Results, engine: &str| {
        let what = format!("`{engine}` ÷ `mutex`: TPC-C, {}", results.case.title);
        AtLeast(1.5).target(what, lead(results, engine, &["mutex"]))
    };
    let [ours @ .., _] = engines;
    let targets = |results| ours.map(|engine| against_mutex(results, engine));
    Ok(Findings {
        blocks: vec![table],
        targets: cases.iter().flat_map(targets).collect(),
    })
}
