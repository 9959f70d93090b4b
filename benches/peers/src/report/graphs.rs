//! The section on the graph variants, beside petgraph behind a mutex.

use std::time::Duration;

use sgt_workloads::graph_bench::{
    Bench, Measurement, Mix, Setup, Start, Variant, compare, compare_alike, rounds,
};

use super::markdown::{grid, slashed};
use super::section::{Context, Findings, THREADS};
use super::target::Goal::AtLeast;
use super::target::{Ratio, Target};
use super::threads::conditions;
use crate::cli::failure::Failure;
use crate::machine;
use crate::plot::{Figure, Point};

const PAPER_MIXES: [Mix; 3] = [Mix::Update, Mix::Contains, Mix::Edges];
const EDGE_OPERATIONS: u64 = 300_000;
const LISTS: [Variant; 4] = [
    Variant::Coarse,
    Variant::HandOverHand,
    Variant::Lazy,
    Variant::LockFree,
];
const SWEPT: [Variant; 3] = [Variant::Lazy, Variant::LockFree, Variant::Indexed];

/// Every variant's figures for one mix.
struct Column {
    title: String,
    all: Vec<Measurement>,
    latencies: Vec<f64>,
}

impl Column {
    /// From no edges, `update` and `contains` soon settle at one size, so every variant can have the
    /// same time. `edges` keeps filling the graph, so every variant does the same operations.
    fn measure(mix: Mix, time: Duration) -> Result<Self, Failure> {
        let mut setup = Setup::default();
        setup.start = Start::Empty;
        let (mut all, mut latencies) = (Vec::new(), Vec::new());
        for count in THREADS {
            let able = Vec::from_iter(Variant::ALL.iter().copied().filter(|v| v.takes(count)));
            let mut before_round = |variant| {
                if variant == able[0] {
                    latencies.extend(machine::cross_core_nanos());
                }
            };
            let results = match mix {
                Mix::Edges => {
                    compare_alike(&able, setup, mix, count, EDGE_OPERATIONS, &mut before_round)
                }
                _ => compare(&able, setup, mix, count, time, &mut before_round),
            };
            for measured in results? {
                verified(measured.variant, measured.census.violation.as_deref())?;
                all.push(measured);
            }
        }
        Ok(Self {
            title: mix.name().to_owned(),
            all,
            latencies,
        })
    }

    fn mix(&self) -> Mix {
        self.all[0].mix
    }

    fn get(&self, variant: Variant, threads: usize) -> Option<&Measurement> {
        self.all
            .iter()
            .find(|m| m.variant == variant && m.threads == threads)
    }

    /// The target for `variant` over the fastest of `rivals`, with 2 threads.
    fn target(&self, variant: Variant, rivals: &[Variant], goal: f64) -> Target {
        let measured = |&variant: &Variant| self.get(variant, 2).expect("it was measured");
        let by_speed =
            |a: &&Measurement, b: &&Measurement| a.ops_per_sec().total_cmp(&b.ops_per_sec());
        let fastest = rivals
            .iter()
            .map(measured)
            .max_by(by_speed)
            .expect("there is a rival");
        let rival = match rivals {
            [rival] => format!("`{}`", rival.name()),
            _ => "the fastest list".to_owned(),
        };
        AtLeast(goal).target(
            format!("`{}` ÷ {rival}: {}", variant.name(), self.title),
            Ratio::of(&measured(&variant).rates, &fastest.rates),
        )
    }
}

pub fn verified(variant: Variant, violation: Option<&str>) -> Result<(), Failure> {
    match violation {
        Some(violation) => Err(Failure::new(format_args!(
            "{}: {violation}",
            variant.name()
        ))),
        None => Ok(()),
    }
}

