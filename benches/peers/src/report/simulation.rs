//! The section on simulated clients.

use sgt_workloads::{EngineKind, Forecast, Tuning};

use super::markdown::{figure, grid};
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::Ratio;
use crate::cases::Case;
use crate::cli::failure::Failure;
use crate::cli::table::grouped;
use crate::plot::{Figure, Point};

const CASES: [Case; 3] = [Case::YCSB_06, Case::READS, Case::YCSB_09];
const CLIENTS: [usize; 4] = [2, 8, 32, 128];
const TABLED_CLIENTS: usize = 32;

/// The STM takes the same steps as the store, and the mutex never aborts.
const ENGINES: [EngineKind; 5] = [
    EngineKind::Scheduler,
    EngineKind::Store,
    EngineKind::TwoPhaseLocking,
    EngineKind::Occ,
    EngineKind::TicToc,
];

struct Run {
    case: Case,
    engine: EngineKind,
    clients: usize,
    forecast: Forecast,
}

impl Run {
    fn aborts(&self) -> f64 {
        self.forecast.aborts as f64 / self.forecast.commits as f64
    }

    fn useful(&self) -> f64 {
        self.forecast.share(self.forecast.useful_steps)
    }
}

fn run_all(steps: u64) -> Result<Vec<Run>, Failure> {
    let mut runs = Vec::new();
    for case in CASES {
        let workload = case.workload(crate::cases::Updates::Claimed)?;
        for engine in ENGINES {
            for clients in CLIENTS {
                let forecast = workload.simulate(engine, Tuning::default(), clients, steps)?;
                if let Some(violation) = &forecast.violation {
                    return Err(case.broken(engine.name(), violation));
                }
                runs.push(Run {
                    case,
                    engine,
                    clients,
                    forecast,
                });
            }
        }
    }
    Ok(runs)
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let steps = if context.quick { 30_000 } else { 300_000 };
    let runs = run_all(steps)?;
    let tabled = |case: Case, engine| {
        let wanted =
            |run: &&Run| (run.case, run.engine, run.clients) == (case, engine, TABLED_CLIENTS);
        runs.iter().find(wanted).expect("it was simulated")
    };

    let point = |run: &Run| Point {
        panel: run.case.title,
        series: run.engine.name(),
        x: run.clients,
        y: 100.0 * run.useful(),
    };
    let plot = Figure {
        title: "Simulated clients: conflicts, not throughput",
        x_label: "clients",
        y_label: "useful steps, %",
        points: runs.iter().map(point).collect(),
    };
    let table = grid(
        "Engine",
        (&ENGINES, |engine| format!("`{}`", engine.name())),
        (&CASES, |case| case.title.to_owned()),
        |&engine, &case| {
            let run = tabled(case, engine);
            let peak = run
                .forecast
                .peak_graph
                .map_or(f64::NAN, |size| size.vertices as f64);
            format!(
                "{} / {:.0}% / {}",
                figure(run.aborts()),
                100.0 * run.useful(),
                figure(peak)
            )
        },
    );
    let caption = format!(
        "Aborts for each commit / useful steps / the most vertices in the graph, with \
         {TABLED_CLIENTS} clients and {} steps:",
        grouped(steps as f64)
    );

    let mut targets = Vec::new();
    for case in [Case::YCSB_06, Case::READS] {
        let (ours, theirs) = (
            tabled(case, EngineKind::Store),
            tabled(case, EngineKind::TicToc),
        );
        let what = |measure| format!("`store` ÷ `tictoc` in {measure}: {}", case.title);
        targets.extend([
            AtMost(0.5).target(
                what("aborts"),
                Ratio::exact(ours.aborts() / theirs.aborts()),
            ),
            AtLeast(1.0).target(
                what("useful steps"),
                Ratio::exact(ours.useful() / theirs.useful()),
            ),
        ]);
    }
    let blocks = vec![context.plot("simulation", &plot)?, caption, table];
    Ok(Findings { blocks, targets })
}