fn table(columns: &[Column], threads: &[usize]) -> String {
    let measured = |&variant: &Variant| threads.iter().any(|&count| variant.takes(count));
    let variants = Vec::from_iter(Variant::ALL.iter().copied().filter(measured));
    grid(
        "Variant",
        (&variants, |variant| format!("`{}`", variant.name())),
        (columns, |column| column.title.clone()),
        |&variant, column| {
            let measured = threads.iter().map(|&count| column.get(variant, count));
            slashed(measured.map(|m| m.map_or(f64::NAN, |m| m.ops_per_sec() / 1e3)))
        },
    )
}

/// Dropping dead edges lazily over sweeping them, on the update mix with 2 threads.
fn lazy_over_swept(variant: Variant, time: Duration) -> Result<Ratio, Failure> {
    let side = |sweep| {
        let mut setup = Setup::default();
        setup.sweep = sweep;
        Bench::new(variant, setup, Mix::Update).map(|bench| (bench, Vec::new()))
    };
    let mut sides = [side(false)?, side(true)?];
    let length = time / rounds(time);
    // Both sides do the same operations, so that their graphs thin out alike.
    let mut operations = 1000;
    for _ in 0..rounds(time) {
        let mut slowest = f64::INFINITY;
        for (bench, rates) in &mut sides {
            let rate = operations as f64 / bench.time(2, operations)?.as_secs_f64();
            rates.push(rate);
            slowest = slowest.min(rate);
        }
        operations = operations.max((slowest * length.as_secs_f64()) as u64);
    }
    for (bench, _) in &sides {
        verified(variant, bench.census().violation.as_deref())?;
    }
    Ok(Ratio::of(&sides[0].1, &sides[1].1))
}

fn targets(plain: &[Column]) -> Vec<Target> {
    let mut targets = Vec::new();
    for variant in [Variant::Lazy, Variant::LockFree] {
        let read_mostly = plain.iter().filter(|column| column.mix() != Mix::Update);
        targets.extend(read_mostly.map(|column| column.target(variant, &[Variant::Coarse], 1.5)));
    }
    for (rivals, goal) in [(&LISTS[..], 20.0), (&[Variant::Petgraph], 1.5)] {
        let against = |column: &Column| column.target(Variant::Indexed, rivals, goal);
        targets.extend(plain.iter().map(against));
    }
    targets
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let time = context.time(500);
    let plain = PAPER_MIXES.iter().map(|&mix| Column::measure(mix, time));
    let plain = plain.collect::<Result<Vec<_>, _>>()?;
    let sweeps = SWEPT
        .iter()
        .map(|&variant| Ok((variant, lazy_over_swept(variant, time)?)));
    let sweeps = sweeps.collect::<Result<Vec<_>, Failure>>()?;

    let point = |measured: &Measurement| Point {
        panel: measured.mix.name(),
        series: measured.variant.name(),
        x: measured.threads,
        y: measured.ops_per_sec(),
    };
    let plot = Figure {
        title: "Throughput of the graphs, on 1,000 vertices",
        x_label: "threads",
        y_label: "operations a second",
        points: plain
            .iter()
            .flat_map(|column| &column.all)
            .map(point)
            .collect(),
    };
    let every = || plain.iter();
    let rates = Vec::from_iter(every().flat_map(|column| &column.all).map(|m| &m.rates[..]));
    let latencies = Vec::from_iter(every().flat_map(|column| column.latencies.iter().copied()));
    let blocks = vec![
        context.plot("graphs", &plot)?,
        "Thousands of operations a second, with 1 / 2 / 8 threads:".to_owned(),
        table(&plain, &THREADS),
        conditions(&rates, time, &latencies),
        "Dropping a removed vertex's incoming edges lazily, against sweeping them:".to_owned(),
        grid(
            "Variant",
            (&sweeps, |(variant, _)| format!("`{}`", variant.name())),
            (&["Lazy ÷ swept: update, 2 threads"], |heading| {
                (*heading).to_owned()
            }),
            |(_, ratio), _| ratio.to_string(),
        ),
    ];
    let targets = targets(&plain);
    Ok(Findings { blocks, targets })
}
